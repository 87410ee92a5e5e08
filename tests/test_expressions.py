"""Typed formulas: their parser, their terms, and the nodes that they are lowered to."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import arb, fmpq
from hypothesis import given
from hypothesis import strategies as st

from amite_core.arithmetic.formulas import precision
from amite_core.errors import InputError, TooLargeError
from amite_core.networks.evaluation import in_balls, in_floats
from amite_core.networks.graph import Apply, Graph, Input, Product
from amite_core.requirements.conditions import AllOf, AnyOf, Inequality
from amite_core.requirements.expressions import decimal, parse_condition, parse_term
from amite_core.requirements.lowering import lower
from amite_core.requirements.terms import value_of, variable

NAMES = {name: variable(name) for name in ("a", "b", "lambda")}
a, b, _ = NAMES.values()


def graph_of(*texts):
    source = Input(3)
    terms = [parse_term(text, NAMES) for text in texts]
    return Graph(source, lower(terms, {source: list(NAMES.values())})).validated()


def formulas(point):
    """Pairs of a text and its exact value, made side by side."""
    numbers = st.decimals(0, 9, places=3).map(lambda each: (str(each), Fraction(each)))
    operations = [
        lambda x, y: (f"({x[0]} + {y[0]})", x[1] + y[1]),
        lambda x, y: (f"({x[0]} - {y[0]})", x[1] - y[1]),
        lambda x, y: (f"{x[0]}*{y[0]}", x[1] * y[1]),
        lambda x, y: (f"{x[0]}/(1 + ({y[0]})^2)", x[1] / (1 + y[1] ** 2)),
        lambda x, y: (f"-({x[0]})**3", -(x[1] ** 3)),
        lambda x, y: (f"max({x[0]}, {y[0]}, 0.1)", max(x[1], y[1], Fraction("0.1"))),
        lambda x, y: (f"min({x[0]}, abs({y[0]}))", min(x[1], abs(y[1]))),
        lambda x, y: (f"clip({x[0]}, -1, {y[0]})", min(max(x[1], -1), y[1])),
    ]
    return st.recursive(
        numbers | st.sampled_from(list(zip(NAMES, point, strict=True))),
        lambda inner: st.builds(lambda make, x, y: make(x, y), st.sampled_from(operations), inner, inner),
        max_leaves=10,
    )


POINT = [Fraction(3, 8), Fraction(-5, 4), Fraction(7, 2)]


@given(st.lists(formulas(POINT), min_size=1, max_size=4))
def test_the_graph_encloses_the_exact_value(pairs):
    with precision(256):
        balls = in_balls(graph_of(*(text for text, _ in pairs)), [arb(float(each)) for each in POINT])
    with precision(1024):
        for ball, (_, exact) in zip(balls, pairs, strict=True):
            assert ball.overlaps(arb(fmpq(exact.numerator, exact.denominator)))
            assert ball.rad() < 1e-9 * (1 + abs(float(exact)))


@pytest.mark.parametrize(
    "name", ["sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "sinh", "cosh", "erf", "sigmoid"]
)
def test_functions_and_pi_against_mpmath(name):
    with mpmath.workprec(200), precision(200):
        (ball,) = in_balls(graph_of(f"{name}(0.1*a + pi/7) * 2**b"), [arb(3), arb(0.5), arb(0)])
        exact = getattr(mpmath, name)(mpmath.mpf(3) / 10 + mpmath.pi / 7) * mpmath.sqrt(2)
        assert ball.contains(arb(str(exact))) and ball.rad() < 1e-14


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("0.1 + 0.2", "0.3"), ("-2^2", "-4"), ("2*3^2", "18"), ("2**3**2", "512"), ("2**-1", "0.5")],
        *[("8/4/2", "1"), ("1 - 2 - 3", "-4"), ("1e-3 × .5", "0.0005"), ("a − a + max(1, 5., 3)", "5")],
    ],
)
def test_constants_are_exact_and_precedence_is_the_usual(text, value):
    assert value_of(parse_term(text, NAMES)) == Fraction(value)


def test_conditions():
    assert parse_condition("0 < a <= 1", NAMES) == AllOf((Inequality(a, True), Inequality(1 - a, False)))
    both = AllOf((Inequality(b, False), Inequality(a - b, True)))
    assert parse_condition("not a >= 0 or b ≥ 0 && a > b", NAMES) == AnyOf((Inequality(-a, True), both))
    assert parse_condition("a > 0 implies b > 0", NAMES) == parse_condition("a <= 0 or b > 0", NAMES)


def test_operations_of_one_depth_share_a_node_and_repeats_an_element():
    graph = graph_of("sin(a) + sin(b)*2", "sin(a) + 2*a*b - b*a*3 + b*lambda", "(a + b)*(b + a)")
    steps = [node for node in graph.nodes if isinstance(node, Apply | Product)]
    names = sorted((node.activation.name if isinstance(node, Apply) else "*", node.size) for node in steps)
    assert names == [("*", 2), ("sin", 2), ("square", 1)]
    assert graph.output.exact


def test_a_formula_may_be_deeper_than_the_stack_and_wider_than_the_nesting_limit():
    graph = graph_of("a" + "*b*lambda" * 700, " + ".join(["a"] * 3000))
    assert in_floats(graph, np.array([[3.0, 2.0, 0.5]])).tolist() == [[3.0, 9000.0]]


def test_a_limited_domain_is_labelled_with_its_formula():
    nodes = graph_of("sqrt(a^2 + b^2) + 3/(cos(a) - 2.5)").nodes
    labels = {node.label for node in nodes if isinstance(node, Apply)}
    assert labels == {"", "sqrt(a**2 + b**2)", "1/(cos(a) - 2.5)"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lamda + 1", "did you mean lambda"),
        ("sine(a)", "did you mean sin"),
        ("2a", r"products with \*"),
        ("(a", r"or '\)', not the end"),
        ("a +", "must come before the end"),
        ("", "must come before the end"),
        ("a.real", "not '.'"),
        ("open('x')", "unknown function"),
        ("sin(a, b)", "takes 1 argument,"),
        ("a < b", "a number is needed"),
        ("a/(b - b)", "divides by zero"),
        ("1e400*a", "range of float64"),
        ("1e-320*a", "range of float64"),
    ],
)
def test_errors_name_their_cause(text, message):
    with pytest.raises(InputError, match=message):
        graph_of(text)


@pytest.mark.parametrize(
    "text",
    ["(" * 51 + "a" + ")" * 51, "-" * 99 + "a", "a+" * 60_000, "1e999999999", "9**9**9", "(9**999)**999"],
    ids=lambda text: text[:12],
)
def test_limits(text):
    with pytest.raises(TooLargeError):
        parse_term(text, NAMES)


@given(st.lists(st.sampled_from([*"ab()+-*/^<>=,.01e ", "not ", " or ", "max(", "pi"])).map("".join))
def test_any_text_is_read_or_refused_in_one_line(text):
    try:
        assert isinstance(parse_condition(text, NAMES), Inequality | AllOf | AnyOf)
    except InputError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize("text", ["nan", "inf", "1_0", "0x1", "1/2", "", "١"])
def test_only_decimals_are_numbers(text):
    with pytest.raises(InputError):
        decimal(text)
