"""Each rounding or error term on its own, on inputs where the slack of the others cannot stand in for it."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from ball_reference import BITS, FORMULAS, affine_map, exact, outputs
from flint import arb

import amite_core as amite
from amite_core.arithmetic.backend import CPU
from amite_core.arithmetic.formulas import precision
from amite_core.arithmetic.intervals import UNIT_ROUNDOFF, Interval, inflate
from amite_core.bounding.difference import Difference
from amite_core.bounding.enclosures.cells import Cells
from amite_core.bounding.enclosures.choice import TwoSlopes, tightest_enclosure
from amite_core.bounding.enclosures.sampled_fit import Samples
from amite_core.bounding.models.basis import get_basis
from amite_core.bounding.models.local_fit import LocalFit
from amite_core.bounding.models.symbols import Symbols
from amite_core.bounding.models.taylor_model import TaylorModel
from amite_core.expansions.activations import get_activation
from amite_core.networks.evaluation import in_balls
from amite_core.networks.graph import Graph, Input, affine, apply


@pytest.fixture
def random():
    return np.random.default_rng(0)


def exact_model(basis, polynomial):
    """Of one box, with no remainder. ``polynomial`` is (monomials, neurons)."""
    polynomial, zero = polynomial[:, None, :], np.zeros((1, polynomial.shape[1]))
    return TaylorModel(basis, polynomial, Symbols.none(CPU, *zero.shape), zero, Interval.entire(np, zero))


def line_through(zero):
    """A curve of slope one, evaluated without error."""
    return SimpleNamespace(
        backend=CPU,
        kink=None,
        evaluate=lambda v: (v - zero, 0.0),
        steepness=lambda values, *orders: [1.0, 0.0],
    )


def at_corner(model):
    """The polynomial where every variable is one."""
    return exact(model.polynomial[:, 0]).sum(axis=0)


def assert_fit_holds(fit, v, true):
    t = (v - exact(fit.center)) / exact(fit.scale)
    fitted = sum(exact(a) * t**k for k, a in enumerate(fit.coefficients))
    assert (abs(true - fitted) <= exact(fit.error)).all()


@pytest.mark.parametrize("scale", [1.0, 1e-170])
def test_inflate_covers_rounding_and_underflow(random, scale):
    a, b = scale * random.random((2, 20, 30))
    assert (exact(inflate((a * b).sum(axis=1))) >= (exact(a) * exact(b)).sum(axis=1)).all()


@np.errstate(invalid="ignore")
def test_a_bias_that_swallows_the_product_is_covered():
    model = exact_model(get_basis(1, 1, CPU), np.array([[1e-20], [0.0]]))
    result = TaylorModel.affine(affine_map(np.ones((1, 1)), 1.0), [model])
    assert abs(at_corner(result) - (at_corner(model) + 1)) <= exact(result.remainder[0])


def test_a_constant_that_swallows_a_composition_is_covered():
    model, one = exact_model(get_basis(1, 1, CPU), np.array([[1e-20], [0.0]])), np.ones((1, 1))
    result = model.compose(LocalFit([one, one], 0 * one), model.known)
    assert abs(at_corner(result) - (at_corner(model) + 1)) <= exact(result.remainder[0])


def test_a_product_with_a_constant_covers_its_rounding(random):
    basis = get_basis(1, 1, CPU)
    a, b = (exact_model(basis, random.normal(size=(2, 20)) * [[1], [slope]]) for slope in (1, 0))
    assert (abs(at_corner(a * b) - at_corner(a) * at_corner(b)) <= exact((a * b).remainder[0])).all()


def test_a_range_covers_many_terms_that_the_constant_swallows():
    basis = get_basis(60, 2, CPU)
    polynomial = np.where((basis.exponents % 2 == 0).all(axis=1), 1.9 * UNIT_ROUNDOFF, 0.0)
    polynomial[0] = 1.0
    model = exact_model(basis, np.tile(polynomial[:, None], 16))
    assert (at_corner(model) <= exact(model.bounds.upper[0])).all()


def test_bernstein_coefficients_that_cancel_are_covered(random):
    basis = get_basis(2, 3, CPU)
    # Greatest at the corner, where it is all but zero.
    polynomial = random.random((basis.size, 50)) * 10.0 ** random.integers(-3, 3, (basis.size, 50))
    polynomial[0] = -polynomial[1:].sum(axis=0)
    model = exact_model(basis, polynomial)
    assert (
        at_corner(model) <= exact(basis.bernstein_range(model.polynomial, model.remainder).upper[0])
    ).all()


@pytest.mark.parametrize("left", [0.0, 0.01, -1.0, 1 - 1e-9])
@pytest.mark.parametrize("shape", ["line", "parabola"])
def test_two_slopes_hold_exactly_at_the_ends_and_the_kink(random, shape, left):
    lower, upper = np.sort(random.normal(size=(2, 100)), axis=0)
    fit = getattr(TwoSlopes(left, 1.0), shape)(Interval(np, lower, upper))
    for v in map(exact, (lower, upper, np.clip(0, lower, upper))):
        assert_fit_holds(fit, v, np.where(v < 0, Fraction(left) * v, v))


def test_a_table_covers_the_rounding_of_its_coefficients():
    third = amite.Activation("third", lambda v, m: v / 3)
    cells = Cells.of_activation(third, np.arange(9.0))
    true = exact(np.column_stack(cells.geometry)) / 3
    assert (abs(true - exact(cells.values[:, :2])) <= exact(cells.errors[:, :2])).all()


def test_a_table_covers_the_rounding_of_its_evaluation(random):
    power = amite.Activation("power", lambda v, m: v**10 / 3)
    v = random.uniform(-0.125, -0.12, 2000)
    values, errors = tightest_enclosure(power, CPU).curve.evaluate(v[None])
    assert (abs(exact(v) ** 10 / 3 - exact(values[0])) <= exact(errors)).all()


@pytest.mark.parametrize("degree", [1, 4])
def test_a_fit_covers_the_rounding_of_its_matrix_product(random, degree):
    radius = random.random((1, 500))
    fit = Samples(line_through(0.0), Interval(np, -radius, radius)).fit(degree)
    for end in (-exact(radius), exact(radius)):
        assert_fit_holds(fit, end, end)


def test_a_fit_covers_the_rounding_of_its_nodes(random):
    middle, radius = 1e6 + random.random((1, 50)), 1e-9 * random.random((1, 50))
    fit = Samples(line_through(middle), Interval(np, middle - radius, middle + 2 * radius)).fit(1)
    for end in (-exact(fit.scale), exact(fit.scale)):
        assert_fit_holds(fit, exact(fit.center) + end, exact(fit.center) + end - exact(middle))


def test_a_polynomial_model_covers_the_rounding_of_its_coefficients():
    net = amite.Network([[[1.0]]], None, ["tanh"])
    result = amite.replace_activations(net, [0.01], [0.02], 25, timeout=0)
    (expansion,) = result.expansions
    with precision(BITS):
        v = arb(0.02)
        held = sum(c * (v / expansion.V).chebyshev_t(k) for k, c in enumerate(expansion.chebyshev.tolist()))
        assert abs(held - v.tanh()) < float(result.deviation[0])


def test_a_kink_midway_between_two_samples_is_covered():
    values, slope = Interval(np, np.array([[-8.5e-4]]), np.array([[7.5e-4]])), np.array([[1.4]])
    # SELU less this line peaks at the kink, where it is zero.
    assert tightest_enclosure(get_activation("selu"), CPU).offsets(values, slope).upper >= 0


@pytest.mark.parametrize(
    ("name", "scale", "formula"),
    [
        ("power(1/3)", 1e300, FORMULAS["power(1/3)"]),
        ("power(1000)", 1.0, lambda v: v**1000),
        ("square", 1e-170, FORMULAS["square"]),
        ("exp", -800.0, FORMULAS["exp"]),
    ],
)
def test_an_elementary_function_covers_its_exponent_and_underflow(random, name, scale, formula):
    v = scale * (1 + random.random(200))
    found = tightest_enclosure(get_activation(name), CPU).image(Interval(np, v, v))
    with precision(BITS):
        for point, low, high in np.column_stack([v, found.lower, found.upper]).tolist():
            assert low <= formula(arb(point)) <= high


def chain(*steps):
    """Of one neuron. A step is an activation's name, or a weight, a bias and perhaps the errors of both."""
    node = start = Input(1)
    for step in steps:
        if isinstance(step, str):
            node = apply(get_activation(step), node)
        else:
            node = affine(node, np.full((1, 1), step[0]), step[1], **dict(*step[2:]))
    return amite.Network._from_graph(Graph(start, node))


