"""Searches on boxes with hundreds of inputs, where backward walks do the work."""

import numpy as np
import pytest
import torch
from ball_reference import assert_contains, random_network
from test_bound_range import after
from torch import nn

import amite_core as amite
from amite_core.arithmetic.backend import CPU
from amite_core.bounding.walks import bounder as bounders
from amite_core.bounding.walks import neuron_ranges
from amite_core.bounding.walks.backward import Backward
from amite_core.bounding.walks.bounder import TaylorBounder
from amite_core.bounding.walks.forward import Forward
from amite_core.networks.graph import Apply, Graph


def bounder_of(net, upper):
    return TaylorBounder(Forward(net._graph, CPU), -upper, upper, 1)


def test_a_deep_convolutional_network_is_bounded_tightly_without_a_split():
    torch.manual_seed(0)
    steps = [step for _ in range(4) for step in (nn.Conv2d(3, 3, 3, padding=1), nn.ReLU())]
    module = nn.Sequential(nn.Unflatten(1, (3, 24, 24)), *steps, nn.Flatten(), nn.Linear(1728, 1)).double()
    bound = amite.bound_range(module.eval(), np.full(1728, 0.48), 0.52, rtol=0.1, timeout=None, bisect=False)
    reached = module(torch.tensor(np.vstack([bound.argmin, bound.argmax]))).detach().numpy()
    assert bound.converged and bound.lower <= reached.min() and reached.max() <= bound.upper


@pytest.mark.parametrize("name", ["relu", "tanh"])
@pytest.mark.parametrize("tuned", [False, True])
def test_narrowed_neurons_hold_their_extremes_in_any_number_of_blocks(monkeypatch, name, tuned):
    net, upper = random_network([150, 8, 7, 1], name, seed=1), np.full(150, 0.02)
    node = [each for each in net._graph.nodes if isinstance(each, Apply)][1]
    inner = amite.Network._from_graph(Graph(net._graph.input, node.sources[0]))
    reached, found = amite.bound_range(inner, -upper, upper, timeout=None, bisect=False), []
    for block in (1 << 19, 1000):
        monkeypatch.setattr(neuron_ranges, "_BLOCK", block)
        (bounder := bounder_of(net, upper)).study(lambda: False, tuned)
        found.append(bounder._known[node])
        assert (found[-1].lower <= reached.attained_lower).all()
        assert (reached.attained_upper <= found[-1].upper).all()
    assert found[0].upper == pytest.approx(found[1].upper)
    assert (found[0].upper < bounder_of(inner, upper).intervals(-upper[None], upper[None])[1] - 1e-3).any()


def test_inputs_stay_variables_while_few_of_them_matter():
    net, upper = random_network([300, 8, 8, 1], "relu"), np.full(300, 0.1)
    assert len(bounder_of(net, upper).variables) == 8
    upper[20:] = 1e-9
    assert set(range(20)) <= set(bounder_of(net, upper).variables)


def test_the_last_layers_are_split_where_not_all_fit(monkeypatch):
    net, upper = random_network([150, 12, 6, 1], "relu", seed=2), np.full(150, 0.05)
    monkeypatch.setattr(bounders, "_MOST_SPLIT_NEURONS", 10)
    assert bounder_of(net, upper).neurons == 6
    whole = amite.bound_range(net, -upper, upper, timeout=None, bisect=False)
    split = amite.bound_range(net, -upper, upper, timeout=None, stop=after(250))
    assert split.upper - split.lower < 0.97 * (whole.upper - whole.lower)
    assert_contains(split, [*split.argmin, *split.argmax], net)


def test_many_outputs_make_batches_smaller(monkeypatch):
    net, upper, rows = random_network([20, 8, 8, 100], "relu"), np.full(20, 0.5), []
    planes = Backward.planes
    monkeypatch.setattr(bounders, "_LARGEST_BATCH", 32)
    monkeypatch.setattr(Backward, "planes", lambda *given: rows.append(len(given[1])) or planes(*given))
    assert amite.bound_range(net, -upper, upper, timeout=None, stop=after(400)).boxes > 16
    assert max(rows) <= 2 * 200  # Of two boxes.
