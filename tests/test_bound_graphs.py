"""Graphs whose paths split and meet, functions with a domain, and results that must not rest on float noise."""

import pickle

import numpy as np
import pytest
from ball_reference import assert_contains, probes, random_graph, random_network
from test_bound_range import after

import amite_core as amite
from amite_core.bounding.enclosures.tabulated_activation import TabulatedActivation
from amite_core.errors import ContradictionError
from amite_core.expansions.activations import get_activation
from amite_core.networks import matrices
from amite_core.networks.evaluation import linearised
from amite_core.networks.graph import Graph, Input, affine, apply, combination, product, select


def network(inputs, build):
    start = Input(inputs)
    return amite.Network._from_graph(Graph(start, build(start)))


def through(node, *names):
    for name in names:
        node = apply(get_activation(name), node, "the test")
    return node


@pytest.mark.parametrize("seed", range(30))
def test_random_graphs_and_their_differences_are_contained(seed):
    net, other = random_graph(seed), random_graph(seed, nudge=10.0 ** -(1 + seed % 4))
    middle, radius = np.random.default_rng(seed).normal(size=2) / 2, [1e-12, 1e-2, 0.5][seed % 3]
    box = middle - radius, middle + radius
    bound = amite.bound_range(net, *box, timeout=None, stop=after(60))
    assert_contains(bound, probes(bound, *box), net)
    gap = amite.bound_difference(net, other, *box, timeout=None, stop=after(150))
    assert_contains(gap, probes(gap, *box), net, other)
    assert np.isfinite([bound.lower, bound.upper, gap.lower, gap.upper]).all()


@pytest.mark.parametrize("seed", range(5))
def test_gradients_match_differences(seed):
    net, points = random_graph(seed), np.array([[0.31, -0.2], [0.1, 0.45]])
    found = linearised(net._graph, points)[1](np.array([[1.0, 0.0], [1.0, 0.0]]))
    expected = np.column_stack(
        [(net(points + step) - net(points - step))[:, 0] / 2e-6 for step in 1e-6 * np.eye(2)]
    )
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("name", ["relu", "tanh"])
def test_what_two_paths_share_cancels(name):
    inner = random_network([3, 8, 8, 4], name, gain=3.0)._graph

    def build(x):
        shared = through(inner.applied_to(x), name)
        return combination([(affine(shared, np.eye(4) * 3), 1), (affine(shared, -3), 1)])

    bound = amite.bound_range(network(3, build), -1, 1, bisect=False)
    assert np.abs([bound.lower, bound.upper]).max() < 1e-9


def test_a_quotient_converges_to_its_known_range():
    def build(x):  # x/(1 + x²) peaks at 1/2.
        return product(x, through(affine(through(x, "square"), 1, 1.0), "reciprocal"))

    bound = amite.bound_range(network(1, build), -30, 40, rtol=1e-9, timeout=None)
    assert bound.converged and 0.5 <= bound.upper[0] < 0.5 + 1e-8 and -0.5 - 1e-8 < bound.lower[0] <= -0.5


def test_a_norm_is_defined_at_the_origin():
    net = network(2, lambda x: through(affine(through(x, "square"), np.ones((1, 2))), "sqrt"))
    bound = amite.bound_range(net, [-3, -1], [1, 4], timeout=None)
    assert bound.converged and bound.lower[0] == 0 and 5 <= bound.upper[0] < 5.05


@pytest.mark.parametrize(
    "names", [["log"], ["log", "tanh"], ["sqrt", "cos", "relu"], ["reciprocal", "sigmoid"]]
)
@pytest.mark.parametrize("inputs", [1, 2])
def test_leaving_a_domain_is_infinite_even_before_a_bounded_function(names, inputs):
    net = network(inputs, lambda x: through(affine(x, np.ones((1, inputs)), -0.3), *names))
    for bound in (
        amite.bound_range(net, -1, 1, timeout=None),
        amite.bound_range(net, -1, 1, timeout=None, within=(-1e300, 1e300)),
        amite.bound_difference(net, net, -1, 1, timeout=None),
    ):
        assert (bound.lower[0], bound.upper[0], bound.status) == (-np.inf, np.inf, "stalled")
        assert bound.verdict != "holds" and f"{names[0]} in the test" in str(bound)
    assert amite.bound_range(net, 0.5, 1, timeout=None).converged


def test_mostly_zero_weights_are_sparse_and_count_by_their_entries():
    def build(x):
        wide = through(affine(x, np.linspace(-1, 1, 40_000).reshape(-1, 2)), "relu")
        return select(through(select(wide, np.arange(20_000)[::-1]), "tanh"), [0, 19_999])

    net = network(2, build)
    assert net._graph.weight_count == 60_002 and matrices.is_sparse(net._graph.nodes[3].weights[0])
    bound = amite.bound_range(net, 0, 1, timeout=None)
    assert bound.converged and bound.upper[0] == pytest.approx(np.tanh(2), rel=1e-3)


