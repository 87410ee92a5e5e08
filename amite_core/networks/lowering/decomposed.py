"""Recognising an activation that is written out in smaller steps. One function is bounded far more tightly.

Each match is an identity in exact fractions. Whatever does not match simply stays in its steps.
"""

from dataclasses import dataclass
from fractions import Fraction

from ...errors import UnsupportedError
from ...expansions import activations
from ...expansions.activation import Activation
from .formulas import Formula, Gate, V, exp_minus_one

# torch's default. Past it, softplus(v) − v is below 2.1e-9.
SOFTPLUS_THRESHOLD = 20
_ONE = Fraction(1)


@dataclass(frozen=True)
class Match:
    """outer · (activation(inner · v) ± error), or outer · v without an activation."""

    activation: Activation | None
    outer: Fraction = _ONE
    inner: Fraction = _ONE
    error: float = 0.0


def of_two_paths(formula: Formula) -> Match | None:
    """For a sum or a product of two functions of v."""
    if len(formula.terms) == 1 and not formula.gates:
        (((degree, _), coefficient),) = formula.terms
        if 2 <= degree <= 16:
            return Match(activations.power(degree), coefficient)
    if len(formula.gates) == 1 and (match := _gated(formula, *formula.gates)):
        return match
    return _two_sides(formula.on_side(-1), formula.on_side(1))


def of_function(activation: Activation, argument: Formula) -> Match | None:
    """For one function of another: softplus, sigmoid and the reciprocal of a root."""
    if activation not in (activations.log, activations.reciprocal) or len(argument.gates) != 1:
        return None
    ((function, inner),) = argument.gates
    if activation is activations.reciprocal and argument == V.through(activations.sqrt):
        return Match(activations.power(-0.5))
    one_more = Formula.power(0, 1, (function, inner)).plus(Formula.power(0))
    if function is not activations.exp or argument != one_more or not inner.slope:
        return None
    if activation is activations.log:
        return Match(activations.softplus, inner=inner.slope)
    return Match(activations.sigmoid, inner=-inner.slope)


def of_cases(test: Formula, chosen: Formula, otherwise: Formula) -> Match | None:
    """For ``chosen`` where test > 0, and ``otherwise`` elsewhere."""
    rate, offset = test.coefficient(1), test.coefficient(0)
    if not rate or test != Formula.power(1, rate).plus(Formula.power(0, offset)):
        return None
    low, high = (otherwise, chosen) if rate > 0 else (chosen, otherwise)
    if not offset and (match := _two_sides(low.on_side(-1), high.on_side(1))):
        return match
    for gate in low.gates:
        function, beta, gain = gate[0], gate[1].slope, low.coefficient(0, gate)
        softplus = function is activations.softplus and low == Formula.power(0, gain, gate)
        if softplus and beta and beta > 0 and high.slope == gain * beta:
            check_softplus_threshold(float(-offset / rate * beta))
            return Match(activations.softplus, gain, beta)
    return None


def check_softplus_threshold(threshold: float) -> None:
    if not threshold >= SOFTPLUS_THRESHOLD:
        raise UnsupportedError(
            f"softplus with threshold={threshold:g} jumps there and is a different function; "
            f"use a threshold of {SOFTPLUS_THRESHOLD} or more"
        )


def leaky(slope: float) -> Activation:
    return {0.0: activations.relu, -1.0: activations.absolute}.get(slope) or activations.leaky_relu(slope)


def _gated(formula: Formula, gate: Gate) -> Match | None:
    """v times a function of v: SiLU, Mish, softsign, and GELU in both its forms."""
    (function, argument), gain = gate, formula.coefficient(1, gate)
    gated = Formula.power(1, gain, gate)
    if formula == gated:
        if function is activations.sigmoid and argument.slope:
            return Match(activations.silu, gain / argument.slope, argument.slope)
        if function is activations.tanh and argument == V.through(activations.softplus):
            return Match(activations.mish, gain)
        one_more = Formula.power(0, 1, (activations.absolute, V)).plus(Formula.power(0))
        if function is activations.reciprocal and argument == one_more:
            return Match(activations.softsign, gain)
    rate, cubic = argument.coefficient(1), argument.coefficient(3)
    sign = 1 if rate > 0 else -1  # Both gates are odd, and some exporters write 1 − erf(−v/√2).
    if formula != gated.plus(V.scaled(sign * gain)) or not 0.5 <= abs(rate) <= 1:
        return None
    if Formula(argument.terms) != V.scaled(rate).plus(Formula.power(3, cubic)):
        return None
    # With z the gate's argument, |v| ≤ 2|z|, so scaling z by 1 ± blur moves GELU by at most
    # blur · sup z² gate′(z), and that supremum is below one half.
    if function is activations.erf and not cubic:
        return Match(activations.scaled_gelu(abs(rate)), 2 * sign * gain, error=argument.blur)
    if function is activations.tanh and 0.01 <= cubic / rate <= 0.1:
        activation = activations.scaled_tanh_gelu(abs(rate), cubic / rate)
        return Match(activation, 2 * sign * gain, error=argument.blur)
    return None


def _two_sides(left: Formula, right: Formula) -> Match | None:
    """A ray for v ≥ 0 and, below, a ray (leaky ReLU) or an exponential (ELU)."""
    slope, growth = right.slope, left.coefficient(0, (activations.exp, V))
    if slope is None:
        return None
    if left.slope == slope:
        return Match(None, slope)
    if not slope:
        return Match(activations.relu, -left.slope, -_ONE) if left.slope else None
    ratio = (growth if left.slope is None else left.slope) / slope
    if abs(ratio) > 1e6 or float(ratio) != ratio:
        return None
    if left.slope is not None:
        return Match(leaky(float(ratio)), slope)
    return (
        Match(activations.elu(float(ratio)), slope) if ratio > 0 and left == exp_minus_one(growth) else None
    )
