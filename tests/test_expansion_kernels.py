"""The Chebyshev kernel, and both kernels on the activations whose transforms are not the paper's kind."""

from dataclasses import replace
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from ball_reference import ATAN, FORMULAS
from flint import arb, arb_poly
from scipy import integrate, special

import amite_core as amite
from amite_core.arithmetic import chebyshev
from amite_core.arithmetic.formulas import precision
from amite_core.expansions import proof
from amite_core.expansions.activations import BUILT_IN

REFERENCE = FORMULAS | {
    "elu(0.5)": lambda v: v if v >= 0 else v.expm1() / 2,
    "selu": lambda v: 1.0507009873554805 * (v if v >= 0 else 1.6732632423543772 * v.expm1()),
    "mish": lambda v: v * v.exp().log1p().tanh(),
    "softsign": lambda v: v / (1 + abs(v)),
    "gelu_tanh": lambda v: v * (1 + ((2 / arb.pi()).sqrt() * (v + arb("0.044715") * v**3)).tanh()) / 2,
}
LATER = ["elu(0.5)", "selu", "mish", "softsign", "gelu_tanh"]


def series(activation, M=None, V=None, **options):
    return amite.expand(activation, M, V, kernel="chebyshev", **options)


def true_errors(e, points):
    with precision(1500):
        polynomial = arb_poly([arb(str(each)) for each in e.precise_coefficients])
        return [REFERENCE[e.activation.name](v) - polynomial(v - e.center) for v in map(arb, points.tolist())]


def assert_errors_are_right(e):
    v = e.center + e.V * np.cos(np.linspace(0, np.pi, 24 * e.degree + 201))
    v = np.append(np.clip(v, e.center - e.V, e.center + e.V), np.clip(0, v[-1], v[0]))
    errors, bound = true_errors(e, v), e.error_bound()
    assert all(bound.lower <= error <= bound.upper for error in errors)
    assert bound.magnitude <= 1.01 * float(max(map(abs, errors)))
    wider = e.center + e.V * np.array([-1.05, -1, -0.37, 0, 0.6])
    expected = [float(each) for each in true_errors(e, wider)]
    assert e.exact_error(wider) == pytest.approx(expected, rel=1e-8, abs=1e-8 * bound.magnitude)


@pytest.mark.parametrize("name", [*BUILT_IN, ATAN], ids=str)
@pytest.mark.parametrize(("M", "V", "center"), [(0, 0.5, 0), (7, 3.0, 0), (5, 3.0, 1.25)])
def test_the_chebyshev_kernels_formula_and_bound_match_the_true_error(name, M, V, center):
    assert_errors_are_right(series(name, M, V, center=center))


@pytest.mark.parametrize("name", LATER)
@pytest.mark.parametrize(("M", "V", "center"), [(7, 3.0, 0), (5, 3.0, 1.25)])
def test_the_papers_kernel_takes_the_later_activations(name, M, V, center):
    e = amite.expand(name, M, V, center=center)
    assert_errors_are_right(e)
    assert e.degree == series(name, M, V, center=center).degree


@pytest.mark.parametrize(
    ("name", "M", "V", "center"),
    [("tanh", 40, 2.0, 0), ("tanh", 6, 0.5, 0), ("elu", 4, 2.0, -2.0), ("relu", 30, 5.0, 4.5)],
)
def test_tiny_errors_and_breaks_near_an_end(name, M, V, center):
    assert_errors_are_right(series(name, M, V, center=center))


@pytest.mark.parametrize(
    ("name", "kernel"), [("selu", "taylor"), ("selu", "chebyshev"), ("mish", "chebyshev")]
)
def test_the_error_formula_holds_on_a_vast_domain(name, kernel):
    e, v = amite.expand(name, 3, 1e6, kernel=kernel), np.array([-1e6, 0, 0.5, 3e5])
    assert e.exact_error(v) == pytest.approx(e.activation(v) - e(v), rel=1e-9)


@pytest.mark.parametrize("name", ["sigmoid", "softplus", "gelu", "tanh", "elu"])
@pytest.mark.parametrize("center", [-12.0, -60.0, -150.0])
def test_a_saturated_domain_is_expanded(name, center):
    e, v = series(name, 3, 1.0, center=center), center + np.linspace(-1, 1, 9)
    assert e(v) == pytest.approx(e.activation(v), abs=1e-10)


def test_a_coefficient_is_one_integral_of_the_transform():
    e = series("tanh", 12, 4.0)
    for m in (0, 5, 12):
        value = integrate.quad(
            lambda xi, m=m: special.jv(2 * m + 1, 4 * xi) / np.sinh(np.pi * xi / 2),
            0,
            30,
            limit=200,
            epsabs=1e-13,
        )[0]
        assert e.chebyshev[2 * m + 1] == pytest.approx(2 * (-1) ** m * value, abs=1e-13)
    assert not e.coefficients[::2].any() and e.cutoff == np.inf
    assert e.error_bound().magnitude == pytest.approx(5.5e-5, rel=0.01)


