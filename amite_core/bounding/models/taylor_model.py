"""Multivariate Taylor models of a whole vector over a batch of boxes.

On each box, with its inputs scaled to t ∈ [−1, 1]ⁿ, each neuron's value is

    polynomial(t) + Σ symbols[s]·εₛ + remainder·δ,      |εₛ| ≤ 1, |δ| ≤ 1.

The εₛ are earlier remainders. All neurons and paths share them, so they can cancel; each neuron has its own δ.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arithmetic.backend import Array, total
from ...arithmetic.intervals import Interval, gamma, inflate, round_down, round_up
from ...arithmetic.threads import once
from .affine import AffineMap, Linear
from .basis import Basis
from .local_fit import LocalFit
from .symbols import Names, Symbols, name_largest


@dataclass
class TaylorModel:
    basis: Basis
    polynomial: Array  # (monomials, boxes, neurons)
    symbols: Symbols
    remainder: Array  # (boxes, neurons)
    # An enclosure found by other means, which ``bounds`` may improve on.
    known: Interval
    # At or above the sum of all |coefficients|, where that is at hand; it only scales rounding errors.
    size_bound: Array | None = None

    @classmethod
    def of_boxes(cls, basis: Basis, boxes: Interval, is_variable: Array) -> "TaylorModel":
        """The inputs themselves. ``is_variable`` (variables, inputs) has a one where an input is that variable."""
        xp, (middle, radius) = basis.backend.xp, boxes.mid_rad()
        higher = basis.backend.zeros(basis.size - 1 - basis.variables, *middle.shape)
        polynomial = xp.concat([middle[None, ...], is_variable[:, None, :] * radius, higher])
        remainder = xp.where(xp.sum(is_variable, axis=0) > 0, 0.0, radius)
        return cls(basis, polynomial, Symbols.none(basis.backend, *middle.shape), remainder, boxes)

    def constant(self, values: Interval) -> "TaylorModel":
        """A model, on the same boxes, of any quantity that stays within these values."""
        middle, radius = values.mid_rad()
        polynomial = self.xp.zeros_like(self.polynomial)
        polynomial[0, ...] = middle
        return TaylorModel(self.basis, polynomial, self.symbols[:0], radius, values)

    @property
    def xp(self) -> Any:
        return self.basis.backend.xp

    @once
    def slack(self) -> Array:
        """How far the value can be from the polynomial."""
        return inflate(self.symbols.radius() + self.remainder)

    @once
    def _measures(self) -> tuple[Array, Array, Array]:
        return self.basis.measure(self.polynomial)

    @once
    def variation(self) -> Array:
        """How far the value can be from the constant term."""
        return inflate(self.xp.sum(self._measures[0][1:, ...], axis=0) + self.slack)

    @once
    def size(self) -> Array:
        """At or above the sum of all |coefficients| and the remainder."""
        return (
            inflate(abs(self.polynomial[0, ...]) + self.variation)
            if self.size_bound is None
            else self.size_bound
        )

    @once
    def term_by_term(self) -> tuple[Array, Array]:
        """A middle and a radius of the values, with each term at its own extreme. Their sum may be rounded."""
        _, middle, radius = self._measures
        return middle, inflate(radius + self.slack + gamma(self.basis.size + 2) * self.size)

    @once
    def bounds(self) -> Interval:
        """The range of each neuron on each box. Never NaN."""
        # A graph may have many narrow nodes, so they count as wider than they are.
        return self._bounds(max(self.remainder.shape[1], 4))

    def final_bounds(self) -> Interval:
        """The same, with more effort for a few outputs."""
        return self._bounds(self.remainder.shape[1])

    def _bounds(self, width: int) -> Interval:
        middle, radius = self.term_by_term
        bounds = self.known.intersect(Interval(self.xp, middle - radius, middle + radius))
        if self.basis.bernstein_pays(width):
            return bounds.intersect(self.basis.bernstein_range(self.polynomial, self.slack))
        return bounds

    @staticmethod
    def affine(
        step: AffineMap, sources: Sequence["TaylorModel"], most_symbols: int = 0, signed: bool = False
    ) -> "TaylorModel":
        """Given ``most_symbols``, the sources' remainders first become symbols, and the oldest beyond it go."""
        images = [
            each._symbols_through(term, most_symbols)
            if at in step.carried
            else (each.symbols[:0], each.remainder)
            for at, (term, each) in enumerate(zip(step.terms, sources, strict=True))
        ]
        first, *others = (images[at][0] for at in step.carried)
        symbols = sum(others, first)
        polynomial = step.linear([each.polynomial for each in sources])
        polynomial[0, ...] += step.bias
        sizes = [each.size for each in sources]
        magnitudes = [each.bounds.magnitude() for each in sources] if step.coarse else sizes
        remainder = step.spread([rest for _, rest in images], sizes, magnitudes)
        if most_symbols and (surplus := len(symbols) - most_symbols) > 0:
            remainder, symbols = remainder + symbols[:surplus].radius(), symbols[surplus : len(symbols)]
        known = step.interval([each.bounds if signed else each.known for each in sources], signed)
        return TaylorModel(sources[0].basis, polynomial, symbols, inflate(remainder), known)

    def within(self, known: Interval) -> "TaylorModel":
        narrowed = copy.copy(self)
        narrowed.known = narrowed.bounds = self.bounds.intersect(known)
        return narrowed

    def named(self, most: int) -> "TaylorModel":
        """The same model, with up to ``most`` of each box's largest remainders made symbols."""
        xp, backend, names = self.xp, self.basis.backend, self._names(most)
        if not len(names.labels):
            return self
        places = backend.array(np.arange(self.remainder.shape[1]))
        own = xp.where(names.neurons[:, :, None] == places, names.sizes[:, :, None], 0.0)
        symbols = self.symbols + Symbols(backend, names.labels, own)
        return TaylorModel(self.basis, self.polynomial, symbols, names.rest, self.bounds, self.size)

    def _symbols_through(self, term: Linear, most: int) -> tuple[Symbols, Array]:
        """The term's image of the symbols, new ones included, and the remainders that did not become symbols."""
        if not most or not term.takes_names:
            return self.symbols.map(term), self.remainder
        if term.sparse:
            model = self.named(most)
            return model.symbols.map(term), model.remainder
        xp, names = self.xp, self._names(most)
        if not len(names.labels):
            return self.symbols.map(term), self.remainder
        # The image of a new symbol is a multiple of one row, so it needs no matrix product.
        rows = xp.take(term.rows, xp.reshape(names.neurons, (-1,)), axis=0)
        own = xp.reshape(rows, (*names.neurons.shape, term.outputs)) * names.sizes[:, :, None]
        return self.symbols.map(term) + Symbols(self.basis.backend, names.labels, own), names.rest

    def _names(self, most: int) -> Names:
        """Made once, so that every path from this model gives an error the same name."""
        if most not in self._named:
            self._named[most] = name_largest(self.basis.backend, self.remainder, self.size, most)
        return self._named[most]

    @once
    def _named(self) -> dict[int, Names]:
        return {}

    def truncation(self, fit: LocalFit) -> Array:
        """An estimate of what composing with this fit adds to its error, for choosing between fits."""
        whole, linear = self.variation / fit.scale, self._measures[0][1, ...] / fit.scale
        return fit.bending(whole) - fit.bending(linear)

    def compose(self, fit: LocalFit, image: Interval) -> "TaylorModel":
        """φ of this model, given a fit of φ that holds on ``bounds`` and an enclosure of φ's values.

        The new remainder is the fit's error, the old remainder carried through, what is truncated, and rounding.
        """
        degree = len(fit.coefficients) - 1
        offset = (self.polynomial[0, ...] - fit.center) / fit.scale
        variation = self.variation / fit.scale
        shifted = fit.about(offset)
        slope = shifted[1] / fit.scale
        polynomial = self.polynomial * slope
        carried = abs(slope) * self.remainder
        truncated = self._add_powers(polynomial, shifted, fit.scale, variation) if degree > 1 else 0.0
        polynomial[0, ...] = shifted[0]
        # Every number computed above is a sum of products whose sizes add up to no more than size + constant.
        reach = abs(offset) + variation + 2.0**-400
        size = fit.growth(reach)
        constant = fit.sizes[0]
        operations = 4 * degree * (self.basis.size + 8) if degree > 1 else 8
        rounding = gamma(operations) * size + gamma(2 * degree) * constant
        remainder = inflate(fit.error + carried + truncated + rounding)
        whole = inflate(size + constant + remainder)
        return TaylorModel(self.basis, polynomial, self.symbols * slope, remainder, image, whole)

    def _add_powers(self, polynomial: Array, factors: list[Array], scale: Array, variation: Array) -> Array:
        """Add factors[k]·((self − its constant)/scale)ᵏ for k ≥ 2, within the order. Returns a bound on the rest."""
        scaled, norms = self.polynomial / scale, self._measures[0] / scale
        kept_norms = _kept_norms([norms[d, ...] for d in range(norms.shape[0])], len(factors) - 1)
        power, whole, truncated = scaled, variation, []
        for k, kept in enumerate(kept_norms, start=2):
            if k <= self.basis.order:
                power = self.basis.multiply(power, scaled, lowest=k - 1)
                polynomial += power * factors[k]
            whole = whole * variation
            truncated.append(abs(factors[k]) * (whole - kept))
        return total(truncated)

    def where(self, mine: Array, other: "TaylorModel") -> "TaylorModel":
        """Of two models of the same values, this one for some neurons and the other for the rest."""
        xp = self.xp
        return TaylorModel(
            self.basis,
            xp.where(mine, self.polynomial, other.polynomial),
            self.symbols.map(lambda each: xp.where(mine, each, 0.0))
            + other.symbols.map(lambda each: xp.where(mine, 0.0, each)),
            xp.where(mine, self.remainder, other.remainder),
            self.known.intersect(other.known),
        )

    def halved(self) -> "TaylorModel":
        """Exact but for underflow, which ``inflate`` and the ends' rounding cover."""
        known = Interval(self.xp, round_down(0.5 * self.bounds.lower), round_up(0.5 * self.bounds.upper))
        return TaylorModel(
            self.basis, 0.5 * self.polynomial, self.symbols * 0.5, inflate(0.5 * self.remainder), known
        )

    def __neg__(self) -> "TaylorModel":
        return replace(self, polynomial=-self.polynomial, symbols=self.symbols * -1.0, known=-self.known)

    def __add__(self, other: "TaylorModel") -> "TaylorModel":
        self._check_basis(other)
        remainder = inflate(self.remainder + other.remainder + gamma(1) * (self.size + other.size))
        polynomial = self.polynomial + other.polynomial
        return TaylorModel(
            self.basis, polynomial, self.symbols + other.symbols, remainder, self.bounds + other.bounds
        )

    def __sub__(self, other: "TaylorModel") -> "TaylorModel":
        return self + -other

    def __mul__(self, other: "TaylorModel") -> "TaylorModel":
        self._check_basis(other)
        order, first, second = self.basis.order, self.polynomial[0, ...], other.polynomial[0, ...]
        polynomial = self.polynomial * second + other.polynomial * first
        if order > 1:
            polynomial += self.basis.multiply(self.polynomial, other.polynomial)
        polynomial[0, ...] = first * second
        mine, theirs = self._measures[0], other._measures[0]
        kept = sum(mine[i, ...] * theirs[j, ...] for i in range(1, order) for j in range(1, order - i + 1))
        truncated = self.variation * other.variation - kept
        carried = abs(second) * self.remainder + abs(first) * other.remainder
        rounding = gamma(4 * (self.basis.size + 8)) * self.size * other.size
        symbols = self.symbols * second + other.symbols * first
        remainder = inflate(truncated + carried + rounding)
        return TaylorModel(self.basis, polynomial, symbols, remainder, self.bounds * other.bounds)

    def _check_basis(self, other: "TaylorModel") -> None:
        if self.basis is not other.basis:
            raise ValueError("Taylor models combine only on the same variables and order")


def _kept_norms(norms: list[Array], degree: int) -> list[Array]:
    """For each power from 2 to ``degree`` of a polynomial with these norms by degree, the norm within the order."""
    order = len(norms) - 1
    power, kept = {d: norms[d] for d in range(1, order + 1)}, []
    for k in range(2, degree + 1):
        power = {d: total([power[i] * norms[d - i] for i in range(k - 1, d)]) for d in range(k, order + 1)}
        kept.append(total(list(power.values())) if power else 0.0)
    return kept
