"""Closed loops against known solutions, mpmath's trajectories and exact fractions."""

import itertools
import math
import time
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import pytest
from runner_project import run_cells

import amite_core as amite
from amite_core.arithmetic.backend import CPU
from amite_core.arithmetic.intervals import Interval
from amite_core.bounding.models.basis import get_basis
from amite_core.bounding.models.symbols import Symbols
from amite_core.bounding.models.taylor_model import TaylorModel
from amite_core.closed_loop.api import reach
from amite_core.closed_loop.flow import _enclosed
from amite_core.closed_loop.models import merged
from amite_core.closed_loop.series import Series
from amite_core.closed_loop.system import read_system
from amite_core.networks.evaluation import in_floats
from amite_core.requirements.expressions import FUNCTIONS

ROOT = Path(__file__).parents[1]
NEGATE = amite.Network([[[-1.0]]])


def problem(plant, initial, require=None, period=0.5, steps=2, key="derivatives", **more):
    """The control is u = −x unless ``more`` says otherwise."""
    require = require or {"inside": {"x": [-1e6, 1e6]}}
    loop = {"controller": NEGATE, "inputs": ["x"], "controls": {"u": "y0"}, key: plant, "initial": initial}
    return loop | {"period": period, "steps": steps, "require": [require]} | more


def rotation(require, **more):
    """x = sin t and v = cos t, sampled at t = 0, 1 and 2."""
    return problem({"x": "v", "v": "-x"}, {"x": 0, "v": 1}, require, period=1, **more)


def assert_contains(result, solution, looks=4):
    """``solution(t)`` lists the exact states."""
    for step, (start, end) in enumerate(itertools.pairwise(result.times.tolist())):
        for look in range(looks + 1):
            states = solution(start + (mpmath.mpf(end) - start) * look / looks)
            ranges = [(result.tube_lower[step], result.tube_upper[step])]
            if look == looks:
                ranges.append((result.lower[step + 1], result.upper[step + 1]))
            for lower, upper in ranges:
                assert all(
                    a <= x <= b for a, x, b in zip(lower.tolist(), states, upper.tolist(), strict=True)
                )


def one_step(plant, lower, upper, order, length, beside="0"):
    system = read_system(problem({"x": plant, "z": beside}, {"x": 0, "z": 0}, period=1))
    box = Interval(CPU.xp, np.array([[lower, 0.0, 0.0]]), np.array([[upper, 0.0, 0.0]]))
    start, graphs = TaylorModel.of_boxes(get_basis(1, 3, CPU), box, np.eye(1, 3)), Series(system)[order]
    with np.errstate(all="ignore"):
        return _enclosed(graphs.polynomial.models(start, 0), graphs.last, order, length)


KNOWN = {
    "x*x": lambda x, t: x / (1 - x * t),
    "-x**3": lambda x, t: x / mpmath.sqrt(1 + 2 * x * x * t),
    "1/x": lambda x, t: mpmath.sqrt(x * x + 2 * t),
    "exp(-x)": lambda x, t: mpmath.log(mpmath.exp(x) + t),
    "sin(x)": lambda x, t: 2 * mpmath.atan(mpmath.tan(x / 2) * mpmath.exp(t)),
    "-30*x": lambda x, t: x * mpmath.exp(-30 * t),
    # It passes the kink at 0.25, and goes on as it came.
    "-1 - abs(x - 0.25)": lambda x, t: (
        0.25 + mpmath.sign(s := mpmath.log(x + 0.75) - t) * mpmath.expm1(abs(s))
    ),
}


@pytest.mark.parametrize("plant", KNOWN)
@pytest.mark.parametrize("ends", [(0.5, 0.5), (0.375, 0.5)])
def test_ranges_hold_known_solutions_tightly(plant, ends):
    result = reach(problem({"x": plant}, {"x": ends}))
    assert (result.verdict, result.boxes) == ("holds", 1)
    with mpmath.workdps(40):
        for start in ends:
            assert_contains(result, lambda t, start=start: [KNOWN[plant](mpmath.mpf(start), t)])
        low, high = (float(KNOWN[plant](mpmath.mpf(start), 1)) for start in ends)
    assert result.upper[-1, 0] - result.lower[-1, 0] < 1.3 * (high - low) + 0.01


@pytest.mark.parametrize("order", range(5))
def test_the_remainder_covers_a_long_step_of_any_order(order):
    step, exact = one_step("x*x", 0.5, 0.5, order, 0.25), lambda t: 1 / (2 - t)
    assert step.valid.all()
    for start, end in [(0, 2), (1, 1), (3, 4), (4, 4)]:
        start, end = Fraction(start, 16), Fraction(end, 16)
        bounds = step.during(start, end, [0]).bounds
        assert float(bounds.lower[0, 0]) <= exact(start) <= exact(end) <= float(bounds.upper[0, 0])
    assert float(step.end().bounds.lower[0, 0]) <= exact(end) <= float(step.end().bounds.upper[0, 0])


