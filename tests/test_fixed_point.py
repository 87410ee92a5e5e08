"""Fixed-point devices: the emulator against apytypes, and proofs against the emulator."""

import itertools
import pickle

import numpy as np
import pytest
from device_reference import MODES, after, assert_contains, in_apytypes, network, samples, text_of

import amite_core as amite
from amite_core.bounding.search import enumeration
from amite_core.networks.evaluation import in_balls
from amite_core.networks.formats.fixed_types import FixedType

WRAP, SAT = ("AP_TRN", "AP_WRAP"), ("AP_RND", "AP_SAT")


@pytest.fixture
def no_enumeration(monkeypatch):
    monkeypatch.setattr(enumeration, "MOST_CELLS", 0)


def grid(step, lower, upper, inputs=2):
    return np.array(list(itertools.product(np.arange(lower, upper + step / 2, step), repeat=inputs)))


@pytest.mark.parametrize("overflow", ["AP_WRAP", "AP_SAT"])
@pytest.mark.parametrize("rounding", MODES)
def test_every_mode_matches_apytypes(rounding, overflow):
    net, word = network([3, 6, 5, 2], gain=3.0), (7, 3, rounding, overflow)
    x = np.vstack(
        [samples(net, -5, 5, 100), np.round(samples(net, -5, 5, 100) * 32) / 32, [[-1e-20, 1e-20, 0]]]
    )
    assert np.array_equal(net.with_arithmetic(text_of(word))(x), in_apytypes(net, x, word))


@pytest.mark.parametrize(
    ("activation", "word", "accumulator"),
    [
        ("tanh", (16, 6, *WRAP), None),
        ("sigmoid", (16, 6, *SAT), None),
        ("tanh", (8, 4, *SAT), (20, 8, *WRAP)),
        ("relu", (12, 5, *WRAP), (10, 4, *SAT)),
        ("relu", (32, 16, *WRAP), None),
        ("relu", (53, 8, "AP_RND_CONV", "AP_SAT"), None),
        ("relu", (6, 6, *SAT), (53, 8, *WRAP)),
    ],
)
def test_tables_accumulators_and_long_words_match_apytypes(activation, word, accumulator):
    net = network([3, 6, 5, 2], activation, gain=3.0)
    device = net.with_arithmetic(text_of(word), accumulator=accumulator and text_of(accumulator))
    x = samples(net, -4, 4, 200)
    assert np.array_equal(device(x), in_apytypes(net, x, word, accumulator))


def test_unsigned_types_and_a_leaky_slope():
    assert FixedType.parse("ap_ufixed<4,2>")(np.array([-0.25, 3.9, 4.3, 1e300])).tolist() == [
        3.75,
        3.75,
        0.25,
        0,
    ]
    net = amite.Network([[[1.0]], [[1.0]]], activations="leaky_relu(0.3)")
    assert net.with_arithmetic("ap_fixed<7,4>")([-2.625, 2.625]).ravel().tolist() == [-0.75, 2.625]


DEVICES = [
    *(("relu", f"ap_fixed<12,6,{rounding}>") for rounding in ("AP_TRN", "AP_TRN_ZERO", "AP_RND_CONV")),
    ("relu", "ap_fixed<8,2,AP_TRN,AP_SAT>"),
    ("relu", "ap_fixed<8,2,AP_RND,AP_SAT> accumulator=ap_fixed<20,8>"),
    ("relu", "ap_fixed<9,3,AP_TRN,AP_SAT> accumulator=ap_ufixed<9,3,AP_TRN,AP_SAT>"),
    ("relu", "ap_fixed<12,6> activation=ap_ufixed<6,1,AP_TRN,AP_SAT> input=ap_fixed<6,3>"),
    ("leaky_relu(0.3)", "ap_fixed<10,6>"),
    ("tanh", "ap_fixed<16,6>"),
    ("tanh", "ap_fixed<24,6> table=ap_fixed<24,2> table_size=65536 table_range=2"),
    ("sigmoid", "ap_fixed<14,6>; ap_fixed<12,5> table_size=32; ap_fixed<18,4> weight=ap_fixed<6,3>"),
]


