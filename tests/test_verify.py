"""Verdicts on requirements, against exact fractions and onnxruntime."""

import itertools
import math
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st

import amite_core as amite
from amite_core.bounding.decisions import Decision
from amite_core.requirements import turns
from amite_core.requirements.api import verify

CONTROLLER = Path(__file__).parents[1] / "examples" / "controller.onnx"
# y0 = x0 and y1 = x1
IDENTITY = amite.Network([np.eye(2)])
# y0 = |x0| + |x1| and y1 = x0 − x1
DIAMOND = amite.Network([[[1, 0], [-1, 0], [0, 1], [0, -1]], [[1, 1, 1, 1], [1, -1, -1, 1]]], None, "relu")


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        ("y0 <= 2.01", "holds"),
        ("y0 <= 1.99", "violated"),
        ("y0 - y1 >= -0.01", "holds"),
        ("-0.1 < y[0] < 2.1 and abs(Y_1) <= 2.1", "holds"),
        ("y0 <= 2.1 and y1 <= 1.9", "violated"),
        ("y0 >= 0.25 or abs(y1) <= 1.5", "holds"),
        ("y0 >= 0.5 or abs(y1) <= 0.49", "violated"),
        ("x0 >= 0 and x1 >= 0 implies y1 <= 1.01", "holds"),
        ("y0**2 >= x0**2 + x1**2 - 0.1", "holds"),
        ("y0 <= sqrt(2) * sqrt(x0^2 + x1^2) - 0.01", "violated"),
        ("y0 < 2", "violated"),
        ("y0 != 2", "violated"),
    ],
)
def test_typed_requirements(text, verdict):
    assert verify(DIAMOND, text, -1, 1, timeout=5).verdict == verdict


CONJUNCTIONS = ["y0 >= 0.5 or abs(y1) <= 0.51", "x0 + x1 >= 1.5 implies y0 >= 1.49"]


@pytest.mark.parametrize("text", CONJUNCTIONS)
def test_rows_that_are_impossible_only_together(text):
    assert verify(DIAMOND, text, -1, 1, timeout=1).verdict == "holds"


@given(
    st.lists(st.lists(st.tuples(*[st.integers(-3, 3)] * 3), min_size=1, max_size=2), min_size=1, max_size=3)
)
def test_random_requirements_against_exact_values(groups):
    """A verdict of "holds" must survive a grid, and a counterexample must fail in fractions."""
    text = " or ".join(" and ".join(f"{a}*y0 + {b}*x1 + {c}.13 > 0" for a, b, c in each) for each in groups)

    def met(x0, x1):
        margins = [
            [a * (abs(x0) + abs(x1)) + b * x1 + Fraction(f"{c}.13") for a, b, c in each] for each in groups
        ]
        return any(min(each) > 0 for each in margins)

    result = verify(DIAMOND, text, -1, 1, timeout=0.3)
    if result.verdict == "holds":
        assert all(
            met(*point) for point in itertools.product([Fraction(k, 4) for k in range(-4, 5)], repeat=2)
        )
    elif result.verdict == "violated":
        assert abs(result.counterexample).max() <= 1 and not met(*map(Fraction, result.counterexample))


def test_a_constant_means_its_decimal():
    """The float64 0.1 is above one tenth, and the float64 0.3 is below three tenths."""
    assert verify(IDENTITY, "x0 + 0*y0 <= 0.1", 0, 0.1).verdict == "violated"
    assert verify(IDENTITY, "x0 < 0.3", 0, 0.3).verdict == "holds"
    assert verify(IDENTITY, "y0 <= 0.1", 0, 0.1, timeout=0.1).verdict != "holds"
    assert verify(IDENTITY, "y0 < 0.3", 0, 0.3, timeout=0.1).verdict != "violated"


