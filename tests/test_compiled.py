"""The compiled walk, against Arb and against the array walk."""

import dataclasses
import functools
import itertools
import math
import os
import shutil
import sys
from pathlib import Path

import numba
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
from flint import arb, arb_series
from hypothesis import given, settings
from hypothesis import strategies as st
from test_bound_difference import changed
from test_bound_range import after, hard_problems
from threadpoolctl import threadpool_limits

import amite_core as amite
from amite_core.arithmetic.backend import CPU
from amite_core.arithmetic.formulas import precision
from amite_core.arithmetic.intervals import LIBRARY_ERROR, Interval
from amite_core.bounding.difference import Difference
from amite_core.bounding.models.basis import get_basis
from amite_core.bounding.models.taylor_model import TaylorModel
from amite_core.bounding.walks.compiled import cache, kernel, kinks, loading, models, switch, tanh
from amite_core.bounding.walks.compiled.fits import Argument
from amite_core.bounding.walks.compiled.program import (
    CONSTANT,
    LOWER,
    REMAINDER,
    UPPER,
    Monomials,
    can_compile,
)
from amite_core.bounding.walks.compiled.walk import CompiledWalk
from amite_core.bounding.walks.forward import Forward, Record
from amite_core.expansions.activations import relu
from amite_core.expansions.activations import tanh as tanh_activation
from amite_core.networks.graph import Affine, Change, Graph, Input, affine, apply, combination
from amite_core.networks.matrices import dense

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

SHAPES = {
    "relu": (0.0, 1.0),
    "leaky_relu": (0.01, 1.0),
    "abs": (-1.0, 1.0),
    "tanh": (1.0, 0.0),
    "sigmoid": (0.5, 0.5),
}


@pytest.fixture(scope="module", autouse=True)
def ready():
    cache.fill()


@pytest.fixture
def compiled_boxes(monkeypatch):
    """Lists the size of each batch that the compiled walk is given."""
    sizes, walk = [], CompiledWalk.models

    def counted(self, inputs, *rest):
        sizes.append(len(inputs.remainder))
        return walk(self, inputs, *rest)

    monkeypatch.setattr(CompiledWalk, "models", counted)
    return sizes


def argument(lower, upper, constant):
    """With all its variation in its linear terms."""
    return Argument(
        *map(float, (lower, upper, constant, 1.0001 * max(upper - constant, constant - lower), 1e-150))
    )


def assert_fit_holds(fit, true, d, m=0):
    level, slope, bend, error, on_move, on_product = (arb(float(each)) for each in fit[1:])
    fitted = level + slope * d + bend * d * d + on_move * m + on_product * d * m
    assert abs(true - fitted) <= error * (1 + 2.0**-40) + 2.0**-500
    assert not true < float(fit.values[0]) and not true > float(fit.values[1])


RANGES = [
    (middle - radius, middle + radius, middle + lean * radius)
    for middle, radius, lean in itertools.product(
        [0.0, 0.37, -0.71, 1.3, -4.1, 23.0, 1e9 / 3], [0.0, 1e-9, 1e-3, 0.2, 0.7, 1.3, 5.0, 1e3], [0.0, 0.6]
    )
]


@pytest.mark.parametrize("name", SHAPES)
def test_fits_hold(name):
    smooth = name in ("tanh", "sigmoid")
    with precision(200):
        for (lower, upper, constant), curved in itertools.product(RANGES, [False, True][: 1 + smooth]):
            x = argument(lower, upper, constant)
            fit = tanh.fit(SHAPES[name], x, curved) if smooth else kinks.fit(SHAPES[name], x)
            scale = SHAPES[name][0] if smooth else 1
            turn = np.arctanh(np.sqrt(np.clip(1 - fit.slope / scale**2, 0, 1))) / scale
            for v in np.clip([*np.linspace(lower, upper, 13), 0, turn, -turn], lower, upper).tolist():
                assert_fit_holds(fit, FORMULAS[name](arb(v)), arb(v) - constant)


@pytest.mark.parametrize("name", SHAPES)
def test_changes_hold(name):
    moves = [
        (step - radius, step + radius, step) for step, radius in [(0.3, 0), (-1e-3, 1e-4), (0, 0.1), (2.1, 1)]
    ]
    with precision(200):
        for start, move in itertools.product(RANGES, moves):
            arguments = SHAPES[name], argument(*start), argument(*move)
            fit = tanh.change(*arguments, True) if name in ("tanh", "sigmoid") else kinks.change(*arguments)
            for gap in move:
                for v in np.clip([*np.linspace(*start[:2], 7), 0, -gap], *start[:2]).tolist():
                    true = FORMULAS[name](arb(v) + gap) - FORMULAS[name](arb(v))
                    assert_fit_holds(fit, true, arb(v) - start[2], arb(gap) - move[2])


