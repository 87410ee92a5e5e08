"""The backward walk, averages of ends and shrunken boxes, against exact fractions and Arb."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from ball_reference import (
    ACTIVATIONS,
    BITS,
    FORMULAS,
    assert_contains,
    exact,
    outputs,
    probes,
    random_network,
)
from flint import arb
from test_bound_range import after

import amite_core as amite
from amite_core.arithmetic.backend import CPU
from amite_core.arithmetic.formulas import precision
from amite_core.arithmetic.intervals import Interval
from amite_core.bounding.enclosures.choice import tightest_enclosure
from amite_core.bounding.search.boxes import Boxes
from amite_core.bounding.search.mixture import best_average
from amite_core.bounding.search.parts import Parts
from amite_core.bounding.walks.backward import Planes
from amite_core.bounding.walks.bounder import TaylorBounder
from amite_core.bounding.walks.forward import Forward
from amite_core.networks.graph import Graph, Input, affine, concatenate

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def corners(lower, upper):
    return np.array(list(itertools.product(*zip(lower, upper, strict=True))))


def height(planes, row, lower, upper, point):
    """Of a plane at a point, exactly."""
    slopes = exact(planes.slopes[row])
    return (
        exact(planes.tops[row])
        - (abs(slopes) * abs(exact(point) - exact(np.where(slopes > 0, upper, lower)))).sum()
    )


def ball(fraction):
    return arb(fraction.numerator) / fraction.denominator


def both_planes(net, lower, upper, signs=None):
    """Forward and backward, for each end of the one output."""
    bounder = TaylorBounder(Forward(net._graph, CPU), lower, upper, 1)
    signs = np.zeros((1, bounder.neurons)) if signs is None else signs[None]
    found, owners = bounder(lower[None], upper[None], lambda: False, signs), np.zeros(2, dtype=int)
    tuning = np.full((2, 2 * bounder.neurons), np.nan)
    tuned = found.backward().planes(owners, np.array([[-1.0], [1.0]]), 10, signs[owners], tuning)
    return found.planes(owners, np.arange(2)), tuned


def assert_planes_hold(net, lower, upper, points, signs=None):
    with precision(BITS):
        for planes, point in itertools.product(both_planes(net, lower, upper, signs), points):
            (value,) = outputs(net, point)
            for row, end in enumerate([-value, value]):
                assert not end > ball(height(planes, row, lower, upper, point))


@pytest.mark.parametrize("name", ACTIVATIONS)
def test_what_a_line_leaves_out_is_enclosed(name):
    random = np.random.default_rng(0)
    middles, radii = (
        each.reshape(1, -1) for each in np.meshgrid([0, -0.4, 1.3, -6, 40], [0, 1e-9, 0.3, 2, 30])
    )
    values, enclosure = (
        Interval(np, middles - radii, middles + radii),
        tightest_enclosure(ACTIVATIONS[name], CPU),
    )
    for slope in (random.random(middles.shape) * scale for scale in (0, 1e-9, 0.25, 1, -2)):
        found = enclosure.offsets(values, slope)
        turns = [
            np.arctanh(np.sqrt(np.clip(1 - k * k * slope, 0, 1))) * k * sign
            for k in (1, 2)
            for sign in (1, -1)
        ]
        points = np.clip(
            [*np.linspace(values.lower, values.upper, 5), 0 * slope, *turns], values.lower, values.upper
        )
        columns = (slope, found.lower, found.upper)
        with precision(BITS):
            for row in points[:, 0].tolist():
                for v, s, low, high in zip(row, *(each[0].tolist() for each in columns), strict=True):
                    true = FORMULAS[name](arb(v)) - arb(s) * v
                    assert not true < low and not true > high


@pytest.mark.parametrize("name", ["relu", "tanh", "sigmoid", "elu", "abs", "silu"])
@pytest.mark.parametrize("radius", [0.0, 1e-9, 0.1, 2.0])
def test_planes_lie_above_the_network(name, radius):
    net, middle = random_network([3, 5, 5, 1], name, seed=3, gain=2.0), np.array([0.3, -0.2, 0.1])
    lower, upper = middle - radius, middle + radius
    assert_planes_hold(net, lower, upper, [*corners(lower, upper), middle])


@pytest.mark.parametrize("seed", range(8))
def test_planes_cover_their_rounding_where_nothing_else_is_slack(seed):
    random = np.random.default_rng(seed)
    # Every neuron is on, so the network is linear, and large terms cancel.
    weights = [
        random.normal(size=shape) * 10.0 ** random.integers(-2, 3, shape)
        for shape in ((6, 2), (6, 6), (1, 6))
    ]
    biases = [np.full(6, 1e4), np.full(6, 1e8)]
    lower, upper = np.sort(random.normal(size=(2, 2)), axis=0)
    functions = ["relu" if seed % 2 else None] * 2 + [None]
    level = amite.Network(weights, [*biases, None], functions)(lower[None])[0]
    net = amite.Network(weights, [*biases, -level], functions)
    assert_planes_hold(net, lower, upper, corners(lower, upper))


@pytest.mark.parametrize("weight", [1e-160, 1.0002e-160, 1.0004e-160])
def test_planes_cover_a_slope_that_underflows(weight):
    net, upper = amite.Network([[[1e-160]], [[weight]]], None, [None, None]), np.array([1e300])
    assert_planes_hold(net, -upper, upper, [-upper, upper])


def test_planes_lie_strictly_above_a_network_that_rounds_nowhere():
    net, upper = amite.Network([[[0.0]], [[1.0]]], None, "relu"), np.ones(1)
    assert all((planes.tops > 0).all() for planes in both_planes(net, -upper, upper))


def test_planes_cover_a_node_s_own_errors():
    start = Input(1)
    net = amite.Network._from_graph(
        Graph(start, affine(start, np.array([[2.0]]), weight_error=0.25, bias_error=0.125))
    )
    for planes in both_planes(net, np.ones(1), 2 * np.ones(1)):
        assert planes.tops[1] >= 2 * 2.5 + 0.125 and planes.tops[0] >= -1.5 + 0.125


@pytest.mark.parametrize("name", ["relu", "tanh", "elu"])
def test_a_box_has_the_same_planes_alone_as_beside_another(name):
    net, upper = random_network([3, 5, 5, 1], name, seed=3, gain=2.0), np.array([[0.5] * 3, [0.1] * 3])
    bounder, seeds = (
        TaylorBounder(Forward(net._graph, CPU), -upper[0], upper[0], 1),
        np.array([[-1.0], [1.0]]),
    )
    alone, beside = (
        bounder(-upper[first:], upper[first:], lambda: False)
        .backward()
        .planes(np.full(2, 1 - first), seeds, 5)
        for first in (1, 0)
    )
    assert alone.tops == pytest.approx(beside.tops, rel=1e-3)


def test_split_neurons_tighten_the_planes_and_hold_where_they_have_their_signs():
    net, upper = random_network([13, 12, 1], "relu", seed=1), np.ones(13)
    points = np.sign(np.random.default_rng(0).normal(size=(400, 13)))
    arguments, signs = net.layers[0].affine(points), np.zeros(12)
    signs[:3] = 1, -1, 1
    inside = points[(arguments * signs >= 0).all(axis=1)]
    assert len(inside) > 10
    assert_planes_hold(net, -upper, upper, inside, signs)
    assert (
        both_planes(net, -upper, upper, signs)[1].tops.sum() < both_planes(net, -upper, upper)[1].tops.sum()
    )


@pytest.mark.parametrize(("seed", "width", "slope"), [(0, 1, 1), (1, 1, 1), (2, 1, 1), (3, 1e300, 1e-320)])
def test_an_average_of_planes_lies_above_the_least_of_them(seed, width, slope):
    random = np.random.default_rng(seed)
    lower, upper = width * np.sort(random.normal(size=(2, 3)), axis=0)
    # Equal planes leave no slack for the rounding to hide in.
    planes = [
        Planes(width * slope * random.normal(size=40), slope * random.normal(size=(40, 3))) for _ in range(3)
    ]
    planes = planes if seed % 2 else planes[:1] * 3
    shares, average = best_average(planes, np.tile(0.5 * upper - 0.5 * lower, (40, 1)))
    assert (exact(shares).sum(axis=1) == 1).all() and (shares >= 0).all()
    for row, point in itertools.product(range(40), corners(lower, upper)):
        mixed = sum(
            Fraction(share) * height(each, row, lower, upper, point)
            for share, each in zip(shares[row], planes, strict=True)
        )
        assert mixed <= height(average, row, lower, upper, point)


@pytest.mark.parametrize("offset", [0.0, 1e9])
def test_a_box_is_shrunk_only_where_its_plane_is_low_enough(offset):
    random, enough = np.random.default_rng(0), np.array([0.3])
    lower, upper = offset + np.array([[0.1, -0.7], [0.9, 0.3]])
    boxes = Boxes.whole(lower, upper, 0, np.array([9.0]))[np.zeros(200, dtype=int)]
    planes, parts = Planes(0.3 + random.random(200), 3 * random.normal(size=(200, 2))), Parts(boxes, enough)
    parts.narrow(planes)
    assert parts.shrink_boxes() == enough and (boxes.lower > lower).any() and (boxes.upper < upper).any()
    for row, axis in itertools.product(range(200), range(2)):
        # The highest point of what was cut off along this axis.
        point = np.where(planes.slopes[row] > 0, upper, lower)
        point[axis] = (boxes.lower if planes.slopes[row, axis] > 0 else boxes.upper)[row, axis]
        if lower[axis] < point[axis] < upper[axis]:
            assert height(planes, row, lower, upper, point) < Fraction(0.3)


def test_a_box_that_is_cut_off_from_both_ends_keeps_a_ceiling():
    boxes = Boxes.whole(np.zeros(1), np.ones(1), 0, np.array([9.0]))
    parts = Parts(boxes, np.array([0.75]))
    for slope in (1.0, -1.0):
        parts.narrow(Planes(np.ones(1), np.array([[slope]])))
    # The two planes cross at one half.
    assert 0.5 <= boxes.ceilings[0, 0] <= 0.75


@pytest.mark.parametrize("seed", range(16, 20))
def test_what_is_cut_off_stays_in_the_bound(seed):
    net, upper = random_network([13, 4, 1], "relu", seed=seed), np.ones(13)
    bound = amite.bound_range(net, -upper, upper, rtol=0.1, timeout=None)
    assert_contains(bound, [*bound.argmin, *bound.argmax], net)


def test_an_output_that_always_overflows_is_unbounded_beside_one_that_is_shrunk():
    inner = random_network([2, 8, 8, 1], "relu", gain=2.0)._graph
    both = concatenate([inner.output, affine(inner.input, np.ones((1, 2)), 20.0)])
    net = amite.Network._from_graph(Graph(inner.input, affine(both, np.array([1.0, 1e308]))))
    bound = amite.bound_range(net, -1, 1, rtol=0, timeout=None, stop=after(150))
    assert bound.upper[1] == np.inf and not np.isnan(bound.lower).any()


@pytest.mark.parametrize(
    ("sizes", "name"), [([14, 10, 1], "relu"), ([13, 6, 6, 2], "abs"), ([10, 8, 8, 1], "tanh")]
)
def test_many_inputs_converge_and_contain_every_corner(sizes, name):
    net, upper = random_network(sizes, name, seed=2), np.full(sizes[0], 0.5)
    bound, seen = amite.bound_range(net, -upper, upper, timeout=None), net(corners(-upper, upper))
    assert (
        bound.converged
        and (bound.lower <= seen.min(axis=0)).all()
        and (seen.max(axis=0) <= bound.upper).all()
    )
    assert_contains(bound, probes(bound, -upper, upper), net)


def test_second_order_is_taken_where_it_pays_with_many_inputs():
    net, upper = random_network([20, 64, 64, 1], "softplus", gain=2.0), np.full(20, 0.3)
    bounder = TaylorBounder(Forward(net._graph, CPU), -upper, upper, 1)
    bounder.study(lambda: False, tuned=True)
    bound = amite.bound_range(net, -upper, upper, timeout=None, stop=after(40))
    assert bounder.basis.order == 2
    assert_contains(bound, [*bound.argmin, *bound.argmax], net)
