from dataclasses import replace
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from ball_reference import ACTIVATIONS, ATAN, FORMULAS, NAMES
from flint import arb

import amite_core as amite
from amite_core.arithmetic.formulas import precision
from amite_core.expansions import alternatives, taylor_series


def true_error(e, points):
    """activation − polynomial, as balls."""
    with precision(1500):
        coefficients, errors = [arb(str(each)) for each in e.precise_coefficients], []
        for v in map(arb, np.asarray(points).tolist()):
            total = arb(0)
            for coefficient in reversed(coefficients):
                total = total * (v - e.center) + coefficient
            errors.append(FORMULAS[e.activation.name](v) - total)
        return errors


def floats(balls):
    return np.array([float(ball) for ball in balls])


def test_values_checked_independently_at_forty_digits():
    tanh, relu = amite.expand("tanh", 6, 4.0), amite.expand("relu", 6, 4.0)
    assert tanh.exact_error([0.7, 3.3]) == pytest.approx([0.0935153190633, 0.00520396126473], rel=1e-11)
    assert tanh.approximate_error(3.3) == pytest.approx(0.00617920560314, rel=1e-11)
    assert relu.exact_error([0.7, 3.3]) == pytest.approx([0.0251143528262, -0.0368139518712], rel=1e-11)


def test_tanh_coefficients_are_the_papers_integrals():
    e = amite.expand("tanh", 4, 3.0, digits=60)
    with mp.workdps(70):
        tau = mp.root(mp.factorial(11), 11) / 3
        for j in (1, 5, 9):
            moment = mp.quad(
                lambda xi, j=j: xi**j * mp.csch(mp.pi * xi / 2), [0, tau], method="gauss-legendre"
            )
            assert abs(mp.mpf(str(e.precise_coefficients[j])) * mp.factorial(j) / moment - 1) < 1e-58
    assert not e.coefficients[::2].any() and len(e.coefficients) == 10


@pytest.mark.parametrize("name", [name for name in NAMES if name != "softplus"])
@pytest.mark.parametrize(("M", "V"), [(6, 4.0), (25, 20.0), (12, 0.5)])
def test_the_general_path_gives_the_closed_forms_to_fifty_digits(name, M, V):
    built_in = ACTIVATIONS[name]
    own = amite.Activation(name, built_in.function, built_in.transform, negative=built_in.negative)
    # Their constant term is an integral that cancels almost to nothing.
    least = Fraction(1, 10**10) if name in ("gelu", "silu") else 0
    closed, general = (amite.expand(each, M, V, digits=55) for each in (built_in, own))
    for a, b in zip(closed.precise_coefficients, general.precise_coefficients, strict=True):
        assert abs(Fraction(a) - Fraction(b)) <= max(abs(Fraction(a)), least) / 10**50
    v = V * np.array([-1, -0.3, 0, 1e-3, 0.8])
    assert general.exact_error(v) == pytest.approx(closed.exact_error(v), abs=1e-11)


def test_more_digits_only_extend_the_coefficients():
    coarse, fine = (amite.expand("tanh", 6, 4.0, digits=digits).precise_coefficients for digits in (450, 600))
    assert all(
        abs(Fraction(a) - Fraction(b)) <= abs(Fraction(b)) / 10**449
        for a, b in zip(coarse, fine, strict=True)
    )
    assert len(fine[1].as_tuple().digits) >= 595


@pytest.mark.parametrize("name", ACTIVATIONS)
@pytest.mark.parametrize(("M", "V", "center"), [(0, 1.0, 0), (6, 0.5, 0), (12, 6.0, 0), (8, 3.0, 1.25)])
def test_error_formula_and_bound_match_the_true_error(name, M, V, center):
    e = amite.expand(ACTIVATIONS[name], M, V, center=center)
    v = np.append(center + V * np.linspace(-1, 1, 1201), 0.0)
    errors, bound = true_error(e, v), e.error_bound()
    assert all(bound.lower <= error <= bound.upper for error in errors)
    measured = floats(errors)
    slack = 1e-8 * np.abs(measured).max()
    assert measured.min() - bound.lower <= 0.01 * abs(measured.min()) + slack
    assert bound.upper - measured.max() <= 0.01 * abs(measured.max()) + slack
    wider = center + V * np.array([-1.4, -1, -0.37, 0.011, 0.6, 1.1])
    assert e.exact_error(wider) == pytest.approx(
        floats(true_error(e, wider)), rel=1e-9, abs=1e-10 * bound.magnitude
    )
    assert np.polynomial.polynomial.polyval(v, e.coefficients) == pytest.approx(e(v), abs=1e-9)


def test_the_error_formula_never_consults_the_polynomial():
    e = amite.expand("tanh", 6, 4.0)
    spoiled = replace(e, precise_coefficients=tuple(2 * each for each in e.precise_coefficients))
    assert spoiled.exact_error(0.7) == e.exact_error(0.7)
    assert spoiled.error_bound().magnitude > 0.9