@pytest.mark.parametrize("order", range(4))
def test_no_step_passes_a_pole_and_only_low_orders_a_kink(order):
    assert not one_step("x*x", 1.0, 1.0, order, 1.0).valid.any()
    assert not one_step("-1/x", 0.5, 0.5, order, 0.25).valid.any()
    assert not one_step("log(x)", -2.0, -1.0, order, 2.0**-8).valid.any()
    assert one_step("1 + relu(x)", -0.01, -0.01, order, 0.0625).valid.all() == (order < 2)
    # Here the kink's terms cancel in the fourth derivative.
    assert one_step("1", -0.01, -0.01, order, 0.0625, "relu(x)*exp(-x/3)").valid.all() == (order < 2)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_of_the_parser_has_its_derivatives(name):
    exact = {
        "sigmoid": lambda x: 1 / (1 + mpmath.exp(-x)),
        "softplus": lambda x: mpmath.log1p(mpmath.exp(x)),
        "pow": lambda x: x ** (mpmath.mpf(1) / 3),
        **dict.fromkeys(("relu", "abs", "max"), lambda x: x),
        **dict.fromkeys(("min", "clip"), lambda x: mpmath.mpf(1) / 3),
    }.get(name) or getattr(mpmath, name)
    arguments = "x, 0, 1/3" if name == "clip" else "x" if FUNCTIONS[name][0] == 1 else "x, 1/3"
    system = read_system(problem({"x": "1", "z": f"{name}({arguments})"}, {"x": 0, "z": 0}, period=1))
    found = in_floats(Series(system)[4].polynomial.graph, np.array([[0.7, 0, 0]]))[0, 4::3]
    expected = [float(each) / k for k, each in enumerate(mpmath.taylor(exact, 0.7, 3), start=1)]
    assert found == pytest.approx(expected, abs=1e-12)


def test_a_network_and_a_parameter_against_high_precision_trajectories():
    weights = np.random.default_rng(1).normal(size=(2, 4, 2))
    network = amite.Network([weights[0], weights[1].T[:1]], activations="tanh")
    plant, initial = {"x": "v", "v": "u - p*sin(x) - v*v/4"}, {"x": [0.5, 0.625], "v": [0, 0.125]}
    loop = {"controller": network, "inputs": ["x", "2*v"], "parameters": {"p": [1, 1.125]}}
    result = reach(problem(plant, initial, period=0.25, steps=3, **loop))
    assert result.verdict == "holds" and (result.upper - result.lower).max() < 0.3
    with mpmath.workdps(20):
        for *state, p in [(0.5, 0, 1.125), (0.625, 0.125, 1)]:
            periods = []
            for _ in range(3):
                hidden = [mpmath.tanh(a * state[0] + b * 2 * state[1]) for a, b in weights[0].tolist()]
                u = mpmath.fdot(hidden, weights[1].T[0].tolist())
                rates = lambda t, s, u=u, p=p: [s[1], u - p * mpmath.sin(s[0]) - s[1] ** 2 / 4]  # noqa: E731
                periods.append(mpmath.odefun(rates, 0, state))
                state = periods[-1](0.25)
            assert_contains(result, lambda t, f=periods: f[k := min(int(4 * t), 2)](t - k / 4))


def test_discrete_time_and_decimals_are_exact():
    result = reach(problem({"x": "x + 0.1*u + p"}, {"x": "0.1"}, key="next", steps=30, parameters={"p": 0.3}))
    x = Fraction(1, 10)
    for lower, upper in zip(result.lower[:, 0].tolist(), result.upper[:, 0].tolist(), strict=True):
        assert lower < x < upper < lower + 1e-11
        x = x * Fraction(9, 10) + Fraction(3, 10)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("most", [1, 5])
