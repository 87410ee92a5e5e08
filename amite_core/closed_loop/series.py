"""The Taylor coefficients in time of the plant's solution, cₖ = x⁽ᵏ⁾/k!, as graphs of the vector it starts from.

Equal terms are one object, so the product rule can be applied again and again and the formulas stay small.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from ..arithmetic.backend import CPU
from ..bounding.walks.forward import Forward, OutOfTime
from ..expansions import activations
from ..expansions.activation import Activation, Shape
from ..requirements.terms import PI, Call, Linear, Term, Times, call, constant, in_order, total, value_of
from .system import System

# The slope of a ReLU, and the slope of that. The second has no value at zero, so whatever needs it is unbounded
# on a range that holds the kink.
_step = Activation(
    "step",
    lambda v, m: m.where(v > 0, 1.0, 0.0),
    _shape=Shape(values=(0.0, 1.0), derivative=lambda: (1.0, _impulse)),
)
_impulse: Activation = Activation(
    "impulse",
    lambda v, m: 0 * v,
    _shape=Shape(domain="except at zero", derivative=lambda: (1.0, _impulse)),
)


@dataclass(frozen=True)
class Coefficients:
    # Those up to an order, side by side.
    polynomial: Forward
    # The next one. It is unbounded on a box where Taylor's theorem may not apply.
    last: Forward
    terms: int


class Series:
    """``series[order]``, with time counted in periods. Parameters and controls stand still."""

    def __init__(self, system: System, expired: Callable[[], bool] = lambda: False) -> None:
        self._system, self._expired = system, expired
        rates = (each * system.period for each in system.dynamics)
        self._derivatives = dict(zip(system.variables, rates, strict=False))
        self._rows = [list(system.variables)]
        self._built: dict[int, Coefficients] = {}

    def __getitem__(self, order: int) -> Coefficients:
        if order not in self._built:
            self._built[order] = self._build(order)
        return self._built[order]

    def _build(self, order: int) -> Coefficients:
        while (count := len(self._rows)) < order + 2:
            self._rows.append([each / count for each in self._differentiated(self._rows[-1])])
        kept, last = [each for row in self._rows[: order + 1] for each in row], self._rows[order + 1]
        # Every function met must be defined, and so must its slope if its argument moves, even if they cancel.
        moving = (each for each in _calls(kept) if value_of(self._derivatives[each.argument]) != 0)
        limited = [
            each for each in _calls([*kept, *last, *map(_slope, moving)]) if each.activation.shape.domain
        ]
        graphs = self._system.graph(kept), self._system.graph([*last, *limited])
        return Coefficients(Forward(graphs[0], CPU), Forward(graphs[1], CPU), len(in_order(last)))

    def _differentiated(self, terms: Sequence[Term]) -> list[Term]:
        for term in in_order(terms):
            if self._expired():
                raise OutOfTime
            if term not in self._derivatives:
                self._derivatives[term] = self._derivative(term)
        return [self._derivatives[term] for term in terms]

    def _derivative(self, term: Term) -> Term:
        known = self._derivatives
        match term:
            case Linear():
                return total((known[part], weight) for part, weight in term.parts)
            case Times():
                return known[term.left] * term.right + term.left * known[term.right]
            case Call() if value_of(known[term.argument]) != 0:
                return _slope(term) * known[term.argument]
        return constant(0)


def _calls(terms: Sequence[Term]) -> list[Call]:
    return [each for each in in_order(terms) if isinstance(each, Call)]


def _slope(term: Call) -> Term:
    """Where it can be, in terms of the value itself: every further function costs a node."""
    function, v = term.activation, term.argument
    shape = function.shape
    if shape.piecewise_linear:
        left, right = map(Fraction, shape.slopes)
        return left + (right - left) * call(_step, v)
    if function is activations.reciprocal:
        return -(term * term)
    if shape.family and shape.family[0].startswith("power"):
        exponent = Fraction(shape.family[0].strip("power()"))  # The name has it exactly.
        return exponent * (term / v if shape.domain else v ** (exponent - 1))
    if shape.derivative:
        factor, derivative = shape.derivative()
        return Fraction(factor) * call(derivative, v)
    return {
        activations.tanh: lambda: 1 - term * term,
        activations.sigmoid: lambda: term - term * term,
        activations.softplus: lambda: call(activations.sigmoid, v),
        activations.erf: lambda: 2 * PI ** Fraction(-1, 2) * call(activations.exp, -(v * v)),
    }[function]()
