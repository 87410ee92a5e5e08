import itertools

import numpy as np
import pytest
import torch
from ball_reference import ACTIVATIONS, assert_contains, probes, random_network
from hypothesis import given, settings
from hypothesis import strategies as st

import amite_core as amite
from amite_core.bounding.search import bisection as search
from amite_core.networks.layers import Layer
from benchmarks.cases import load_cases

ONES = np.ones(3)


def after(calls):
    """A ``stop`` that ends the search after a fixed amount of work, whatever the machine's speed.

    It is asked at each layer, so ``calls`` is about the number of batches.
    """
    counter = itertools.count()
    return lambda: next(counter) >= 4 * calls


@st.composite
def hard_problems(draw):
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    sizes = draw(st.lists(st.integers(1, 5), min_size=2, max_size=5))
    gain = draw(st.sampled_from([1e-8, 1.0, 1.0, 5.0, 1e6]))
    weights = [gain * random.normal(size=(b, a)) for a, b in itertools.pairwise(sizes)]
    biases = [draw(st.sampled_from([0.0, 1.0, 50.0])) * random.normal(size=size) for size in sizes[1:]]
    if len(sizes) > 2 and draw(st.booleans()):  # Twin neurons whose huge weights cancel.
        weights[0], biases[0] = np.tile(weights[0], (2, 1)), np.tile(biases[0], 2)
        weights[1] = np.hstack([weights[1] + 1e9, np.full_like(weights[1], -1e9)])
    names = [draw(st.sampled_from([None, *ACTIVATIONS])) for _ in weights]
    net = amite.Network(weights, biases, [name and ACTIVATIONS[name] for name in names])
    middle = draw(st.sampled_from([0.0, 1.0, 1e6])) * random.normal(size=sizes[0])
    radius = draw(st.sampled_from([0.0, 1e-12, 1e-3, 1.0, 30.0, 1e12])) * (random.random(sizes[0]) < 0.8)
    return net, middle - radius, middle + radius


@settings(max_examples=200)
@given(hard_problems(), st.booleans())
def test_auto_is_sound(problem, bisect):
    net, lower, upper = problem
    bound = amite.bound_range(net, lower, upper, rtol=0, atol=0, timeout=None, bisect=bisect, stop=after(12))
    assert_contains(bound, probes(bound, lower, upper), net)
    assert ((lower <= bound.argmin) & (bound.argmax <= upper)).all()


@settings(max_examples=25)
@given(hard_problems(), st.sampled_from(["amite", "taylor"]))
def test_the_papers_methods_are_sound(problem, method):
    net, lower, upper = problem
    net = amite.Network([each.weight for each in net.layers], [each.bias for each in net.layers], "tanh")
    bound = amite.bound_range(net, lower, upper, method, M=4, bisect=True, timeout=None, stop=after(6))
    assert_contains(bound, probes(bound, lower, upper), net)


@pytest.mark.parametrize("name", ACTIVATIONS)
def test_every_activation_converges_to_what_is_attained(name):
    net = random_network([3, 8, 8, 2], ACTIVATIONS[name], gain=1.5)
    bound = amite.bound_range(net, -ONES, ONES, timeout=None)
    assert bound.converged and bound.status == "done"
    assert (bound.upper - bound.lower <= 1.01 * (bound.attained_upper - bound.attained_lower) + 1e-9).all()
    assert np.diag(net(bound.argmin)) == pytest.approx(bound.attained_lower, abs=1e-14)
    assert np.diag(net(bound.argmax)) == pytest.approx(bound.attained_upper, abs=1e-14)
    assert_contains(bound, probes(bound, -ONES, ONES), net)


@pytest.mark.parametrize("name", ["gelu", "silu"])
def test_the_dip_of_an_activation_that_is_not_monotone_is_found(name):
    net = amite.Network([[[1.0]]], None, [name])
    bound = amite.bound_range(net, [-9], [0], rtol=1e-6)
    assert bound.lower[0] == pytest.approx({"gelu": -0.169971207, "silu": -0.278464543}[name], abs=1e-6)


@pytest.mark.parametrize("name", ["tanh", "relu", "gelu"])
@pytest.mark.parametrize("size", [1e-320, 1e-170, 1e200, 1.7e308])
def test_underflow_and_overflow_give_no_nan(name, size):
    for net in (
        random_network([3, 4, 4, 1], name),
        random_network([3, 4, 4, 1], name, gain=min(size, 1e300)),
    ):
        bound = amite.bound_range(net, -size * ONES, size * ONES, timeout=None, stop=after(8))
        assert not np.isnan([bound.lower, bound.upper, bound.attained_lower, bound.attained_upper]).any()
        assert bound.lower <= bound.upper and (
            np.isfinite([bound.lower, bound.upper]).all() or not bound.converged
        )
        if size < 1:
            assert_contains(bound, probes(bound, -size * ONES, size * ONES), net)


