import operator
from fractions import Fraction

import numpy as np
import pytest
from ball_reference import ACTIVATIONS, BITS, FORMULAS, affine_map, exact
from flint import arb
from hypothesis import given
from hypothesis import strategies as st

from amite_core import text
from amite_core.arithmetic.formulas import precision, series
from amite_core.arithmetic.intervals import LIBRARY_ERROR, Interval
from amite_core.expansions.activation import TAIL_ERROR, TAIL_START
from amite_core.expansions.activations import erf, get_activation, scaled_gelu, scaled_tanh_gelu

numbers = st.floats(-1e150, 1e150)
ends = st.tuples(numbers, numbers).map(sorted)


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul])
@given(first=ends, second=ends)
def test_arithmetic_contains_the_exact_result(operation, first, second):
    result = operation(Interval(np, *np.array(first)), Interval(np, *np.array(second)))
    values = [operation(Fraction(a), Fraction(b)) for a in first for b in second]
    assert Fraction(result.lower) <= min(values) and max(values) <= Fraction(result.upper)


@given(ends)
def test_middle_and_radius_cover_the_interval_and_back(pair):
    middle, radius = Interval(np, *np.array(pair)).mid_rad()
    low, high = Fraction(middle) - Fraction(radius), Fraction(middle) + Fraction(radius)
    back = Interval.around(np, middle, radius)
    assert Fraction(back.lower) <= low <= Fraction(pair[0]) and Fraction(pair[1]) <= high <= Fraction(
        back.upper
    )


def test_nan_means_unknown():
    unknown, known = (
        Interval(np, np.array(np.nan), np.array(np.nan)),
        Interval(np, np.array(1.0), np.array(2.0)),
    )
    for result in (unknown.intersect(known), known.intersect(unknown)):
        assert (result.lower, result.upper) == (1, 2)
    assert unknown.intersect(unknown).lower == -np.inf
    assert unknown.hull(known).cleaned().upper == np.inf


def test_a_matrix_product_that_cancels_is_enclosed():
    random = np.random.default_rng(0)
    weight, x = (
        random.normal(size=(8, 200)) * 10.0 ** random.integers(-8, 8, (8, 200)),
        random.normal(size=(1, 200)),
    )
    bias = -(weight @ x[0])
    result = affine_map(weight, bias).interval([Interval(np, x, x)])
    true = exact(weight) @ exact(x[0]) + exact(bias)
    assert (exact(result.lower[0]) <= true).all() and (true <= exact(result.upper[0])).all()


def test_tanh_is_as_accurate_as_assumed():
    random = np.random.default_rng(0)
    v = np.concatenate(
        [random.uniform(-20, 20, 5000), random.normal(size=5000) * 10.0 ** random.uniform(-20, 1, 5000)]
    )
    with precision(128):
        for point, value in zip(v.tolist(), np.tanh(v).tolist(), strict=True):
            assert abs(arb(point).tanh() - value) <= LIBRARY_ERROR * abs(value)


@pytest.mark.parametrize(
    ("name", "decades"), [("exp", 2.8), ("log", 300), ("sin", 300), ("cos", 300), ("power(3/4)", 300)]
)
def test_the_other_library_functions_are_as_accurate_as_assumed(name, decades):
    random, function = np.random.default_rng(0), get_activation(name)
    v = np.concatenate([10.0 ** random.uniform(-decades, decades, 1000), random.uniform(0, 8, 1000)])
    v = v if function.shape.domain else v * random.choice([-1, 1], len(v))
    with precision(1200):
        for point, value in zip(v.tolist(), function(v).tolist(), strict=True):
            assert abs(function.ball(arb(point)) - value) <= LIBRARY_ERROR * abs(value)


@pytest.mark.parametrize(
    "activation",
    [
        *(each for each in ACTIVATIONS.values() if each.shape.asymptotes),
        erf,
        scaled_gelu(Fraction(1, 2)),
        scaled_tanh_gelu(Fraction(1, 2), Fraction(1, 64)),
    ],
    ids=str,
)
def test_the_declared_asymptotes_hold(activation):
    with precision(BITS):
        for side, (slope, intercept) in zip((-1, 1), activation.shape.asymptotes, strict=True):
            for v in side * TAIL_START * np.array([1, 1.1, 2, 100]):
                terms = series(activation.branch(v), arb(v), 7)
                line = [slope * arb(v) + intercept, slope, 0, 0, 0, 0, 0]
                # SELU's intercept is a product, and is stored rounded.
            slack = [
                TAIL_ERROR + 2.0**-53 * abs(intercept) * (activation.name == "selu"),
                *[TAIL_ERROR / 720] * 6,
            ]
            assert all(abs(a - b) < most for a, b, most in zip(terms, line, slack, strict=True))


@pytest.mark.parametrize("name", ACTIVATIONS)
def test_each_formula_is_the_function_it_names(name):
    activation, v = ACTIVATIONS[name], [-800.0, -7.0, -0.3, 0.0, 1e-9, 2.5, 800.0]
    with precision(BITS):
        true = [FORMULAS[name](arb(point)) for point in v]
        assert all(activation.ball(arb(point)).overlaps(value) for point, value in zip(v, true, strict=True))
    assert activation(v) == pytest.approx([float(value) for value in true], rel=1e-14, abs=1e-14)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_printed_bounds_round_outward(value):
    assert Fraction(text.rounded_down(value)) <= Fraction(value) <= Fraction(text.rounded_up(value))