def test_layers_are_for_chains_only():
    chain = random_network([2, 3, 1], "tanh")
    assert [(layer.outputs, layer.activation) for layer in chain.layers] == [
        (3, get_activation("tanh")),
        (1, None),
    ]
    with pytest.raises(amite.UnsupportedError, match="split and meet"):
        _ = random_graph(0).layers


def test_a_graph_deeper_than_the_stack_is_bounded_and_survives_another_process():
    net = amite.Network([[[1.0]]] * 1200, activations="relu")
    copy = pickle.loads(pickle.dumps(net))
    assert amite.bound_range(copy, 1, 2, timeout=None).upper == pytest.approx(2)


def test_a_changed_formula_gets_a_new_table():
    gains = [1.0]
    net = amite.Network(
        [[[1.0]], [[1.0]]], activations=amite.Activation("own", lambda v, m: gains[-1] * m.tanh(v))
    )
    for gain in (1.0, 5.0, 1.0):
        gains.append(gain)
        assert amite.bound_range(net, -1, 1).upper == pytest.approx(gain * np.tanh(1), rel=0.02)


@pytest.mark.parametrize(
    "formula",
    [
        lambda v, m: np.sqrt(2) * m.tanh(v),
        lambda v, m: m.tanh(v) * np.float32(0.1) + np.array(2),
        lambda v, m: m.tanh(10 * v),
        lambda v, m: m.sigmoid(200 * (v - 0.3)),
        lambda v, m: m.sqrt(v * v + 0.01),
    ],
)
def test_steep_formulas_and_numpy_scalars_converge(formula):
    net = amite.Network([[[1.0]], [[1.0]]], activations=amite.Activation("own", formula))
    bound, seen = amite.bound_range(net, -1, 1, timeout=None), net(np.linspace(-1, 1, 1001))
    assert bound.converged and bound.lower <= seen.min() and seen.max() <= bound.upper


def test_a_value_outside_its_proof_is_raised(monkeypatch):
    image = TabulatedActivation.image
    monkeypatch.setattr(TabulatedActivation, "image", lambda self, values: -image(self, values))
    net = amite.Network([[[1.0]]], None, [amite.Activation("broken", lambda v, m: m.tanh(v) + 7)])
    for within in (None, (None, 0)):
        with pytest.raises(ContradictionError):
            amite.bound_range(net, 1, 2, within=within)


@pytest.mark.parametrize(
    ("net", "true"),
    [
        (
            amite.Network([[[1e200]], [[1e200]], [[1e-200]], [[1e-201]]], None, [None] * 3 + ["tanh"]),
            np.tanh(0.1),
        ),
        # In float64, adding 2⁶⁰ and taking it away again turns ±200 into ±256.
        (
            amite.Network(
                [[[200.0]], [[1.0]], [[1 / 256]]], [[2.0**60], [-(2.0**60)], [0]], [None, None, "tanh"]
            ),
            np.tanh(200 / 256),
        ),
    ],
)
def test_convergence_does_not_rest_on_overflow_or_noise(net, true):
    bound = amite.bound_range(net, -1, 1, rtol=0.35, timeout=None)
    assert bound.upper >= true and not bound.converged and bound.status == "stalled"
    assert bound.attained_upper <= true * (1 + 1e-12)


def test_a_network_is_exactly_itself():
    net = random_graph(3)
    assert amite.bound_difference(net, random_graph(3), -1, 1, tolerance=0, timeout=None).verdict == "holds"


@pytest.mark.parametrize(
    ("inputs", "options"), [(2, {"tolerance": 0}), (9, {"tolerance": 0}), (2, {"atol": 0})]
)
def test_a_search_that_cannot_progress_stalls(inputs, options):
    first, last = (layer.weight for layer in random_network([inputs, 5, 1], "tanh").layers)
    net = network(inputs, lambda x: affine(through(affine(x, first, weight_error=1e-16), "tanh"), last))
    bound = amite.bound_difference(net, net, -1, 1, timeout=None, **options)
    assert bound.status == "stalled" and bound.upper < 1e-13


def test_limits_may_be_one_sided():
    net = amite.Network([[[1.0], [-1.0]]], None, [None])
    assert amite.bound_range(net, 0, 1, within=(None, 1.5)).verdict == "holds"
    assert amite.bound_range(net, 0, 1, within=([-0.5, None], [np.inf, 0.5])).verdict == "holds"
    assert amite.bound_range(net, 0, 1, within=(-0.5, np.inf)).verdict == "violated"
    with pytest.raises(amite.InputError, match="wrong sign"):
        amite.bound_range(net, 0, 1, within=(np.inf, np.inf))