@pytest.mark.parametrize("name", ["tanh", "sigmoid"])
def test_a_change_allows_as_much_for_later_terms_as_for_linear_ones(name):
    for start, move in itertools.product(RANGES, [(0.29, 0.31, 0.3), (-0.1, 0.1, 0.0)]):
        linear = argument(*start), argument(*move)
        later = (each._replace(linear=each.rest, rest=each.linear) for each in linear)
        assert tanh.change(SHAPES[name], *later, False) == tanh.change(SHAPES[name], *linear, False)


def test_the_slope_of_tanh_is_enclosed_where_its_digits_cancel():
    with precision(200):
        for v in np.linspace(10, 20, 50).tolist():
            least, greatest = tanh._slopes(tanh._tanh(v), tanh._tanh(v))
            assert least <= 1 - arb(v).tanh() ** 2 <= greatest


def test_compiled_tanh_is_as_accurate_as_assumed():
    random = np.random.default_rng(0)
    with precision(200):
        for v in (random.normal(size=3000) * 10.0 ** random.integers(-9, 4, 3000)).tolist():
            assert abs(arb(v).tanh() - tanh._tanh(v)) <= LIBRARY_ERROR


def test_compiled_log_is_as_accurate_as_assumed():
    log = numba.njit(lambda v: math.log(v))
    with precision(200):
        for v in (1 + 10.0 ** np.random.default_rng(0).uniform(-15, 15, 3000)).tolist():
            assert abs(arb(v).log() - log(v)) <= LIBRARY_ERROR * log(v)


def test_the_bounds_on_derivatives_of_tanh():
    with precision(100):
        for v in np.linspace(0, 12, 600).tolist():
            terms = arb_series([arb(v), 1], prec=7)
            terms = ((2 * terms).exp() - 1) / ((2 * terms).exp() + 1)
            for order, bound in ((3, tanh._THIRD), (5, tanh._FIFTH), (6, tanh._SIXTH)):
                assert abs(terms[order]) * arb.fac_ui(order) <= (bound + 1e-12) * terms[1]


SQUARE = Monomials(1, np.zeros((1, 2), np.int64))


def model_of(constant, linear, square):
    """In one variable. The tests run the uncompiled source of its steps, which saves compiling each alone."""
    x = np.zeros((CONSTANT + 3, 200))
    x[LOWER], x[UPPER] = -np.inf, np.inf
    x[CONSTANT:] = np.random.default_rng(0).normal(size=(3, 200)) * [[constant], [linear], [square]]
    models.measure.py_func(x, SQUARE)
    return x


@pytest.mark.parametrize("linear", [1e-17, 1e-9, 1.0])
def test_a_range_covers_its_rounding(linear):
    x = model_of(1, linear, linear)
    lower, upper, (a, b, c) = exact(x[LOWER]), exact(x[UPPER]), exact(x[CONSTANT:])
    assert all(((lower <= value) & (value <= upper)).all() for value in (a, a - b + c, a + b + c))


def test_multiples_and_products_cover_their_rounding():
    x, factors = model_of(1, 1, 0), np.full(200, 1 / 3)
    multiple, product, linear = np.zeros_like(x), np.zeros_like(x), exact(x[CONSTANT + 1])
    models.add_multiple.py_func(multiple, factors, x)
    models.add_product.py_func(product, factors, x, x, SQUARE)
    for power, model in ((1, multiple), (2, product)):
        error = exact(model[CONSTANT + power]) - exact(factors) * linear**power
        assert (abs(error) <= exact(model[REMAINDER])).all()


def walked(graph, lower, upper, order, record=None):
    """The inputs' model, and the outputs' from the compiled walk."""
    basis, record = get_basis(lower.shape[1], order, CPU), record or Record()
    inputs = TaylorModel.of_boxes(basis, Interval(CPU.xp, lower, upper), np.eye(lower.shape[1]))
    assert can_compile(graph, basis)
    return inputs, CompiledWalk(kernel.walk, graph, basis, True).models(inputs, lambda: False, record)