@pytest.mark.parametrize(("activation", "arithmetic"), DEVICES)
def test_the_graph_covers_each_run(activation, arithmetic):
    """One layer alone, where the bound on its errors is nearly reached."""
    net = network([2, 12, 12], activation, gain=2.0)
    net = amite.Network([net.layers[0].matrix], [net.layers[0].bias], [activation])
    device, x = net.with_arithmetic(arithmetic.split(";")[0]), samples(net, -2, 2, 60)
    for point, outputs in zip(x.tolist(), device(x).tolist(), strict=True):
        balls = in_balls(device._graph, [*map(enumeration.arb, point)])
        assert all(
            ball.is_finite() and ball.contains(value) for ball, value in zip(balls, outputs, strict=True)
        )


@pytest.mark.parametrize(("activation", "arithmetic"), DEVICES)
def test_bounds_contain_the_device(activation, arithmetic, no_enumeration):
    net = network([2, 6, 5, 2], activation, gain=1.5)
    device, x = net.with_arithmetic(arithmetic), samples(net, 0.5, 2)
    assert_contains(amite.bound_range(device, 0.5, 2, stop=after(120)), device(x))
    assert_contains(amite.bound_difference(net, device, 0.5, 2, stop=after(120)), net(x) - device(x))
    assert_contains(amite.bound_difference(device, net, 0.5, 2, stop=after(120)), device(x) - net(x))


def test_a_value_that_saturates_leaves_its_coarse_grid(no_enumeration):
    """Quarters saturate at 63/32, whose half the next layer cuts to eighths."""
    net = amite.Network([[[1.0]], [[0.5]]], [[0.25], [0.0]], "relu")
    device = net.with_arithmetic("ap_fixed<8,6> activation=ap_ufixed<6,1,AP_TRN,AP_SAT>; ap_fixed<9,6>")
    assert device([3.0]) == 0.875
    assert_contains(amite.bound_range(device, 3, 4, stop=after(20)), device([3.0]))


def test_the_designs_own_rounding_is_no_contradiction():
    """At the lower corner only the weights are rounded, so the bound is met exactly, and float64 falls below it."""
    net = amite.Network([[[1 + 2.0**-40 + 2.0**-52, 2.0]]])
    bound = amite.bound_difference(net, net.with_arithmetic("ap_fixed<40,6>"), 1, 2, stop=after(50))
    assert net([1, 1]) - 3 < bound.lower <= bound.attained_lower == 2.0**-40 + 2.0**-52


def test_a_box_that_may_wrap_has_no_bound_and_names_the_layer(no_enumeration):
    net = amite.Network([[[3.0]], [[0.01]]], activations="tanh")
    device = net.with_arithmetic("ap_fixed<20,3>")
    for bound in (
        amite.bound_range(device, 0, 2, stop=after(300)),
        amite.bound_difference(net, device, 0, 2, stop=after(300)),
        amite.bound_difference(device, net, 0, 2, stop=after(300)),
    ):
        assert np.isinf(bound.upper).all() and "the sums of layer 0" in str(bound)
    # In real numbers the output is positive. It wraps from x = 4/3.
    assert amite.verify(device, "y0 >= -0.001", 0, 1.3).verdict == "holds"
    assert amite.verify(device, "y0 >= -0.001", 0, 2).counterexample > 4 / 3


@pytest.mark.parametrize("rounding", ["AP_TRN", "AP_TRN_ZERO", "AP_RND_CONV"])
def test_few_inputs_get_the_exact_answer(rounding):
    net = network([2, 6, 2], "tanh", gain=4.0)
    device = net.with_arithmetic(f"ap_fixed<6,3,{rounding}>")
    assert amite.check_overflow(device, -1, 1).verdict == "violated"
    outputs, bound = device(grid(1 / 16, -1, 1)), amite.bound_range(device, -1, 1, rtol=0, atol=0)
    assert bound.converged
    assert np.array_equal([bound.lower, bound.upper], [outputs.min(axis=0), outputs.max(axis=0)])
    top = outputs[:, 0].max()
    assert amite.verify(device, f"y0 <= {top}", -1, 1).verdict == "holds"
    assert amite.verify(device, f"y0 < {top}", -1, 1).verdict == "violated"
    x, gap = samples(net, -1, 1, 20_000), amite.bound_difference(net, device, -1, 1, rtol=1e-3)
    assert gap.converged
    assert_contains(gap, net(x) - device(x))