def assert_gap_holds(first, second, true):
    """In balls, which leave the gap graph's own error terms as its only slack. The input is one."""
    with precision(BITS):
        for pair, sign in (((first, second), 1), ((second, first), -1)):
            gap = Difference(*pair)
            assert gap.paired and in_balls(gap._graph, [arb(1)])[0].contains(sign * true)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ([(1.0, 0.0)], [(1e-20, 0.0)]),
        ([(0.0, 1.0)], [(0.0, 1e-20)]),
        ([(0.1, 0.0), (0.3, 0.0)], [(0.1 * 0.3, 0.0)]),
        ([(0.0, 1e-20), (1.0, 1.0)], [(0.0, 1.0)]),
    ],
)
def test_a_gap_covers_the_rounding_of_subtracted_and_folded_weights(first, second):
    first, second = chain(*first), chain(*second)
    with precision(BITS):
        assert_gap_holds(first, second, outputs(first, [1])[0] - outputs(second, [1])[0])


@pytest.mark.parametrize(
    "errors", [{"weight_error": 0.25}, {"bias_error": 2.0}, {"doubts": ((0, np.full((1, 1), 0.25)),)}]
)
def test_a_gap_covers_either_network_s_own_errors(errors):
    first, second = chain((8.0, 0.0), "relu", (1.0, 0.0, errors)), chain((1.0, 0.0), "relu", (1.0, 0.0))
    assert_gap_holds(first, second, 8 + 2 - 1)


def test_a_gap_covers_unequal_slopes_where_the_arguments_are_far_apart():
    first, second = chain((-64.0, 0.0), "leaky_relu(0.1005)"), chain((-1.0, 0.0), "leaky_relu(0.1)")
    with precision(BITS):
        assert_gap_holds(first, second, arb(0.1) - 64 * arb(0.1005))