def test_the_digits_asked_for_are_right():
    e = series("softsign", 1, 2.0, center=0.5, digits=45)
    with mp.workdps(55):

        def integrand(angle):
            v = 0.5 + 2 * mp.cos(angle)
            return v / (1 + abs(v)) * mp.cos(3 * angle)

        top = 2 / mp.pi * mp.quad(integrand, [0, mp.acos(-0.25), mp.pi])
        assert abs(mp.mpf(str(e.precise_coefficients[3])) - top / 2) < 1e-44  # T₃(u/2) = u³/2 − …


@pytest.mark.parametrize(
    ("name", "V", "center"),
    [("tanh", 4.0, 0), ("tanh", 300.0, 0), ("sigmoid", 0.1, 0), ("abs", 3.0, 0), ("leaky_relu", 3.0, 1.0)],
)
def test_closed_forms_match_quadrature_to_fifty_digits(name, V, center):
    built_in = BUILT_IN[name]
    own = amite.Activation(name, built_in.function, negative=built_in.negative)
    closed, general = (
        series(each, 6, V, center=center, digits=60).precise_scaled() for each in (built_in, own)
    )
    assert all(abs(Fraction(a) - Fraction(b)) < 1e-50 for a, b in zip([*closed, 0], general, strict=False))


def test_the_error_formula_never_consults_the_polynomial():
    e = series("tanh", 6, 4.0)
    spoiled = replace(e, precise_coefficients=tuple(2 * each for each in e.precise_coefficients))
    assert spoiled.exact_error(0.7) == e.exact_error(0.7) and spoiled.error_bound().magnitude > 0.9


def test_the_estimates_are_close():
    e, v = series("tanh", 8, 1.0), np.linspace(-1, 1, 41)
    bound = e.error_bound()
    assert e.error_estimate() == pytest.approx((bound.lower, bound.upper), rel=0.01)
    assert 0 < np.abs(e.approximate_error(v) - e.exact_error(v)).max() < 0.1 * bound.magnitude


@pytest.mark.parametrize(
    ("name", "V", "target", "degree"),
    [("tanh", 4.0, 1e-3, 19), ("relu", 2.0, 0.02, 32), ("gelu", 0.5, 1e-20, None)],
)
def test_the_smallest_sufficient_M_is_found(name, V, target, degree):
    e = series(name, V=V, max_error=target)
    assert e.error_bound().magnitude <= target and degree in (None, e.degree)
    assert all(series(name, M, V).error_bound().magnitude > target for M in range(e.M))


def test_a_function_needs_no_transform_until_its_error_formula_is_asked_for():
    e = series(replace(ATAN, transform=None), 6, 1.0)
    assert e.precise_coefficients == series(ATAN, 6, 1.0).precise_coefficients
    with pytest.raises(amite.UnsupportedError, match="no transform"):
        e.exact_error(0.5)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("tanh", 3, 1.0), {"kernel": "chebychev"}, "did you mean 'chebyshev'"),
        (("relu", 60, 1.0), {"digits": 45}, "too few"),
        (("reciprocal", 3, 1.0), {"center": 0.1}, "defined and smooth"),
        (("log", 3, 1.0), {"center": -3.0}, "defined and smooth"),
        (("relu",), {"V": 5.0, "max_error": 1e-6}, "allow more error"),
        ((replace(ATAN, transform=BUILT_IN["tanh"].transform), 3, 1.0), {}, "misses its function"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, message):
    with pytest.raises(amite.InputError, match=message):
        amite.expand(*arguments, **{"kernel": "chebyshev"} | options)


@pytest.mark.parametrize("terms", [1, 32, 33])
def test_changes_of_basis_agree_with_numpy(terms):
    values = np.random.default_rng(0).normal(size=terms)
    with precision(200):
        powers = chebyshev.to_powers([arb(each) for each in values.tolist()], 2.0)
        assert (chebyshev.from_powers(powers, 2.0) == values).all()
    expected = np.polynomial.chebyshev.cheb2poly(values) / 2.0 ** np.arange(terms)
    assert [float(each) for each in powers] == pytest.approx(expected, rel=1e-9)


def test_the_proof_keeps_what_it_trims_from_a_reused_form(monkeypatch):
    monkeypatch.setattr(proof, "_REUSABLE", 200.0)  # So that terms of a fifth of the error are trimmed.
    monkeypatch.setattr(proof, "_MOST_SPLITS", 60)
    for M in range(2, 8):
        e = replace(series("tanh", M, 0.25, center=0.4))  # A copy, whose loose bound nobody else will see.
        bound = e.error_bound()
        assert all(
            bound.lower <= each <= bound.upper for each in true_errors(e, np.linspace(0.151, 0.649, 301))
        )