@pytest.mark.parametrize("other", ["ap_fixed<7,4>", "ap_fixed<7,4,AP_RND>"])
def test_two_devices_on_different_grids(other):
    net = network([2, 4, 1])
    first, second, x = net.with_arithmetic("ap_fixed<8,4>"), net.with_arithmetic(other), grid(1 / 64, -1, 1)
    bound = amite.bound_difference(first, second, -1, 1, stop=after(200))
    assert_contains(bound, first(x) - second(x))
    assert bound.converged == ("RND" not in other)


def test_a_saturating_device_stays_within_its_type():
    device = network([4, 8, 1], gain=4.0).with_arithmetic("ap_fixed<16,3,AP_RND,AP_SAT>")
    assert amite.verify(device, f"y0 >= -4 and y0 <= {4 - 2.0**-13}", -1e6, 1e6).verdict == "holds"


def test_a_requirement_on_inputs_sees_the_whole_cell():
    device = amite.Network([[[1.0]]]).with_arithmetic("ap_fixed<6,3>")
    assert amite.verify(device, "x0 - y0 <= 0.126", 0, 1).verdict == "holds"
    assert amite.verify(device, "x0 - y0 <= 0.124", 0, 1).verdict == "violated"


def test_the_name_says_everything_and_reads_back():
    net = network([2, 4, 1], "tanh")
    device = net.with_arithmetic(
        [" fixed<12, 4>, table_size = 64", "ap_fixed<10,3,RND,SAT>"], input="ap_fixed<8,2>"
    )
    x = samples(net, -1, 1, 50)
    for same in (net.with_arithmetic(device.arithmetic), pickle.loads(pickle.dumps(device))):
        assert np.array_equal(same(x), device(x))
    assert amite.bound_range(device, 0, 0.1).arithmetic == device.arithmetic
    assert np.array_equal(device.with_arithmetic("float32")(x), net.with_arithmetic("float32")(x))


def test_constants_that_do_not_survive_are_noted():
    device = amite.Network([[[5.0, -1e-30]]]).with_arithmetic("ap_fixed<8,3>")
    text = str(amite.bound_range(device, 0, 0.1))
    assert "weights of layer 0 do not fit" in text and "hls4ml would store 1 of" in text
    leaky = amite.Network([[[0.1]]], activations=["leaky_relu(0.3)"])
    assert (
        amite.check_overflow(leaky.with_arithmetic("ap_fixed<8,3> weight=ap_fixed<8,-1>"), -1, 1).layer == 0
    )


@pytest.mark.parametrize(
    ("arithmetic", "options", "message"),
    [
        ("float8", {}, "unknown arithmetic"),
        ("", {}, "unknown arithmetic"),
        ("ap_fixed<W,I>", {}, "cannot read the type"),
        (16, {}, "a name such as"),
        ("ap_fixed<16>", {}, "cannot read the type"),
        ("ap_fixed<64,32>", {}, "1 to 53 bits"),
        ("ap_fixed<16,6,AP_SAT>", {}, "rounding mode"),
        ("ap_fixed<16,6,AP_RND,AP_SAT_ZERO>", {}, "overflow mode"),
        (["ap_fixed<16,6>"] * 3, {}, "one type for all, or 2"),
        ("ap_fixed<16,6>, ap_fixed<16,6>", {}, "semicolon"),
        (["float32", "float16"], {}, "only fixed-point"),
        ("ap_fixed<16,6>", {"table_size": 1000}, "power of two"),
        ("ap_fixed<16,6>", {"acumulator": "ap_fixed<32,16>"}, "did you mean 'accumulator'"),
        ("float32", {"accumulator": "float16"}, "cannot hold"),
        ("float32", {"library_error": -1}, "zero or more"),
        ("float32", {"table_size": 16}, "option of float32"),
    ],
)
def test_bad_arithmetic_is_refused(arithmetic, options, message):
    with pytest.raises(amite.InputError, match=message):
        network([2, 3, 1]).with_arithmetic(arithmetic, **options)


def test_functions_without_a_rule_are_refused():
    with pytest.raises(amite.UnsupportedError, match="no rule for gelu"):
        network([2, 3, 1], "gelu").with_arithmetic("ap_fixed<16,6>")