def test_a_saturated_output_is_held_to_the_decimal():
    """The output comes within 1e-80 of the float64 0.1, which is above one tenth."""
    network = amite.Network([[[100.0]], [[0.1]]], None, "tanh")
    assert verify(network, f"-5.1 <= y <= {0.1:.60f}", -1, 1).verdict == "holds"
    assert verify(network, "-5.1 <= y <= 0.1", -1, 1, timeout=0.1).verdict != "holds"


@pytest.mark.parametrize("text", ["relu({}) > 0", "abs({}) > 0", "({})**2 > 0"])
def test_a_strict_inequality_is_searched_where_its_bound_is_exactly_zero(text):
    margin = "100 * (y0 - abs(y1)) + 1"
    assert verify(DIAMOND, text.format(margin), -1, 1, timeout=5).verdict == "holds"


@pytest.mark.filterwarnings("error")
def test_a_neuron_may_overflow_at_a_counterexample():
    result = verify(amite.Network([[[1e308]]], None, ["tanh"]), "y <= 0.5", 2, 3)
    assert result.verdict == "violated" and result.outputs[0] == 1


def test_a_counterexample_lies_in_the_exact_box():
    result = verify(IDENTITY, "0.3 < x0 <= 0.4 and 0 <= x1 <= 0.1 implies y0 - y1 > 0.200001")
    x0, x1 = map(Fraction, result.counterexample)
    assert Fraction("0.3") < x0 and x1 <= Fraction("0.1") and x0 - x1 <= Fraction("0.200001")
    # Only the float above one tenth, which the proof's box holds, fails this one.
    text = "0 <= x0 <= 0.1 and x1 == 0 implies 3*y0 - 2*x0 <= 0.1"
    assert verify(IDENTITY, text, timeout=0.1).verdict != "violated"


def test_an_input_fixed_at_a_decimal_that_is_no_float():
    result = verify(IDENTITY, "x0 == 0.1 and 0 <= x1 <= 1 implies y0 + y1 <= 1")
    assert result.verdict == "violated" and result.counterexample[0] == 0.1
    assert verify(IDENTITY, "x0 == 0.1 and 0 <= x1 <= 1 implies y0 + y1 <= 1.1001").verdict == "holds"
    # The nearest float fails this, but the input that is meant does not.
    shifted = amite.Network([[[1.0]]], [[-0.1]])
    assert verify(shifted, "x == 0.1 implies y < 0", timeout=0.1).verdict != "violated"


def test_a_counterexample_fails_in_onnxruntime_too():
    network = amite.load_network(CONTROLLER)
    session = onnxruntime.InferenceSession(CONTROLLER.read_bytes())
    top = amite.bound_range(network, -0.1, 0.1).attained_upper[0]
    for limit in (top - 1e-4, top - 0.1):
        result = verify(network, f"y0 <= {limit}", -0.1, 0.1)
        point = result.counterexample.astype(np.float32)
        assert (
            result.in_float32
            and (point == result.counterexample).all()
            and abs(result.counterexample).max() <= 0.1
        )
        assert session.run(None, {session.get_inputs()[0].name: point[None]})[0][0, 0] > limit


def test_a_failure_that_float32_cannot_show_says_so():
    result = verify(IDENTITY, "y0 <= 0.099999999999", 0, 0.1)
    assert result.verdict == "violated" and not result.in_float32 and "float32" in str(result)


@pytest.mark.parametrize("assumption", ["x0 > 1", "x0 >= 0.5 and x0 < 0.5", "x0 + x1 >= 2.5", "1 > 2"])
def test_an_impossible_assumption_holds_vacuously(assumption):
    result = verify(DIAMOND, f"{assumption} implies y0 <= -1", -1, 1)
    assert result.verdict == "holds" and "vacuously" in str(result)


def test_notes_are_given_only_where_they_apply():
    assert verify(DIAMOND, "x0 + x1 >= 1.5 implies y0 >= -1", -1, 1).notes == ()
    assert verify(DIAMOND, "y0 >= 1", -1, 1).notes == ()
    assert "does not depend on the network" in str(verify(DIAMOND, "x0 >= 0", -1, 1))
    result = verify(DIAMOND, "log(y1) <= 5", -1, 1, timeout=0.2)
    assert result.verdict == "undecided" and "log(y1)" in str(result)