def test_elementwise_layers_and_a_point_box():
    dense = random_network([3, 4, 1], "sigmoid").layers
    net = amite.Network._from_layers([Layer(np.array([2.0, -3.0, 0.1]), ONES.copy()), *dense])
    bound = amite.bound_range(net, ONES, ONES)
    assert bound.converged and bound.upper - bound.lower < 1e-13
    assert_contains(bound, [ONES], net)


def test_the_taylor_series_diverges_where_amite_does_not():
    net = random_network([3, 6, 6, 1], "tanh", gain=2.0)
    taylor, series_free = (amite.bound_range(net, -ONES, ONES, method) for method in ("taylor", "amite"))
    assert (taylor.lower, taylor.upper, taylor.converged) == (-np.inf, np.inf, False)
    assert np.isfinite([series_free.lower, series_free.upper]).all() and series_free.boxes == 1
    assert_contains(series_free, probes(series_free, -ONES, ONES), net)


@pytest.mark.parametrize("method", ["taylor", "amite"])
def test_the_papers_methods_converge_with_bisection(method):
    assert amite.bound_range(
        random_network([2, 5, 1], "tanh", gain=0.5), -1, 1, method, bisect=True
    ).converged


def test_stopping_early_leaves_a_sound_bound_that_only_tightens():
    net, widths = random_network([3, 8, 8, 1], "tanh", gain=2.0), []
    for calls in (0, 1, 5, 10):
        bound = amite.bound_range(net, -ONES, ONES, rtol=1e-9, timeout=None, stop=after(calls))
        assert bound.status == "interrupted" and not bound.converged
        assert_contains(bound, probes(bound, -ONES, ONES), net)
        widths.append(bound.upper[0] - bound.lower[0])
    assert np.isfinite(widths[0]) and widths[1] > widths[2] > widths[3]
    assert amite.bound_range(net, -ONES, ONES, timeout=0).status == "timeout"


def test_a_stop_that_is_true_only_once_still_ends_the_search():
    net, calls = random_network([3, 8, 8, 1], "tanh", gain=2.0), itertools.count()
    assert amite.bound_range(net, -ONES, ONES, stop=lambda: next(calls) == 2).status == "interrupted"


def test_a_full_queue_costs_tightness_only(monkeypatch):
    net, lower, upper = random_network([6, 20, 20, 1], "tanh", gain=3.0), -np.ones(6), np.ones(6)
    monkeypatch.setattr(search, "QUEUE_BYTES", 1)
    bound = amite.bound_range(net, lower, upper, timeout=None)
    assert bound.status == "stalled"
    sampled = net(np.random.default_rng(0).uniform(-1, 1, (50_000, 6)))
    assert bound.lower <= sampled.min() and sampled.max() <= bound.upper < np.inf


def test_many_inputs_get_a_sound_answer():
    net, radius = random_network([784, 32, 32, 2], "tanh"), np.full(784, 0.002)
    bound = amite.bound_range(net, -radius, radius, timeout=None, stop=after(20))
    assert (bound.upper - bound.lower < 1.1 * (bound.attained_upper - bound.attained_lower)).all()
    assert_contains(bound, [*bound.argmin, *bound.argmax], net)


def test_inputs_past_the_memory_budget_stay_intervals(monkeypatch):
    monkeypatch.setattr("amite_core.bounding.walks.bounder._MOST_COEFFICIENTS", 40)
    net, radius = random_network([6, 8, 8, 8, 2], "tanh"), np.full(6, 0.01)
    bound = amite.bound_range(net, -radius, radius, bisect=False)
    assert_contains(bound, probes(bound, -radius, radius), net)


def test_limits_hold_or_are_violated():
    net = random_network([3, 8, 8, 1], "tanh")
    tight = amite.bound_range(net, -ONES, ONES, rtol=1e-6)
    low, high = tight.lower[0], tight.upper[0]
    loose, close = (amite.bound_range(net, -ONES, ONES, within=(low - gap, high + gap)) for gap in (5, 1e-4))
    assert (loose.verdict, loose.boxes, close.verdict, close.counterexample) == ("holds", 1, "holds", None)
    for limits, sign in (((low - 1, high - 1e-4), 1), ((low + 1e-4, high + 1), -1)):
        broken = amite.bound_range(net, -ONES, ONES, within=limits)
        assert broken.verdict == "violated" and sign * net(broken.counterexample) > sign * limits[sign > 0]
    assert amite.bound_range(net, -ONES, ONES, within=(low, high), bisect=False).verdict == "undecided"


