"""Multivariate Taylor models of a whole layer over a batch of boxes.

On each box, with its inputs scaled to t ∈ [−1, 1]ⁿ, each neuron's value is

    polynomial(t) + Σ symbols[s]·εₛ + remainder·δ,      |εₛ| ≤ 1, |δ| ≤ 1.

The εₛ are earlier remainders. All neurons share them, so they can cancel; each neuron has its own δ.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from ...arithmetic.backend import Array
from ...arithmetic.intervals import Interval, gamma, inflate
from .affine import Affine
from .basis import Basis

# A remainder below this share of its layer's largest is not worth a symbol.
_SYMBOL_THRESHOLD = 1e-3


class _once:
    """``functools.cached_property`` without the lock that, in Python 3.11, all instances and threads share."""

    def __init__(self, method: Callable[[Any], Any]) -> None:
        self.method, self.__doc__ = method, method.__doc__

    def __get__(self, instance: Any, owner: object = None) -> Any:
        if instance is None:
            return self
        value = instance.__dict__[self.method.__name__] = self.method(instance)
        return value


@dataclass(slots=True)
class LocalFit:
    """On each neuron's range, φ(v) = Σ coefficients[k]·((v − center)/scale)ᵏ ± error."""

    coefficients: list[Array]
    error: Array
    center: Array | float = 0.0
    scale: Array | float = 1.0