def assert_model_holds(graph, function, lower, upper, order):
    """At the corners and the middle, of the polynomial itself and not only of its range."""
    inputs, model = walked(graph, lower[None], upper[None], order)
    middle, radius = inputs.known[0].mid_rad()
    with precision(BITS):
        for point in [*itertools.product(*zip(lower, upper, strict=True)), middle]:
            scaled = [
                (arb(float(x)) - float(m)) / float(r) for x, m, r in zip(point, middle, radius, strict=True)
            ]
            powers = [
                np.prod([t for t, k in zip(scaled, row, strict=True) for _ in range(k)], initial=arb(1))
                for row in model.basis.exponents
            ]
            for j, true in enumerate(function(point)):
                fitted = sum(p * c for p, c in zip(powers, model.polynomial[:, 0, j].tolist(), strict=True))
                assert not abs(true - fitted) > float(model.slack[0, j])
                assert not true < float(model.known.lower[0, j]) and not true > float(model.known.upper[0, j])
    return model


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("nudge", [None, 1e-3, 0.3])
def test_models_hold_and_are_as_tight_as_those_of_arrays(name, order, nudge):
    net = random_network([2, 6, 6, 2], name, seed=1, gain=2.0)
    other = changed(net, lambda values: values * (1 + (nudge or 0) * np.sin(1e3 * values)))

    def function(point):
        if nudge is None:
            return outputs(net, point)
        return [a - b for a, b in zip(outputs(net, point), outputs(other, point), strict=True)]

    graph, middle = (net if nudge is None else Difference(net, other))._graph, np.array([0.3, -0.2])
    for radius in (0.0, 1e-9, 0.01, 3.0, 0.2):
        model = assert_model_holds(graph, function, middle - radius, middle + radius, order)
    if nudge != 0.3 and (order == 1 or name in ("tanh", "sigmoid")):
        inputs = walked(graph, middle[None] - 0.2, middle[None] + 0.2, order)[0]
        assert model.slack.sum() <= 1.5 * Forward(graph, CPU).models(inputs, 100).slack.sum() + 1e-12


@pytest.mark.parametrize("seed", range(12))
def test_models_cover_their_rounding_where_nothing_else_is_slack(seed):
    random = np.random.default_rng(seed)
    weights = [
        random.normal(size=shape) * 10.0 ** random.integers(-2, 3, shape)
        for shape in ((6, 2), (6, 6), (1, 6))
    ]
    biases, functions = [np.full(6, 1e4), np.full(6, 1e8)], ["relu" if seed % 2 else None] * 2 + [None]
    lower, upper = np.sort(random.normal(size=(2, 2)), axis=0)
    level = amite.Network(weights, [*biases, None], functions)(lower[None])[0]
    net = amite.Network(weights, [*biases, -level], functions)
    assert_model_holds(net._graph, lambda point: outputs(net, point), lower, upper if seed < 6 else lower, 1)


def tangled_graph(random, inputs, scales):
    """Paths that split and meet, with every kind of step and of error that a graph may have."""
    start = Input(inputs)

    def numbers(*shape):
        return random.normal(size=shape) * 10.0 ** random.choice(scales)

    nodes = [start, affine(start, numbers(2, inputs), numbers(2))]
    for _ in range(random.integers(1, 8)):
        last, other = nodes[-1], nodes[random.integers(1, len(nodes))]
        activation, kind = ACTIVATIONS[random.choice(list(SHAPES))], random.integers(5)
        if kind < 2:
            nodes.append(apply(activation, last))
        elif kind == 2:
            nodes.append(Change((other, last, apply(activation, other)), 2, activation))
        else:
            terms = [(last, numbers(*[2] * (kind - 2))), (other, numbers(2)), (start, numbers(2, inputs))]
            errors = [
                {},
                {"weight_error": 0.01, "bias_error": 0.01},
                {"doubts": ((0, abs(numbers(2, 2))), (0, abs(numbers(2))))},
            ]
            nodes.append(combination(terms[: random.integers(1, 4)], numbers(2), **random.choice(errors)))
    return Graph(start, nodes[-1])


