"""Small exact formulas in one variable v, which record how a tensor was computed from an earlier one."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction

from ...expansions import activations
from ...expansions.activation import Activation

Gate = tuple[Activation, "Formula"]
# v to a power, times at most one function of another formula.
Term = tuple[int, Gate | None]
_MOST_TERMS = 6
_EXPANDED_POWERS = {activations.power(exponent): exponent for exponent in (2, 3)}


@dataclass(frozen=True)
class Formula:
    """A sum of terms, times a factor that is within ``blur`` of one. None stands for any other function."""

    terms: frozenset[tuple[Term, Fraction]]
    blur: float = 0.0

    @staticmethod
    def of(terms: Iterable[tuple[Term, Fraction]]) -> "Formula":
        totals: dict[Term, Fraction] = {}
        for term, coefficient in terms:
            totals[term] = totals.get(term, 0) + coefficient
        # 0 · log(v) is not 0: it is undefined below zero.
        return Formula(
            frozenset((term, each) for term, each in totals.items() if each or _has_domain(term[1]))
        )

    @staticmethod
    def power(degree: int, coefficient: Fraction | int = 1, gate: Gate | None = None) -> "Formula":
        return Formula.of([((degree, gate), Fraction(coefficient))])

    def coefficient(self, degree: int, gate: Gate | None = None) -> Fraction:
        return dict(self.terms).get((degree, gate), Fraction(0))

    @property
    def gates(self) -> set[Gate]:
        return {gate for (_, gate), _ in self.terms if gate}

    @property
    def slope(self) -> Fraction | None:
        """k, if this is k·v."""
        return self.coefficient(1) if self == Formula.power(1, self.coefficient(1)) else None

    def scaled(self, factor: Fraction | int) -> "Formula":
        return replace(Formula.of((term, factor * each) for term, each in self.terms), blur=self.blur)

    def blurred(self, blur: float) -> "Formula | None":
        return None if self.blur else replace(self, blur=blur)

    def plus(self, other: "Formula") -> "Formula | None":
        return _if_simple([*self.terms, *other.terms], self, other)

    def times(self, other: "Formula") -> "Formula | None":
        # A product with no terms would forget where the other factor is undefined.
        if (self.gates and other.gates) or not (self.terms and other.terms):
            return None
        terms = [((m + n, f or g), a * b) for (m, f), a in self.terms for (n, g), b in other.terms]
        return _if_simple(terms, self, other)

    def through(self, activation: Activation) -> "Formula | None":
        if activation not in _EXPANDED_POWERS:
            return Formula.power(0, 1, (activation, self))
        square = self.times(self)
        return square and square.times(self) if _EXPANDED_POWERS[activation] == 3 else square

    def on_side(self, sign: int) -> "Formula":
        """The same function where sign·v ≥ 0, without the kinks that lie at v = 0."""
        terms: list[tuple[Term, Fraction]] = []
        for (degree, gate), coefficient in self.terms:
            inner = _on_side(*gate, sign) if gate else Formula.power(0)
            terms += [((degree + n, g), coefficient * each) for (n, g), each in inner.terms]
        return replace(Formula.of(terms), blur=self.blur)


V = Formula.power(1)


def exp_minus_one(factor: Fraction) -> Formula:
    return Formula.of([((0, (activations.exp, V)), factor), ((0, None), -factor)])


def _has_domain(gate: Gate | None) -> bool:
    return gate is not None and (gate[0].shape.domain is not None or any(map(_has_domain, gate[1].gates)))


def _if_simple(terms: list[tuple[Term, Fraction]], *operands: Formula) -> Formula | None:
    result = Formula.of(terms)
    return None if len(result.terms) > _MOST_TERMS or any(each.blur for each in operands) else result


def _on_side(activation: Activation, argument: Formula, sign: int) -> Formula:
    inner = argument.on_side(sign)
    growth = inner.coefficient(0, (activations.exp, V))
    # Both k·v and k·(exp(v) − 1) have the sign of k·v.
    direction = growth if inner == exp_minus_one(growth) else inner.slope
    if activation.shape.piecewise_linear and direction is not None:
        return inner.scaled(Fraction(activation.shape.slopes[direction * sign > 0]))
    if activation is activations.elu(1.0) and inner == V:
        return V if sign > 0 else exp_minus_one(Fraction(1))
    if activation is activations.exp and not inner.terms:
        return Formula.power(0)
    return Formula.power(0, 1, (activation, inner))