@dataclass
class TaylorModel:
    basis: Basis
    polynomial: Array  # (monomials, boxes, neurons)
    symbols: Array  # (symbols, boxes, neurons)
    remainder: Array  # (boxes, neurons)
    # An enclosure found by other means, which ``bounds`` may improve on.
    known: Interval
    # Equal for models whose εₛ are the same.
    lineage: object = field(default_factory=object)
    # At or above the sum of all |coefficients|, where that is at hand; it only scales rounding errors.
    size_bound: Array | None = None

    @classmethod
    def of_boxes(cls, basis: Basis, boxes: Interval, is_variable: Array) -> "TaylorModel":
        """The inputs themselves. ``is_variable`` (variables, inputs) has a one where an input is that variable."""
        xp, (middle, radius) = basis.backend.xp, boxes.mid_rad()
        higher = basis.backend.zeros(basis.size - 1 - basis.variables, *middle.shape)
        polynomial = xp.concat([middle[None, ...], is_variable[:, None, :] * radius, higher])
        remainder = xp.where(xp.sum(is_variable, axis=0) > 0, 0.0, radius)
        return cls(basis, polynomial, polynomial[:0, ...], remainder, boxes)

    def constant(self, values: Interval) -> "TaylorModel":
        """A model, on the same boxes, of any quantity that stays within these values."""
        middle, radius = values.mid_rad()
        polynomial = self.xp.zeros_like(self.polynomial)
        polynomial[0, ...] = middle
        return TaylorModel(self.basis, polynomial, polynomial[:0, ...], radius, values)

    @property
    def xp(self) -> Any:
        return self.basis.backend.xp

    @_once
    def slack(self) -> Array:
        """How far the value can be from the polynomial."""
        return inflate(self.xp.sum(abs(self.symbols), axis=0) + self.remainder)

    @_once
    def _measures(self) -> tuple[Array, Array, Array]:
        return self.basis.measure(self.polynomial)

    @_once
    def variation(self) -> Array:
        """How far the value can be from the constant term."""
        return inflate(self.xp.sum(self._measures[0][1:, ...], axis=0) + self.slack)

    @_once
    def size(self) -> Array:
        """At or above the sum of all |coefficients| and the remainder."""
        return (
            inflate(abs(self.polynomial[0, ...]) + self.variation)
            if self.size_bound is None
            else self.size_bound
        )

    @_once
    def bounds(self) -> Interval:
        """The range of each neuron on each box. Never NaN."""
        _, middle, radius = self._measures
        padding = self.slack + gamma(self.basis.size) * self.size
        bounds = self.known.intersect(Interval.around(self.xp, middle, inflate(radius + padding)))
        if self.basis.has_bernstein_form(self.remainder.shape[1] ** 2):
            return bounds.intersect(self.basis.bernstein_range(self.polynomial, self.slack))
        return bounds

    def affine(self, layer: Affine, most_symbols: int = 0) -> "TaylorModel":
        """Apply a layer, first making up to ``most_symbols`` − (those held) of the remainders new symbols."""
        xp, symbols, remainder, lineage = self.xp, layer.linear(self.symbols), self.remainder, self.lineage
        if most_symbols and not layer.elementwise:
            fresh, remainder = self._new_symbols(layer, most_symbols)
            symbols, lineage = xp.concat([symbols, fresh]), object()
        polynomial = layer.linear(self.polynomial)
        polynomial[0, ...] += layer.bias
        remainder = layer.spread(remainder, self.size)
        if most_symbols and (surplus := symbols.shape[0] - most_symbols) > 0:
            remainder = remainder + xp.sum(abs(symbols[:surplus, ...]), axis=0)
            symbols, lineage = symbols[surplus:, ...], object()
        return TaylorModel(
            self.basis, polynomial, symbols, inflate(remainder), layer.interval(self.known), lineage
        )

    def _new_symbols(self, layer: Affine, most: int) -> tuple[Array, Array]:
        """The layer's image of each box's largest remainders, and the remainders that stay as they are."""
        xp, remainder = self.xp, self.remainder
        notable = remainder > _SYMBOL_THRESHOLD * xp.max(remainder, axis=1, keepdims=True)
        notable &= remainder > 1e-10 * self.size
        count = min(most, int(xp.max(xp.count_nonzero(notable, axis=1))))
        if count > 0.8 * layer.inputs and most >= layer.inputs:
            return remainder.T[:, :, None] * layer.weight[:, None, :], xp.zeros_like(remainder)
        if count == 0:
            return self.basis.backend.zeros(0, remainder.shape[0], layer.outputs), remainder
        # Strictly above the runner-up, so that a tie cannot leave a remainder both out of and in the symbols.
        ranked = xp.argsort(-remainder, axis=1, stable=False)
        sizes = xp.take_along_axis(remainder, ranked[:, : count + 1], axis=1)
        cut = sizes[:, count:] if count < layer.inputs else xp.zeros_like(sizes[:, :1])
        chosen = xp.where(sizes[:, :count] > cut, sizes[:, :count], 0.0)
        rows = xp.take(layer.weight, xp.reshape(ranked[:, :count].T, (-1,)), axis=0)
        fresh = xp.reshape(rows, (count, remainder.shape[0], layer.outputs)) * chosen.T[:, :, None]
        return fresh, xp.where(remainder > cut, 0.0, remainder)

    def truncation(self, fit: LocalFit) -> Array:
        """An estimate of what composing with this fit adds to its error, for choosing between fits."""
        whole, linear = self.variation / fit.scale, self._measures[0][1, ...] / fit.scale
        return sum(abs(a) * (whole**k - linear**k) for k, a in enumerate(fit.coefficients) if k > 1)

    def compose(self, fit: LocalFit, image: Interval) -> "TaylorModel":
        """φ of this model, given a fit of φ that holds on ``bounds`` and an enclosure of φ's values."""
        degree = len(fit.coefficients) - 1
        offset = (self.polynomial[0, ...] - fit.center) / fit.scale
        variation = self.variation / fit.scale
        # Every number computed below is a sum of products whose sizes add up to no more than this.
        reach = abs(offset) + variation + 2.0**-400
        size = _horner([abs(a) for a in fit.coefficients[1:]], reach) * reach
        shifted = list(fit.coefficients)  # Re-expanded about the constant term.
        for start in range(degree):
            for k in range(degree - 1, start - 1, -1):
                shifted[k] = shifted[k] + offset * shifted[k + 1]
        slope = shifted[1] / fit.scale
        polynomial = self.polynomial * slope
        remainder = fit.error + abs(slope) * self.remainder
        operations = 8
        if degree > 1:
            operations = 4 * degree * (self.basis.size + 8)
            scaled = self.polynomial / fit.scale
            norms = self._measures[0] / fit.scale
            power, whole = scaled, variation
            for k, kept in enumerate(
                _kept_norms([norms[d, ...] for d in range(norms.shape[0])], degree), start=2
            ):
                if k <= self.basis.order:
                    power = self.basis.multiply(power, scaled, lowest=k - 1)
                    polynomial += power * shifted[k]
                whole = whole * variation
                remainder += abs(shifted[k]) * (whole - kept)
        polynomial[0, ...] = shifted[0]
        constant = abs(fit.coefficients[0])
        remainder = inflate(remainder + gamma(operations) * size + gamma(2 * degree) * constant)
        total = inflate(size + constant + remainder)
        return TaylorModel(
            self.basis, polynomial, self.symbols * slope, remainder, image, self.lineage, total
        )

    def best_of(self, other: "TaylorModel") -> "TaylorModel":
        """Of two models of the same values, each neuron's with the smaller remainder."""
        if self.lineage is not other.lineage:
            raise ValueError("the two models must share their symbols")
        mine = self.remainder < other.remainder
        polynomial, symbols, remainder = (
            self.xp.where(mine, getattr(self, name), getattr(other, name))
            for name in ("polynomial", "symbols", "remainder")
        )
        return TaylorModel(
            self.basis, polynomial, symbols, remainder, self.known.intersect(other.known), self.lineage
        )

    def __neg__(self) -> "TaylorModel":
        return replace(self, polynomial=-self.polynomial, symbols=-self.symbols, known=-self.known)

    def __add__(self, other: "TaylorModel") -> "TaylorModel":
        symbols, lineage = self._sum_symbols(self.symbols, other, other.symbols)
        remainder = inflate(self.remainder + other.remainder + gamma(1) * (self.size + other.size))
        polynomial = self.polynomial + other.polynomial
        return TaylorModel(self.basis, polynomial, symbols, remainder, self.bounds + other.bounds, lineage)

    def __sub__(self, other: "TaylorModel") -> "TaylorModel":
        return self + -other

    def __mul__(self, other: "TaylorModel") -> "TaylorModel":
        order, first, second = self.basis.order, self.polynomial[0, ...], other.polynomial[0, ...]
        polynomial = self.polynomial * second + other.polynomial * first
        if order > 1:
            polynomial += self.basis.multiply(self.polynomial, other.polynomial)
        polynomial[0, ...] = first * second
        mine, theirs = self._measures[0], other._measures[0]
        kept = sum(mine[i, ...] * theirs[j, ...] for i in range(1, order) for j in range(1, order - i + 1))
        remainder = inflate(
            (self.variation * other.variation - kept)
            + (abs(second) * self.remainder + abs(first) * other.remainder)
            + gamma(4 * (self.basis.size + 8)) * self.size * other.size
        )
        symbols, lineage = self._sum_symbols(self.symbols * second, other, other.symbols * first)
        return TaylorModel(self.basis, polynomial, symbols, remainder, self.bounds * other.bounds, lineage)

    def _sum_symbols(self, mine: Array, other: "TaylorModel", theirs: Array) -> tuple[Array, object]:
        if self.basis is not other.basis:
            raise ValueError("Taylor models combine only on the same variables and order")
        if theirs.shape[0] == 0:
            return mine, self.lineage
        if self.lineage is other.lineage:
            return mine + theirs, self.lineage
        return self.xp.concat([mine, theirs]), object()


def _horner(coefficients: list[Array], x: Array) -> Array:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _kept_norms(norms: list[Array], degree: int) -> list[Array]:
    """For each power from 2 to ``degree`` of a polynomial with these norms by degree, the norm within the order."""
    order = len(norms) - 1
    power, kept = {d: norms[d] for d in range(1, order + 1)}, []
    for k in range(2, degree + 1):
        power = {d: sum(power[i] * norms[d - i] for i in range(k - 1, d)) for d in range(k, order + 1)}
        kept.append(sum(power.values()))
    return kept