def values_at(graph, point, random):
    """With each error that a map stands for at one of its extremes."""

    def rule(node, *sources):
        if not isinstance(node, Affine):
            function = np.vectorize(FORMULAS[node.activation.name])
            return function(sources[0] + sources[1]) - sources[2] if len(sources) > 1 else function(*sources)
        pairs = list(zip(map(dense, node.weights), sources, strict=True))
        error = sum(abs(weight) @ abs(source) * node.weight_error for weight, source in pairs)
        error = error + node.bias_error + sum(dense(doubt) @ abs(sources[at]) for at, doubt in node.doubts)
        return (
            sum(weight @ source for weight, source in pairs) + node.bias + error * random.choice([-1, 1], 2)
        )

    return graph.walk(np.array([arb(float(x)) for x in point]), rule)


@pytest.mark.parametrize("scales", [[0], [-1, 0, 1], [-320, -160, -9, 0, 9, 40]])
def test_models_of_tangled_graphs_hold(scales):
    for seed in range(150):
        random = np.random.default_rng(seed)
        inputs, order = random.integers(1, 3, 2).tolist()
        graph, middle = tangled_graph(random, inputs, scales), random.normal(size=inputs)
        radius = random.choice([0, 1e-12, 1e-3, 0.03, 0.3, 3])
        function = functools.partial(values_at, graph, random=random)
        assert_model_holds(graph, function, middle - radius, middle + radius, order)


def test_an_input_that_is_no_variable_is_still_covered():
    net, basis, ones = random_network([2, 1], [None]), get_basis(1, 1, CPU), np.ones((1, 2))
    inputs = TaylorModel.of_boxes(basis, Interval(np, -ones, ones), np.array([[1.0, 0.0]]))
    model = CompiledWalk(kernel.walk, net._graph, basis, False).models(inputs, lambda: False, Record())
    assert np.allclose(model.slack, abs(net.layers[0].matrix[0, 1]))


def test_a_subnormal_input_times_huge_weights():
    net, point = amite.Network([[[1e200 / 3, -1e200 / 7]]], None, [None]), np.array([3e-320, 7e-320])
    assert_model_holds(net._graph, lambda point: outputs(net, point), point, point, 1)


def test_errors_cancel_where_paths_meet():
    start = Input(1)
    bent = apply(tanh_activation, start)
    graph = Graph(
        start, combination([(affine(bent, np.array([[2.0], [1.0]])), np.array([[1.0, -1.0]])), (bent, -1)])
    )
    assert walked(graph, -np.ones((1, 1)), np.ones((1, 1)), 1)[1].slack < 1e-14


def test_errors_add_up_where_a_map_takes_one_source_twice():
    start, ones = Input(1), np.ones((1, 1))
    bent = apply(relu, start)
    graph = Graph(start, combination([(bent, ones), (bent, 2 * ones)]))
    assert np.allclose(walked(graph, -ones, ones, 1)[1].slack, 0.75)


@pytest.mark.parametrize(
    "errors", [{"weight_error": 0.1}, {"bias_error": 0.6}, {"doubts": ((0, np.array([0.2])),)}]
)
def test_the_errors_that_a_map_stands_for_are_covered(errors):
    start, point = Input(1), np.array([[3.0]])
    model = walked(Graph(start, affine(start, 2.0, **errors)), point, point, 1)[1]
    assert np.allclose([model.known.lower, model.known.upper, model.slack], [[[5.4]], [[6.6]], [[0.6]]])


def test_given_ranges_restrict_a_box_and_are_recorded():
    start = Input(1)
    kink = apply(relu, affine(start, 1.0))
    record = Record({kink: Interval(np, np.array([[0.0], [-np.inf], [2.0]]), np.full((3, 1), np.inf))})
    model = walked(Graph(start, kink), -np.ones((3, 1)), np.ones((3, 1)), 1, record)[1]
    assert np.allclose(model.slack[:2, 0], [0, 0.25])
    assert np.allclose(record.ranges[kink].lower[:, 0], [0, -1, 2]) and np.allclose(
        record.ranges[kink].upper, 1
    )


@pytest.mark.parametrize("name", ["relu", "tanh"])
@pytest.mark.parametrize("huge", [1e20, 1e300])
def test_overflow_leaves_only_that_box_unbounded(name, huge):
    net, upper = amite.Network([[[1e90], [-1e90]], [[1.0, 1.0]]], None, name), np.array([[1.0], [huge]])
    bounds = walked(net._graph, -upper, upper, 2)[1].bounds
    assert np.isfinite(bounds.upper[0, 0]) and (bounds.lower[1, 0], bounds.upper[1, 0]) == (-np.inf, np.inf)


