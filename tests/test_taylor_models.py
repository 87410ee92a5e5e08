"""Models are checked pointwise in exact arithmetic: the true value must be within the slack of the polynomial."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from ball_reference import ACTIVATIONS, BITS, FORMULAS, affine_map, exact, random_network
from flint import arb

import amite_core as amite
from amite_core.arithmetic.backend import CPU
from amite_core.arithmetic.formulas import precision
from amite_core.arithmetic.intervals import Interval
from amite_core.bounding.enclosures.choice import tightest_enclosure
from amite_core.bounding.enclosures.paper import PolynomialEnclosure
from amite_core.bounding.models.basis import get_basis
from amite_core.bounding.models.local_fit import LocalFit
from amite_core.bounding.models.symbols import Symbols
from amite_core.bounding.models.taylor_model import TaylorModel
from amite_core.bounding.walks.forward import Forward
from amite_core.expansions.activations import get_activation
from benchmarks.taylor_speed import compare

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
POINTS = [tuple(map(Fraction, t)) for t in itertools.product([-1, -0.375, 0.75, 1], repeat=2)]


def random_model(basis, seed, scale=1.0, symbols=0, labels=None):
    """Its terms above degree one, and its symbols, are ``scale`` times smaller."""
    random = np.random.default_rng(seed)
    polynomial = random.normal(size=(basis.size, 1, 3))
    polynomial[3:] *= scale
    remainder = np.zeros((1, 3))
    extra = Symbols.fresh(CPU, scale * random.normal(size=(symbols, 1, 3)))
    if labels is not None:
        extra.labels = labels
    return TaylorModel(basis, polynomial, extra, remainder, Interval.entire(np, remainder))


def value(model, t, signs=()):
    powers = np.array([t[0] ** int(i) * t[1] ** int(j) for i, j in model.basis.exponents])
    total = powers @ exact(model.polynomial[:, 0])
    return total + sum(
        sign * exact(row[0]) for sign, row in zip(signs, model.symbols.coefficients, strict=True)
    )


def assert_encloses(model, truth, signs=()):
    for t in POINTS:
        true = truth(t)
        assert (abs(true - value(model, t, signs)) <= exact(model.remainder[0])).all()
        assert (exact(model.bounds.lower[0]) <= true).all() and (true <= exact(model.bounds.upper[0])).all()


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize(("scale", "symbols"), [(0.0, 0), (1.0, 0), (0.3, 2)])
def test_sum_product_and_composition(order, scale, symbols):
    basis, signs, labels = get_basis(2, order, CPU), (1, -1)[:symbols], np.arange(symbols)
    a, b = (random_model(basis, seed, scale, symbols, labels) for seed in (0, 1))
    assert_encloses(a + b, lambda t: value(a, t, signs) + value(b, t, signs), signs)
    assert_encloses(a - b, lambda t: value(a, t, signs) - value(b, t, signs), signs)
    assert_encloses(a * b, lambda t: value(a, t, signs) * value(b, t, signs), signs)
    for degree in (1, 2, 4):
        coefficients = list(np.random.default_rng(2).normal(size=(degree + 1, 1, 3)))
        composed = a.compose(LocalFit(coefficients, a.remainder, 0.3, 1.7), a.known)

        def truth(t, coefficients=coefficients):
            u = (value(a, t, signs) - Fraction(0.3)) / Fraction(1.7)
            return sum(exact(each[0]) * u**k for k, each in enumerate(coefficients))

        assert_encloses(composed, truth, signs)


def test_a_layer_accounts_for_its_rounding_and_inexact_weights():
    a, random = random_model(get_basis(2, 2, CPU), 0), np.random.default_rng(0)
    for error in (0.0, 1e-9):
        weight, bias = random.normal(size=(4, 3)), random.normal(size=4)
        step = affine_map(weight, bias, weight_error=error, bias_error=error)
        weight, bias = exact(weight) * (1 + Fraction(error)), exact(bias) + Fraction(error)
        assert_encloses(TaylorModel.affine(step, [a]), lambda t, w=weight, b=bias: w @ value(a, t) + b)


@pytest.mark.parametrize("most", [1, 2, 3, 50])
@pytest.mark.parametrize("sizes", [[1, 1, 1, 1, 1], [3, 2, 2, 1e-9, 0], [5, 1e-6, 1e-6, 0, 0]])
def test_remainders_become_symbols_without_loss(most, sizes):
    basis, weight = get_basis(1, 1, CPU), np.random.default_rng(0).normal(size=(4, 5))
    remainder = np.array([sizes, sizes[::-1]], dtype=float)
    model = TaylorModel(
        basis,
        np.zeros((2, 2, 5)),
        Symbols.fresh(CPU, np.ones((1, 2, 5))),
        remainder,
        Interval.entire(np, remainder),
    )
    result = TaylorModel.affine(affine_map(weight), [model], most)
    worst = remainder @ np.abs(weight.T) + np.abs(weight.sum(axis=1))
    assert len(result.symbols) <= most
    assert (result.slack >= worst).all() and result.slack == pytest.approx(worst, rel=1e-8)


def test_unrelated_symbols_do_not_cancel():
    basis = get_basis(2, 1, CPU)
    a, twin = random_model(basis, 0, symbols=2), random_model(basis, 0, symbols=2)
    assert (a - a).slack.max() < 1e-12 and ((a - twin).slack >= 1.99 * a.slack).all()


def ranges_model(order, lower, upper):
    return TaylorModel.of_boxes(
        get_basis(1, order, CPU), Interval(np, lower[:, None], upper[:, None]), np.ones((1, 1))
    )


def assert_fit_holds(enclosure, name, order, lower, upper):
    model = ranges_model(order, lower, upper)
    fit, image = enclosure.fit(model), enclosure.image(model.bounds)
    columns = np.broadcast_arrays(
        fit.center, fit.scale, fit.error, image.lower, image.upper, *fit.coefficients
    )
    assert np.isfinite(fit.error).all()
    with precision(BITS):
        for low, high, row in zip(lower, upper, np.hstack(columns).tolist(), strict=True):
            center, scale, error, floor, ceiling, *coefficients = row
            for v in map(arb, np.clip([*np.linspace(low, high, 23), 0, -0.75, -1.28], low, high).tolist()):
                true, t = FORMULAS[name](v), (v - center) / scale
                residual = true - sum(a * t**k for k, a in enumerate(coefficients[1:], 1)) - coefficients[0]
                assert not abs(residual) > error and not true < floor and not true > ceiling, (low, high, v)
    return fit


@pytest.mark.parametrize("name", ACTIVATIONS)
@pytest.mark.parametrize("order", [1, 2, 4])
def test_each_activation_is_enclosed_on_every_kind_of_range(name, order):
    middles, radii = np.meshgrid(
        [0, -0.4, 1.3, -6, 17, 63.9, -70, 1e4], [0, 1e-13, 1e-4, 0.3, 2, 4.5, 30, 1e5]
    )
    lower, upper = (middles - radii).ravel(), (middles + radii).ravel()
    assert_fit_holds(tightest_enclosure(ACTIVATIONS[name], CPU), name, order, lower, upper)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize(
    "name",
    [
        "erf",
        "exp",
        "log",
        "sin",
        "cos",
        "sqrt",
        "square",
        "reciprocal",
        "power(3)",
        "power(-2)",
        "power(1/3)",
    ],
)
def test_each_elementary_function_is_enclosed_on_its_domain(name, order):
    function = get_activation(name)
    middles, shares = np.meshgrid([1e-9, 0.02, 1.5, np.pi, 7, 200], [0, 1e-13, 1e-4, 0.2, 0.999, 2])
    if function.shape.domain:
        middles, shares = middles[:-1], shares[:-1]
    if function.shape.domain in (None, "except at zero"):
        middles = middles * np.resize([1, -1, -1, 1, 1], middles.shape)
    lower, upper = np.sort([middles * (1 - shares), middles * (1 + shares)], axis=0).reshape(2, -1)
    assert_fit_holds(tightest_enclosure(function, CPU), name, order, lower, upper)


def test_the_fit_is_near_the_best_possible():
    # The minimax cubic for tanh on [−1, 1] has an error of 0.00456.
    fit = assert_fit_holds(tightest_enclosure(ACTIVATIONS["tanh"], CPU), "tanh", 3, -np.ones(1), np.ones(1))
    assert 0.00455 < fit.error[0, 0] < 0.006


@pytest.mark.parametrize("name", ["tanh", "relu", "gelu"])
def test_an_amite_polynomial_encloses_inside_its_domain_only(name):
    enclosure = PolynomialEnclosure(amite.expand(name, 12, 4.0).chebyshev, 4.0, ACTIVATIONS[name], CPU)
    assert_fit_holds(enclosure, name, 4, np.array([-3.99, 0.0, 3.0, -0.2]), np.array([3.99, 0.0, 3.99, 0.1]))
    assert not np.isfinite(enclosure.fit(ranges_model(4, np.array([3.0]), np.array([4.01]))).error).any()


@pytest.mark.parametrize("width", [0.0, 1e-3, 1.0])
def test_a_folded_relu_layer_encloses_the_network(width):
    net, middle = random_network([2, 256, 2], "relu"), np.array([[0.3, -0.7]])
    forward, boxes = Forward(net._graph, CPU, fold=True), Interval(np, middle - width, middle + width)
    assert forward.folded
    inputs = TaylorModel.of_boxes(get_basis(2, 1, CPU), boxes, np.eye(2))
    (w1, b1), (w2, b2) = ((exact(layer.weight), exact(layer.bias)) for layer in net.layers)
    assert_encloses(forward.models(inputs, 10), lambda t: w2 @ np.maximum(w1 @ value(inputs, t) + b1, 0) + b2)


@pytest.mark.parametrize(("sizes", "name"), [([3, 5, 5, 5, 1], "tanh"), ([3, 40, 1], "relu")])
def test_batched_models_agree_with_dictionaries_of_monomials(sizes, name):
    apart = compare(random_network(sizes, name), 1.0, 6)
    assert apart["polynomial"] < 1e-13 and -1e-9 < apart["radius"] < 0.25


def test_a_product_in_many_variables_is_the_product():
    basis, random = get_basis(9, 2, CPU), np.random.default_rng(0)
    first, second = np.zeros((2, basis.size, 1, 1))
    first[1:10], second[1:10] = random.integers(-9, 9, (2, 9, 1, 1))
    point = random.integers(-5, 5, 9)
    monomials = np.prod(point**basis.exponents, axis=1)
    assert monomials @ basis.multiply(first, second)[:, 0] == (monomials @ first[:, 0]) * (
        monomials @ second[:, 0]
    )
