"""Scalar formulas with exact constants, in four kinds of term.

Build them with this module's functions and with ``+ - * / **``, never with the classes. Equal terms are then one
object, so a formula is a graph without repeats, and ``is`` compares it.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from weakref import WeakValueDictionary

from ..errors import InputError, TooLargeError
from ..expansions import activations
from ..expansions.activation import Activation

# Of a constant's numerator or denominator. Powers of powers would otherwise fill the memory.
MAX_BITS = 10_000
_LONGEST_QUOTE = 80
_ZERO, _ONE = Fraction(0), Fraction(1)

Exact = Fraction | int


class Term:
    @property
    def operands(self) -> tuple["Term", ...]:
        return ()

    def __add__(self, other: "Term | Exact") -> "Term":
        return total([(self, 1), (other, 1)])

    def __sub__(self, other: "Term | Exact") -> "Term":
        return total([(self, 1), (other, -1)])

    def __rsub__(self, other: Exact) -> "Term":
        return total([(self, -1), (other, 1)])

    def __neg__(self) -> "Term":
        return total([(self, -1)])

    def __mul__(self, other: "Term | Exact") -> "Term":
        return _times(self, other) if isinstance(other, Term) else total([(self, other)])

    def __truediv__(self, other: "Term | Exact") -> "Term":
        return self * (other if isinstance(other, Term) else constant(other)) ** -1

    def __pow__(self, exponent: Exact) -> "Term":
        return _power(self, Fraction(exponent))

    __radd__, __rmul__ = __add__, __mul__

    def __repr__(self) -> str:
        """For messages: constants are rounded, and a long formula is cut short."""
        return _spelled(self, _LONGEST_QUOTE)


@dataclass(frozen=True, eq=False, repr=False)
class Variable(Term):
    name: str


@dataclass(frozen=True, eq=False, repr=False)
class Linear(Term):
    """Σ weight · term + offset. No part is itself Linear, and a constant has no parts."""

    parts: tuple[tuple[Term, Fraction], ...]
    offset: Fraction

    @property
    def operands(self) -> tuple[Term, ...]:
        return tuple(term for term, _ in self.parts)


@dataclass(frozen=True, eq=False, repr=False)
class Times(Term):
    left: Term
    right: Term

    @property
    def operands(self) -> tuple[Term, ...]:
        return self.left, self.right


@dataclass(frozen=True, eq=False, repr=False)
class Call(Term):
    activation: Activation
    argument: Term

    @property
    def operands(self) -> tuple[Term, ...]:
        return (self.argument,)


_LIVING: WeakValueDictionary[Hashable, Term] = WeakValueDictionary()


def variable(name: str) -> Term:
    return _LIVING.setdefault(name, Variable(name))


# A variable that no one varies: lowering knows its value. No text can spell this name.
PI = variable("<pi>")


def constant(value: Exact) -> Term:
    return total([(value, 1)])


def total(summands: Iterable[tuple[Term | Exact, Exact]]) -> Term:
    """Σ weight · summand, with like terms collected."""
    weights: dict[Term, Fraction] = {}
    offset = _ZERO
    for summand, weight in summands:
        parts, level = linear_form(summand) if isinstance(summand, Term) else ((), summand)
        if level:
            offset = _added(offset, weight, level)
        for term, factor in parts:
            weights[term] = _added(weights.get(term, _ZERO), weight, factor)
    parts = tuple(part for part in weights.items() if part[1])
    if len(parts) == 1 and parts[0][1] == 1 and not offset:
        return parts[0][0]
    return _LIVING.setdefault((Linear, frozenset(parts), offset), Linear(parts, offset))


def call(activation: Activation, argument: Term) -> Term:
    if activation.shape.piecewise_linear and (value := value_of(argument)) is not None:
        return constant(Fraction(activation.shape.slopes[value >= 0]) * value)
    return _LIVING.setdefault((Call, activation, argument), Call(activation, argument))


def linear_form(term: Term) -> tuple[tuple[tuple[Term, Fraction], ...], Fraction]:
    """The parts and the offset of any term."""
    return (term.parts, term.offset) if isinstance(term, Linear) else (((term, _ONE),), _ZERO)


def value_of(term: Term) -> Fraction | None:
    """None unless the term is a rational constant."""
    return term.offset if isinstance(term, Linear) and not term.parts else None


def in_order(roots: Sequence[Term]) -> list[Term]:
    """Every term that the roots rest on, once, each after its operands. Formulas may be deeper than the stack."""
    placed: dict[Term, None] = {}
    pending = list(reversed(roots))
    while pending:
        if pending[-1] not in placed and (
            waiting := [each for each in pending[-1].operands if each not in placed]
        ):
            pending += reversed(waiting)
        else:
            placed.setdefault(pending.pop())
    return list(placed)


def _times(left: Term, right: Term) -> Term:
    for factor, other in ((left, right), (right, left)):
        if (value := value_of(factor)) is not None:
            return other * value
    (left, first), (right, second) = _unscaled(left), _unscaled(right)
    if left is right:
        return left**2 * (first * second)
    return _LIVING.setdefault((Times, frozenset((left, right))), Times(left, right)) * (first * second)


def _unscaled(term: Term) -> tuple[Term, Fraction]:
    parts, offset = linear_form(term)
    return parts[0] if len(parts) == 1 and not offset else (term, _ONE)


def _power(base: Term, exponent: Fraction) -> Term:
    if exponent in (0, 1):
        return base if exponent else constant(1)
    # An exponent that rounded to zero would give a base of zero the power one.
    if not 1e-300 <= abs(exponent) <= 1000:
        raise TooLargeError("an exponent must be within ±1000, and zero or at least 1e-300 in size")
    if (value := value_of(base)) == 0 and exponent < 0:
        raise InputError("it divides by zero")
    if value is None or exponent.denominator > 1:
        return call(activations.power(exponent), base)
    return constant(_bounded(value, abs(int(exponent))) ** int(exponent))


def _added(start: Fraction, weight: Exact, value: Exact) -> Fraction:
    """start + weight · value. Fractions are slow, and most of a large file needs no arithmetic at all."""
    if not start and weight in (1, -1) and isinstance(value, Fraction):
        return value if weight == 1 else -value
    return _bounded(start + weight * value)


def _bounded(value: Fraction, copies: int = 1) -> Fraction:
    if copies * (max(value.numerator.bit_length(), value.denominator.bit_length()) - 1) > MAX_BITS:
        raise TooLargeError(f"a constant needs more than {MAX_BITS:,} bits to be exact; write it rounded")
    return value


def _spelled(term: Term, room: int) -> str:
    def operand(each: Term, bare: Callable[[Term], bool] = lambda each: not isinstance(each, Linear)) -> str:
        text = _spelled(each, 2 * room // 3)
        return text if bare(each) else f"({text})"

    if isinstance(term, Variable):
        return term.name.strip("<>")
    if room < 4:
        return "…"
    match term:
        case Linear():
            pieces = [
                f"{'' if weight == 1 else '-' if weight == -1 else _number(weight) + '*'}{operand(part)}"
                for part, weight in term.parts[: room // 4]
            ]
            pieces += ["…"] * (len(pieces) < len(term.parts)) + [_number(term.offset)] * bool(term.offset)
            text = " + ".join(pieces).replace("+ -", "- ") or "0"
        case Times():
            text = f"{operand(term.left)}*{operand(term.right)}"
        case Call(activation, argument):
            name, exponent = activation.shape.family or ("", 0)
            if name.startswith("power") and exponent != 0.5:
                base = operand(argument, lambda each: isinstance(each, Variable | Call))
                text = f"1/{base}" if exponent == -1 else f"{base}**{exponent:g}"
            else:
                text = f"{activation.name}({_spelled(argument, 2 * room // 3)})"
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 1] + "…"


def _number(value: Fraction) -> str:
    return f"{float(value):.15g}" if abs(value) < 1e308 else "(a huge number)"