@settings(max_examples=80)
@given(hard_problems(), st.sampled_from(list(SHAPES)), st.sampled_from([None, 1e-15, 1e-4, 0.5]))
def test_searches_are_sound(problem, name, noise):
    net, lower, upper = problem
    net = amite.Network(*([getattr(each, part) for each in net.layers] for part in ("matrix", "bias")), name)
    other = noise and changed(net, lambda values: values * (1 + noise * np.sin(values % 1 * 1e3)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(switch, "WORTH_LOADING", 0)
        patch.setattr(switch, "_MOST_LOOSENESS", 1e300)
        patch.setattr("amite_core.bounding.problem.order_for", lambda *_: 2)
        options = {"rtol": 0, "atol": 0, "timeout": None, "stop": after(60)}
        bound = (
            amite.bound_difference(net, other, lower, upper, **options)
            if other
            else amite.bound_range(net, lower, upper, **options)
        )
    assert_contains(bound, probes(bound, lower, upper), net, other)


@pytest.mark.parametrize("inputs", [4, 13])
def test_a_long_search_is_handed_over_and_repeats_on_any_number_of_threads(
    inputs, monkeypatch, compiled_boxes
):
    monkeypatch.setattr(switch, "WORTH_LOADING", 1e5)
    net, ones = random_network([inputs, 12, 12, 1], "relu", gain=2.0), np.ones(inputs)
    bounds = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            bounds.append(amite.bound_range(net, -ones, ones, timeout=None))
    assert sum(compiled_boxes) > bounds[0].boxes and bounds[0].converged
    assert (bounds[0].boxes, bounds[0].lower, bounds[0].upper) == (
        bounds[1].boxes,
        bounds[1].lower,
        bounds[1].upper,
    )
    assert_contains(bounds[0], probes(bounds[0], -ones, ones), net)


def test_only_requirements_gain_from_the_work_of_earlier_ones(monkeypatch, compiled_boxes):
    monkeypatch.setattr(switch, "WORTH_LOADING", 5e5)
    monkeypatch.setattr(switch, "_WORTH_A_TRIAL", 0)
    monkeypatch.setattr(switch.Switch, "pooled_work", 0)
    net = random_network([4, 12, 12, 1], "relu")
    top = amite.bound_range(net, -0.3, 0.3).upper[0]
    assert amite.verify(net, f"y0 <= {top + 0.01}", -0.3, 0.3).verdict == "holds" and compiled_boxes == []
    assert 0 < switch.Switch.pooled_work < 5e5
    switch.Switch.pooled_work = 5e5
    assert amite.bound_range(net, -0.3, 0.3).upper[0] == top and compiled_boxes == []
    assert amite.verify(net, f"y0 <= {top + 0.01}", -0.3, 0.3).verdict == "holds" and compiled_boxes


def test_a_short_search_or_another_activation_stays_with_arrays(monkeypatch, compiled_boxes):
    assert amite.bound_range(random_network([4, 12, 12, 1], "tanh"), -1, 1).converged
    monkeypatch.setattr(switch, "WORTH_LOADING", 0)
    assert amite.bound_range(random_network([4, 12, 12, 1], "gelu"), -1, 1).converged
    assert compiled_boxes == []


def test_a_search_stays_with_arrays_where_they_are_tighter(monkeypatch, compiled_boxes):
    monkeypatch.setattr(switch, "WORTH_LOADING", 0)
    unlike = [random_network([4, 8, 8, 1], "tanh", seed=seed, gain=2.0) for seed in (0, 1)]
    bound = amite.bound_difference(*unlike, -1, 1, timeout=None)
    assert bound.converged and 0 < sum(compiled_boxes) < bound.boxes / 2


def test_the_kernel_is_not_loaded_when_time_is_short_but_is_used_if_it_is_there(monkeypatch, compiled_boxes):
    monkeypatch.setattr(switch, "WORTH_LOADING", 0)
    monkeypatch.setattr(switch, "_LONGEST_LOADING", 100)
    monkeypatch.setattr(loading, "_LOADERS", {})
    used = []
    for timeout in (99, 200, 99):
        compiled_boxes.clear()
        amite.bound_range(random_network([4, 6, 1], "relu"), -1, 1, timeout=timeout)
        used.append(bool(compiled_boxes))
    assert used == [False, True, True]


@pytest.mark.parametrize("calls", range(40, 200, 16))
def test_a_search_that_is_stopped_among_its_threads_is_sound(calls, monkeypatch):
    monkeypatch.setattr(switch, "WORTH_LOADING", 0)
    net, ones = random_network([4, 24, 24, 1], "relu", gain=3.0), np.ones(4)
    with threadpool_limits(2):
        bound = amite.bound_range(net, -ones, ones, rtol=0, atol=0, stop=after(calls // 4))
    assert bound.status == "interrupted"
    assert_contains(bound, probes(bound, -ones, ones), net)


def test_a_graph_whose_models_would_fill_the_memory_stays_with_arrays():
    shallow, deep = (random_network([2, *[32] * layers, 1], "relu")._graph for layers in (20, 400))
    assert can_compile(shallow, get_basis(2, 1, CPU)) and not can_compile(deep, get_basis(2, 1, CPU))


@dataclasses.dataclass
class Builder:
    options: dict
    status: int | None = None

    def poll(self):
        return self.status


@pytest.fixture
def builders(monkeypatch):
    """Lists the processes that are started to compile the kernel."""
    started = []
    monkeypatch.setattr(
        loading.subprocess, "Popen", lambda _, **options: started.append(Builder(options)) or started[-1]
    )
    return started


@pytest.fixture
def uncached(monkeypatch, builders):
    """As after a change to the source."""
    monkeypatch.setattr(kernel, "walk", kernel._kernel(kernel.SOURCE + 1))
    return builders


def test_a_changed_source_is_compiled_elsewhere_and_never_waited_for(uncached, monkeypatch):
    load = loading.Loader()
    assert load() is None and load() is None and len(uncached) == 1 and not kernel.walk.signatures
    uncached[0].status = 0
    monkeypatch.undo()
    assert load() is kernel.walk


def test_a_failed_compilation_is_reported_once(uncached):
    load = loading.Loader()
    load()
    uncached[0].status = 1
    with pytest.warns(UserWarning, match="long searches will be slower") as warned:
        assert load() is None and load() is None
    assert len(warned) == len(uncached) == 1


def test_the_builder_is_spared_ctrl_c_and_finds_the_package(uncached, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, Path("elsewhere")])
    loading.Loader()()
    assert uncached[0].options["start_new_session"]
    assert uncached[0].options["env"]["PYTHONPATH"].split(os.pathsep) == list(map(str, sys.path))


@pytest.mark.filterwarnings("error")
def test_a_forked_process_does_not_take_its_parents_builder_for_a_failure(uncached, monkeypatch):
    monkeypatch.setattr(loading, "_LOADERS", {})
    loading.ready_kernel()
    uncached[0].status = 0  # What polling another's child gives.
    monkeypatch.setattr(os, "getpid", lambda: -1)
    assert loading.ready_kernel() is None and len(uncached) == 2


@pytest.mark.parametrize(
    "damage", [lambda code: code[:1000], lambda code: code[:999] + bytes(99) + code[1098:]]
)
def test_a_damaged_cache_is_never_run_and_is_replaced(damage, builders, monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "_FOLDER", shutil.copytree(cache._FOLDER, tmp_path / "cache"))
    assert cache.read() is kernel.walk
    code = next(cache._FOLDER.glob("kernel.*.nbc"))
    code.write_bytes(damage(code.read_bytes()))
    assert loading.Loader()() is None and len(builders) == 1
    cache.fill()
    assert not code.exists() and cache.read() is kernel.walk


def test_a_search_goes_on_where_numba_cannot_be_imported(monkeypatch, compiled_boxes):
    monkeypatch.setattr(switch, "WORTH_LOADING", 0)
    for name in [name for name in sys.modules if name.split(".")[0] == "numba"]:
        monkeypatch.setitem(sys.modules, name, None)
    # The search imports the module afresh, and both references to it are put back afterwards.
    monkeypatch.delitem(sys.modules, loading.__name__)
    monkeypatch.delattr(sys.modules[loading.__package__], "loading")
    with pytest.warns(UserWarning, match="long searches will be slower"):
        assert amite.bound_range(random_network([4, 6, 1], "relu"), -1, 1).converged
    assert compiled_boxes == []


@pytest.mark.filterwarnings("error")
def test_nothing_is_said_or_started_where_numba_is_turned_off(builders, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    assert loading.Loader()() is None and builders == []


def test_a_kernel_from_other_source_is_refused(monkeypatch):
    monkeypatch.setattr(kernel, "SOURCE", 1)
    with pytest.warns(UserWarning, match="another version"):
        assert loading.Loader()() is None