def test_the_papers_search_is_right_only_where_the_oscillation_dominates():
    wide, narrow = amite.expand("tanh", 25, 20.0), amite.expand("tanh", 6, 0.5)
    assert wide.error_estimate()[1] == pytest.approx(wide.error_bound().upper, rel=0.005)
    assert narrow.error_bound().upper == pytest.approx(3.398e-8, rel=0.003)
    assert narrow.error_estimate()[1] < 3e-9


@pytest.mark.parametrize("name", ["tanh", "sigmoid"])
def test_the_simplified_oscillation_is_close(name):
    e, v = amite.expand(name, 25, 5.0), np.linspace(-5, 5, 21)
    exact = e.approximate_error(v)
    assert 0 < np.abs(e.approximate_error(v, simplified=True) - exact).max() < 1e-5 * np.abs(exact).max()


@pytest.mark.parametrize("name", ["tanh", "relu"])
def test_float64_evaluation_is_accurate_at_high_degree(name):
    e, v = amite.expand(name, 100, 20.0), np.linspace(-20, 20, 41)
    off = np.abs(e.activation(v) - e(v) - floats(true_error(e, v))).max()
    assert off < 2e-14 and off < e.error_bound().rounding < 1e-11


def test_taylor_series_of_tanh_and_its_remainder():
    coefficients = taylor_series.taylor_coefficients(ACTIVATIONS["tanh"], 7)
    assert coefficients == pytest.approx([0, 1, 0, -1 / 3, 0, 2 / 15, 0, -17 / 315], abs=1e-16)
    v = np.array([-3, 0.4, 1.5, 2.0])
    expected = np.tanh(v) - np.polynomial.polynomial.polyval(v, coefficients)
    assert taylor_series.tanh_taylor_error(3, v) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("name", "target"), [("tanh", 1e-3), ("relu", 0.05), ("gelu", 1e-20)])
def test_the_smallest_sufficient_M_is_found(name, target):
    V = 2.0 if target > 1e-10 else 0.5
    e = amite.expand(name, V=V, max_error=target)
    assert e.error_bound().magnitude <= target
    assert all(amite.expand(name, M, V).error_bound().magnitude > target for M in range(e.M))


@pytest.mark.parametrize("name", ["tanh", "relu"])
def test_minimax_is_best_and_every_method_approximates(name):
    errors = {
        row["method"]: row["max_error"]
        for row in alternatives.measure(amite.expand(name, 5, 1.0, center=0.2))
    }
    assert errors["minimax"] == min(errors.values()) and max(errors.values()) < 0.15
    assert errors["Chebyshev"] < 4 * errors["minimax"] and errors["Legendre"] < 5 * errors["minimax"]
    assert ("Taylor" in errors) == (name == "tanh")


WRONG_TRANSFORM = replace(ATAN, transform=amite.Transform(sine=lambda xi, m: 2 * m.exp(-xi) / xi))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("tanh", -1, 1.0), {}, "M must be a whole number"),
        (("tanh", 2.5, 1.0), {}, "M must be a whole number"),
        (("tanh", 10**6, 1.0), {}, "use M ≤"),
        (("tanh", 3, 0), {}, "V must be above zero"),
        (("tanh", 3, float("nan")), {}, "V must be a finite"),
        (("tanh", 3), {}, "V must be a finite"),
        (("tahn", 3, 1.0), {}, "did you mean 'tanh'"),
        (("tanh", 25, 20.0), {"digits": 15}, "too few.*digits ≥"),
        (("tanh",), {"V": 1.0}, "either M"),
        (("relu",), {"V": 5.0, "max_error": 1e-6}, "allow more error"),
        ((WRONG_TRANSFORM, 3, 1.0), {}, "misses its function"),
        ((replace(ATAN, transform=None), 3, 1.0), {}, "no transform"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, message):
    with pytest.raises(amite.InputError, match=message):
        amite.expand(*arguments, **options)


@pytest.mark.parametrize(
    "formula",
    [
        lambda v, m: np.maximum(v, 0),
        lambda v, m: max(v, 0),
        lambda v, m: np.where(v > 1, v, 0),
        lambda v, m: np.clip(v, 0, 6),
        lambda v, m: abs(v),
        lambda v, m: m.floor(v),
        lambda v, m: 1.0,
    ],
)
def test_a_formula_that_cannot_be_proved_is_refused_when_defined(formula):
    with pytest.raises(amite.InputError, match="functions of m"):
        amite.Activation("mine", formula)


def test_a_jump_at_zero_is_refused():
    with pytest.raises(amite.InputError, match="equal at zero"):
        amite.Activation("step", lambda v, m: 0 * v + 1, negative=lambda v, m: 0 * v)