def test_merged_symbols_reach_as_far_in_every_direction(seed, most):
    random = np.random.default_rng(seed)
    # Parallel rows lose nothing in merging, so there only the rounding terms are to spare.
    rows = (
        random.normal(size=(most + 1 + seed // 4, 1, 3 if seed % 2 else 1))
        * random.normal(size=3)
        * [1, 1e6, 1e-6]
    )
    zero = np.zeros((1, 3))
    known = Interval.entire(CPU.xp, zero)
    model = TaylorModel(get_basis(0, 1, CPU), zero[None], Symbols.fresh(CPU, rows), zero, known)
    found = merged(model, most)
    assert len(found.symbols) == most
    exact = np.vectorize(Fraction)
    across = np.cross(exact(found.symbols.coefficients[0]), exact(np.eye(3)))
    for direction in [*across, *exact(np.vstack([np.eye(3), random.normal(size=(5, 3))]))]:
        reached = abs(exact(found.symbols.coefficients) @ direction).sum() + exact(found.remainder) @ abs(
            direction
        )
        assert abs(exact(rows) @ direction).sum() <= reached


def test_errors_do_not_wrap_in_a_long_rotation():
    plant = {"x": "0.6*x - 0.8*v + 0.001*sin(50*x)", "v": "0.8*x + 0.6*v"}
    result = reach(problem(plant, {"x": [-1, 1], "v": [-1, 1]}, key="next", steps=150))
    assert result.boxes == 1 and result.upper[-1].max() < math.sqrt(2) + 150 * 0.001


@pytest.mark.parametrize(
    ("require", "verdict"),
    [
        ({"inside": {"x": [None, 1.0001]}}, "holds"),
        ({"inside": {"x": [None, 0.9999]}}, "violated"),
        ({"inside": {"x": [None, 0.95]}, "during": [0, 1.25]}, "holds"),
        ({"inside": {"x": [None, 0.95]}, "during": [0, 1.254]}, "violated"),
        ({"inside": {"x": [0.479, 0.48]}, "during": [0.5, 0.5]}, "holds"),
        ({"inside": {"x": [0.48, 1]}, "during": [0.5, 1]}, "violated"),
        ({"outside": {"x": [0.5, 0.7], "v": [0.5, 0.71]}}, "holds"),
        ({"outside": {"x": [0.5, 0.71], "v": [0.5, 0.72]}}, "violated"),
        ({"always": "0.99 < x**2 + v**2 < 1.01"}, "holds"),
        ({"always": "x*v <= 0.499"}, "violated"),
        ({"always": "x < 0.5 or v < 0.87"}, "holds"),
        # The control is −sin 1 from t = 1 until just before t = 2, and then −sin 2.
        ({"inside": {"u": [-0.85, -0.84]}, "during": [1, 1.99]}, "holds"),
        ({"inside": {"u": [-0.85, -0.84]}, "during": [1, 2]}, "violated"),
    ],
)
def test_requirements_hold_between_samples_and_only_during_their_times(require, verdict):
    assert reach(rotation(require)).verdict == verdict


def test_a_box_is_split_and_the_pieces_cover_it():
    result = reach(
        problem({"x": "sin(5*x) + x*x"}, {"x": [-1, 1]}, {"always": "x < 1.2"}, steps=1, key="next")
    )
    values = [math.sin(5 * x) + x * x for x in np.linspace(-1, 1, 2001)]
    assert result.verdict == "violated" and max(values) > 1.2
    require = {"inside": {"x": [min(values) - 0.001, max(values) + 0.001]}, "during": [0.5, 0.5]}
    lines = []
    result = reach(
        problem({"x": "sin(5*x) + x*x"}, {"x": [-1, 1]}, require, steps=1, key="next"), progress=lines.append
    )
    assert result.verdict == "holds" and result.boxes > 1 and "initial box is proved" in lines[0]
    assert min(values) - 0.001 < result.lower[1, 0] <= min(values) < max(values) <= result.upper[1, 0]


def test_many_pieces_are_joined():
    result = reach(
        problem(
            {"x": "sin(40*x)**2 + cos(40*x)**2"}, {"x": [-1, 1]}, {"always": "x < 1.01"}, steps=1, key="next"
        )
    )
    assert result.verdict == "holds" and result.boxes > 32
    assert result.lower[:, 0].max() <= 1 <= result.upper[:, 0].min() and result.lower[0, 0] == -1


def test_a_violation_too_narrow_to_sample_is_found():
    require = {"outside": {"x": [0.617, 0.617001]}, "during": [1, 1]}
    result = reach(problem({"x": "u"}, {"x": [1, 4]}, require))
    assert result.verdict == "violated" and result.failure_time == 1
    assert Fraction("0.617") < Fraction(result.counterexample[0]) / 4 < Fraction("0.617001")


def test_a_counterexample_is_inside_the_exact_box():
    result = reach(problem({"x": "1"}, {"x": [0, 0.1]}, {"always": "x < 1.09999"}))
    assert result.verdict == "violated" and Fraction("0.09999") < result.counterexample[0] < Fraction("0.1")
    # The float64 nearest to 0.1 is above this limit, though no state is.
    assert reach(problem({"x": "0"}, {"x": [0, 0.1]}, {"always": "x <= 0.1"})).verdict == "undecided"


@pytest.mark.parametrize(
    ("plant", "initial", "words", "when"),
    [
        ("x*x", [2, 2.1], "escapes to infinity", (0.47, 0.5)),
        ("1/x", [-1, 1], "1/x may be undefined", (0, 0)),
        ("sqrt(x - 2)", [0, 1], "sqrt(x - 2) may be undefined", (0, 0)),
    ],
)
def test_undecided_says_when_and_why(plant, initial, words, when):
    result = reach(problem({"x": plant}, {"x": initial}, {"inside": {"x": [-9, None]}, "during": [1, 1]}))
    assert (result.verdict, result.status) == ("undecided", "stalled") and words in str(result)
    assert when[0] <= result.failure_time <= when[1] and np.isinf(result.upper[-1]).all()


def test_a_blow_up_after_the_last_requirement_only_ends_the_ranges():
    result = reach(problem({"x": "x*x"}, {"x": 1.5}, {"always": "x < 7", "during": [0, 0.5]}))
    assert result.verdict == "holds" and np.isinf(result.upper[2, 0]) and "ranges are infinite" in str(result)


@pytest.mark.parametrize("arithmetic", ["real", "ap_fixed<16,4>"])
def test_a_loop_at_rest_is_proved(arithmetic):
    loop = problem({"x": "sin(x) + 2*u"}, {"x": 0}, {"inside": {"x": [-0.01, 0.01]}})
    assert reach(loop, arithmetic=arithmetic).verdict == "holds"


def test_a_constant_needs_no_slope():
    result = reach(problem({"x": "1 + sqrt(1 - 1**2)"}, {"x": 0}))
    assert result.verdict == "holds" and result.lower[-1, 0] <= 1 <= result.upper[-1, 0] < 1.001


def test_timeout_and_stop_leave_proved_ranges():
    long = problem({"x": "u"}, {"x": [1, 2]}, steps=100_000)
    start = time.perf_counter()
    assert reach(long, 0.05).status == "timeout" and time.perf_counter() < start + 10
    whole = itertools.count()
    reach(short := long | {"steps": 20}, stop=lambda: next(whole) < 0)
    left = itertools.count(next(whole) - 20, -1)
    result = reach(short, stop=lambda: next(left) < 0)
    assert (result.verdict, result.status) == ("undecided", "interrupted") and "interrupted" in result.reason
    assert (result.lower[:, 0] <= 0.5 ** np.arange(21)).all() and (
        result.upper[:, 0] >= 2 * 0.5 ** np.arange(21)
    ).all()
    assert np.isfinite(result.upper[5, 0]) and np.isinf(result.upper[-1, 0])


def test_a_device_is_covered_with_its_rounding():
    loop = problem({"x": "u"}, {"x": [1, 1.5]}, {"inside": {"x": [-1e-4, 1e-4]}, "during": [8, 8]}, steps=16)
    device = NEGATE.with_arithmetic("ap_fixed<8,3>")
    assert reach(loop).verdict == "holds"
    result = reach(loop | {"controller": device})
    assert result.verdict != "holds" and result.arithmetic == device.arithmetic
    assert set(device._notes) <= set(result.notes)
    x = np.linspace(1, 1.5, 101)[:, None]
    for lower, upper in zip(result.lower, result.upper, strict=True):
        assert lower <= x.min() and x.max() <= upper < np.inf
        x = x + 0.5 * device(x)
    loop["require"][0]["inside"]["x"] = [-0.2, 0.2]
    assert reach(loop, arithmetic="ap_fixed<8,3>").verdict == "holds"
    assert "may overflow" in reach(loop | {"initial": {"x": [1, 20]}, "controller": device}).reason


def test_the_controller_is_audited_on_the_inputs_it_meets():
    network, met = amite.Network([[[-1.0]]]), []
    network._audit = met.append
    reach(problem({"x": "u"}, {"x": 1}, controller=network, inputs=["3*x"]))
    assert set(np.vstack(met).ravel().round(9)) == {3, -1.5, 0.75}


def test_the_notebook_proves_the_pendulum_and_finds_where_it_falls(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_cells(ROOT / "notebooks" / "closed_loop.ipynb", {})
    assert [names[each].verdict for each in ("result", "on_device", "fallen")] == [
        "holds",
        "holds",
        "violated",
    ]


def test_published_problems(capsys):
    from benchmarks.closed_loop import DEFAULT_FOLDER, main

    if not DEFAULT_FOLDER.is_dir():
        pytest.skip("the third-party problems are not beside this checkout")
    assert main(["--match", "single_pendulum", "b5_sigmoid"]) == 0
    assert "2 of 2 decided, 0 wrong" in capsys.readouterr().out
