from fractions import Fraction

import numpy as np
import pytest
import torch
from ball_reference import ACTIVATIONS, FORMULAS, assert_contains, probes, random_network
from flint import arb
from hypothesis import given, settings
from hypothesis import strategies as st
from test_bound_range import after, hard_problems

import amite_core as amite
from amite_core.expansions.activations import leaky_relu, scaled_gelu
from amite_core.networks.layers import Layer
from amite_core.studies.populations import seeded_network

ONES = np.ones(3)


def changed(net, change):
    layers = [Layer(change(each.weight), change(each.bias), each.activation) for each in net.layers]
    return amite.Network._from_layers(layers)


def shuffled(net):
    """The same function with its hidden neurons permuted, and mirrored where the activation is odd."""
    random, weights, biases = (
        np.random.default_rng(0),
        *([getattr(each, part) for each in net.layers] for part in ("weight", "bias")),
    )
    for index, layer in enumerate(net.layers[:-1]):
        order = random.permutation(layer.outputs)
        signs = random.choice(
            [-1, 1] if layer.activation and layer.activation.name == "tanh" else [1], layer.outputs
        )
        weights[index], biases[index] = weights[index][order] * signs[:, None], biases[index][order] * signs
        weights[index + 1] = weights[index + 1][:, order] * signs
    return amite.Network(weights, biases, [each.activation for each in net.layers])


@settings(max_examples=120)
@given(hard_problems(), st.sampled_from([0.0, 1e-15, 1e-4, 0.5, None]))
def test_differences_are_sound(problem, noise):
    net, lower, upper = problem
    random = np.random.default_rng(0)
    if noise is None:
        other = random_network([net.inputs, 3, 3, net.outputs], "silu")
    else:
        other = shuffled(changed(net, lambda values: values * (1 + noise * random.normal(size=values.shape))))
    bound = amite.bound_difference(net, other, lower, upper, rtol=0, atol=0, timeout=None, stop=after(6))
    assert_contains(bound, probes(bound, lower, upper), net, other)


def test_float16_rounding_is_bounded_to_one_percent():
    net = seeded_network([3, 25, 25, 25, 1], "tanh", 0)
    other = changed(net, lambda values: values.astype(np.float16).astype(np.float64))
    bound = amite.bound_difference(net, other, -ONES, ONES, timeout=None)
    assert bound.converged and 1e-6 < bound.upper - bound.lower < 1e-2
    assert_contains(bound, probes(bound, -ONES, ONES), net, other)


@pytest.mark.parametrize("name", ACTIVATIONS)
def test_a_permuted_copy_is_shown_equal(name):
    net = random_network([3, 25, 25, 25, 2], ACTIVATIONS[name])
    assert (
        amite.bound_difference(net, shuffled(net), -ONES, ONES, tolerance=1e-6, timeout=None).verdict
        == "holds"
    )


def test_a_permuted_copy_too_wide_to_assign_is_shown_equal():
    net = random_network([3, 3000, 1], "relu")
    assert amite.bound_difference(net, shuffled(net), -ONES, ONES, tolerance=1e-6).verdict == "holds"


def test_inexact_weights_do_not_cancel():
    layers = [Layer(np.ones(1), np.zeros(1), weight_error=1e-6), *random_network([1, 3, 1], "relu").layers]
    net = amite.Network._from_layers(layers)
    true = amite.Network._from_layers([Layer(np.full(1, 1 + 1e-6), np.zeros(1)), *layers[1:]])
    assert_contains(amite.bound_difference(net, net, [-2], [2], stop=after(4)), [[-2], [2]], true, net)


@pytest.mark.parametrize("name", ["relu", "tanh"])
def test_a_spike_a_millionth_of_the_box_wide_is_found(name):
    net, place = random_network([3, 6, 1], name), 0.3137
    first, last = net.layers
    offsets, signs = ([1, 0, -1], [1, -2, 1]) if name == "relu" else ([1, -1], [1, -1])
    steep = np.tile([1e6, 0, 0], (len(signs), 1))
    spiked = amite.Network(
        [np.vstack([first.weight, steep]), np.hstack([last.weight, [signs]])],
        [np.append(first.bias, np.array(offsets) - 1e6 * place), last.bias],
        name,
    )
    bound = amite.bound_difference(spiked, net, -ONES, ONES, tolerance=0.1, timeout=None)
    assert bound.verdict == "violated" and abs(bound.counterexample[0] - place) < 3e-6
    assert amite.bound_difference(spiked, net, -ONES, ONES, stop=after(3)).upper >= 1


def test_mismatched_networks_and_tolerances_are_refused():
    net = random_network([3, 4, 1], "tanh")
    with pytest.raises(amite.InputError, match=r"same \(inputs, outputs\)"):
        amite.bound_difference(net, random_network([3, 4, 2], "tanh"), -ONES, ONES)
    with pytest.raises(amite.InputError, match="tolerance must be"):
        amite.bound_difference(net, net, -ONES, ONES, tolerance=-1)


def test_batch_norm_is_shown_equal_to_its_fused_copy():
    torch.manual_seed(0)
    linear, norm, last = (
        torch.nn.Linear(3, 25).eval(),
        torch.nn.BatchNorm1d(25).eval(),
        torch.nn.Linear(25, 1),
    )
    norm.running_mean.normal_(), norm.running_var.uniform_(0.5, 2)
    fused = torch.nn.utils.fusion.fuse_linear_bn_eval(linear, norm)
    first, second = (
        torch.nn.Sequential(*start, torch.nn.ReLU(), last).eval() for start in ([linear, norm], [fused])
    )
    bound = amite.bound_difference(first, second, -ONES, ONES, tolerance=1e-5, timeout=None)
    assert (bound.verdict, bound.boxes) == ("holds", 1)


@pytest.mark.parametrize(
    ("name", "rounded", "formula"),
    [
        ("leaky_relu", leaky_relu(2.0**-7 * 1.25), lambda v: v if v > 0 else v * 1.25 / 128),
        ("gelu", scaled_gelu(Fraction(707, 1000)), lambda v: v * (-v * 707 / arb(1000)).erfc() / 2),
    ],
)
def test_activations_that_differ_by_rounding_are_paired(monkeypatch, name, rounded, formula):
    monkeypatch.setitem(FORMULAS, rounded.name, formula)
    net, other = (random_network([3, 8, 8, 1], each) for each in (name, rounded))
    bound = amite.bound_difference(net, other, -ONES, ONES, timeout=None, stop=after(1))
    assert bound.upper - bound.lower < 0.02
    assert_contains(bound, probes(bound, -ONES, ONES), net, other)


@pytest.mark.parametrize("name", ["tanh", "gelu", "atan"])
@pytest.mark.parametrize("shift", [1e-9, 0.05, 1.0])
def test_a_chords_slope_is_enclosed_on_a_narrow_box(name, shift):
    net, other = (amite.Network([[[1.0]], [[1.0]]], [[bias], None], ACTIVATIONS[name]) for bias in (shift, 0))
    for x in (-0.5, 0.3, 2.0, 100.0):
        bound = amite.bound_difference(net, other, [x], [x + 1e-6], timeout=None, stop=after(1))
        assert_contains(bound, [[x], [x + 1e-6]], net, other)