def test_a_networks_arithmetic_notes_and_audit_are_kept():
    network, audited = amite.Network([np.eye(2)]), []
    network.arithmetic, network._notes, network._audit = "float16", ("A note.",), audited.append
    result = verify(network, "y0 <= 0.5", 0, 1)
    assert "for float16 arithmetic" in str(result) and "float32" not in str(result)
    assert result.verdict == "violated" and result.notes == ("A note.",) and audited


def test_undecided_gives_a_remedy():
    hairline = "y0 >= abs(x0) + abs(x1)"
    late = verify(DIAMOND, hairline, -1, 1, timeout=0)
    assert (late.verdict, late.to_competition()) == ("undecided", "timeout\n") and "raise the timeout" in str(
        late
    )
    stopped = verify(DIAMOND, hairline, -1, 1, stop=lambda: True)
    assert (stopped.status, stopped.to_competition()) == ("interrupted", "unknown\n")


@pytest.mark.parametrize(
    ("timeout", "needs", "verdict"),
    [(60, [math.inf, 20], "violated"), (None, [math.inf, 500], "violated"), (60, [50, 1], "holds")],
)
def test_boxes_share_the_time(monkeypatch, timeout, needs, verdict):
    """On a clock of our own, the first box needs long or for ever, and the second has the verdict."""
    clock = [0.0]

    def decide(problem, *_):
        second = bool(problem.lower[0] > 0)
        clock[0] += min(needs[second], problem.clock.seconds)
        if needs[second] > problem.clock.seconds:
            return Decision("undecided", None, "timeout", 1, ())
        found = second and verdict == "violated"
        return Decision("violated" if found else "holds", problem.lower if found else None, "done", 1, ())

    monkeypatch.setattr(turns, "decide", decide)
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    assert verify(DIAMOND, "x0 < -0.5 or x0 > 0.5 implies y0 > 0", -1, 1, timeout=timeout).verdict == verdict
    assert clock[0] <= (timeout or math.inf)


def test_each_of_very_many_boxes_gets_enough_time_to_finish(monkeypatch):
    """The first ten need more than an equal share, and the rest next to nothing."""
    clock = [0.0]

    def decide(problem, *_):
        needs = 0.04 if problem.lower[0] < 10 else 0.0
        clock[0] += min(needs, problem.clock.seconds)
        return Decision(
            *(("holds", None, "done") if needs <= problem.clock.seconds else ("undecided", None, "timeout")),
            1,
            (),
        )

    monkeypatch.setattr(turns, "decide", decide)
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    text = " and ".join(f"({at} <= x0 <= {at + 1} implies y0 > -1)" for at in range(20))
    assert verify(DIAMOND, text, 0, 20, timeout=0.45).verdict == "holds"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("y0 >= 0",), "x0 has no lower bound"),
        (("0 <= x0 <= 1 and x1 >= 0 implies y0 >= 0",), "x1 has no upper bound"),
        (("y0 >= 0", 0), "both lower and upper"),
        (("y2 >= 0", 0, 1), "unknown name 'y2'; use x0, x1, y0, y1"),
        (("y >= 0", 0, 1), "unknown name 'y'"),
        (("y0 - y1", 0, 1), "no condition"),
        (("x0 <= 1e999 implies y0 >= 0",), "no lower bound"),
        (("y0 >= 1e999", 0, 1), "range of float64"),
        (("y0 ** 1e-400 >= 0.5", 0, 1), "at least 1e-300"),
        (("absent.vnnlib",), "no such file"),
        ((3, 0, 1), "must be text"),
        ((" or ".join(f"y0 > {k} and y1 > {k}" for k in range(40)), 0, 1), "4,096 ways to fail"),
    ],
)
def test_bad_requirements(arguments, message):
    with pytest.raises(amite.InputError, match=message):
        verify(DIAMOND, *arguments)