def test_a_violation_that_is_only_rounding_is_not_reported():
    # The output is exactly 0.6·2⁻⁵², but float64 gives 2⁻⁵².
    net = amite.Network([[[1.0]], [[1.0]]], [[1.0], [-1.0]], [None, None])
    x = [0.6 * 2.0**-52]
    assert net(x)[0, 0] > 0.8 * 2.0**-52
    assert amite.bound_range(net, x, x, within=(-1, 0.8 * 2.0**-52)).verdict == "undecided"


@pytest.mark.parametrize(("name", "limits"), [("tanh", (-1, 1)), ("sigmoid", (0, 1)), ("relu", (0, 1e9))])
def test_an_output_activation_keeps_its_own_limits(name, limits):
    net = random_network([3, 8, 1], ["relu", name], gain=100.0)
    assert amite.bound_range(net, -ONES, ONES, within=limits).verdict == "holds"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lower": [2, 0, 0]}, "lower is above upper for input 0"),
        ({"lower": [0, 0]}, "3 inputs, but lower gives 2"),
        ({"upper": [1, np.inf, 1]}, "NaN or infinite"),
        ({"method": "crown"}, "unknown method"),
        ({"rtol": -1}, "rtol must be"),
        ({"timeout": np.nan}, "timeout must be"),
        ({"within": (1, 0)}, "low limit is above"),
        ({"within": (0, np.nan)}, "a limit is NaN"),
        ({"within": ([0, 0], [1, 1])}, "one limit"),
        ({"method": "taylor"}, "relu has no Taylor series"),
        ({"M": 5}, "M belongs"),
        ({"net": amite.Network([np.ones((1, 10_001))])}, "10,001 inputs"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(amite.InputError, match=message):
        amite.bound_range(
            **{"net": random_network([3, 4, 1], "relu"), "lower": -ONES, "upper": ONES} | change
        )


def test_weights_must_be_finite_and_fit_together():
    with pytest.raises(amite.InputError, match="NaN or infinite weight"):
        amite.Network([[[np.nan]]])
    with pytest.raises(amite.InputError, match="layer 1 takes 3 inputs but is given 2"):
        amite.Network([np.ones((2, 3)), np.ones((1, 3))])


def test_the_reference_cases_are_bounded_soundly(shared_networks):
    for case in load_cases(shared_networks):
        bound = amite.bound_range(case.net, case.lower, case.upper, timeout=None, stop=after(16))
        # The references are float64 evaluations.
        assert (bound.lower <= case.attained_lower + 1e-13).all(), case.name
        assert (bound.upper >= case.attained_upper - 1e-13).all(), case.name


def test_a_saturated_controller_holds_its_own_limits():
    scaled = amite.Network([[[30.0, 30.0]], [[2.0]]], activations="tanh")
    clipped = torch.nn.Sequential(torch.nn.Linear(2, 1), torch.nn.Hardtanh(-2, 2))
    torch.nn.init.constant_(clipped[0].weight, 30.0)
    for net in (scaled, clipped):
        assert amite.bound_range(net, -1, 1, within=(-2, 2)).verdict == "holds"
    # 0.1 + 0.2 is just above the float 0.3, which is what float64 reaches at most.
    tight = amite.Network([[[50.0]], [[0.1]]], [None, [0.2]], "tanh")
    assert amite.bound_range(tight, -1, 1, within=(-1, 0.3)).verdict == "violated"


def test_a_limit_on_the_exact_extreme_stalls():
    net = amite.Network([[[0.1, 0.7]]], None, [None])
    bound = amite.bound_range(net, 0, [0, 1], within=(-1, 0.7), timeout=None)
    assert (bound.verdict, bound.status) == ("undecided", "stalled")


def test_a_folded_layer_keeps_subnormal_weights():
    net = amite.Network([np.full((256, 1), 1e300), np.full((1, 256), 5e-324)], None, "relu")
    assert_contains(amite.bound_range(net, [-1], [1], stop=after(2)), [[1.0]], net)


def test_flushing_subnormals_is_refused():
    if not torch.set_flush_denormal(True):
        pytest.skip("this processor cannot flush")
    try:
        with pytest.raises(amite.UnsupportedError, match="subnormal"):
            amite.bound_range(amite.Network([[[1.0]]]), 0, 1)
    finally:
        torch.set_flush_denormal(False)
