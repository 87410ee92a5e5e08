"""Proved Taylor polynomials of a function on the cells of a grid, from Arb, and look-ups in them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from flint import arb, arb_poly

from ...arithmetic.backend import Array, Backend
from ...arithmetic.formulas import precision, series
from ...arithmetic.intervals import Interval, gamma, inflate
from ...checks import Floats
from ...expansions.activations import Activation

_TERMS = 12
UNKNOWN = np.array([[-np.inf, np.inf]] * 2)


@dataclass(frozen=True)
class Cells:
    """On cell i, with t = (v − middles[i])/halves[i], the function is Σ (values[i, k] ± errors[i, k])·tᵏ.

    Differentiating that sum term by term encloses the derivatives too.
    """

    knots: Floats
    values: Floats
    errors: Floats

    @classmethod
    def of_activation(cls, activation: Activation, knots: Floats) -> "Cells":
        """Zero must be a knot if the activation has a break there."""

        def local(middle: float, half: float) -> list[arb]:
            formula = activation.branch(middle)
            terms = series(formula, arb(middle), _TERMS - 1)
            lagrange = series(formula, arb(middle, half), _TERMS)[-1]
            return [term * arb(half) ** k for k, term in enumerate([*terms, lagrange])]

        return cls._build(local, knots, bits=96)

    @classmethod
    def of_chebyshev(cls, coefficients: Floats, V: float, knots: Floats) -> "Cells":
        bits = 128 + 3 * len(coefficients)
        with precision(bits):
            x = arb_poly([0, 1 / arb(V)])
            polynomial, current, previous = arb_poly([]), arb_poly([1]), x
            for coefficient in coefficients:
                polynomial += current * arb(float(coefficient))
                current, previous = 2 * x * current - previous, current

        def local(middle: float, half: float) -> list[arb]:
            shifted = polynomial(arb_poly([middle, half]))
            return [shifted[k] for k in range(max(_TERMS, len(coefficients)))]

        return cls._build(local, knots, bits)

    @classmethod
    def _build(cls, local: Callable[[float, float], list[arb]], knots: Floats, bits: int) -> "Cells":
        middles, halves = Interval(np, knots[:-1], knots[1:]).mid_rad()
        with precision(bits):
            balls = [
                local(middle, half) for middle, half in zip(middles.tolist(), halves.tolist(), strict=True)
            ]
            values = np.array([[float(ball.mid()) for ball in row] for row in balls])
            radii = np.array([[float(ball.rad()) for ball in row] for row in balls])
        known = np.isfinite(values) & np.isfinite(radii)
        values = np.where(known, values, 0.0)
        return cls(knots, values, np.where(known, inflate(radii + gamma(2) * np.abs(values)), np.inf))

    @property
    def geometry(self) -> tuple[Floats, Floats]:
        """The middle and half-width of each cell."""
        return Interval(np, self.knots[:-1], self.knots[1:]).mid_rad()

    def minus(self, values: Floats, errors: Floats) -> "Cells":
        """For ranges of values only: a Lagrange term's derivatives are lost once others are added to it."""
        terms = max(self.values.shape[1], values.shape[1])
        mine, theirs, my_errors, their_errors = (
            np.pad(each, ((0, 0), (0, terms - each.shape[1])))
            for each in (self.values, values, self.errors, errors)
        )
        return Cells(
            self.knots, mine - theirs, inflate(my_errors + their_errors + gamma(1) * np.abs(mine - theirs))
        )

    def derivative(self) -> "Cells":
        factors = np.arange(1, self.values.shape[1]) / self.geometry[1][:, None]
        values = self.values[:, 1:] * factors
        return Cells(self.knots, values, inflate(self.errors[:, 1:] * factors + gamma(3) * np.abs(values)))

    def derivative_range(self, order: int) -> Interval:
        """On each cell; order zero gives the values."""
        factors = np.array(
            [math.perm(k, order) for k in range(order, self.values.shape[1])], dtype=np.float64
        )
        scale = math.prod([self.geometry[1]] * order)
        middle = self.values[:, order] * factors[0] / scale
        radius = (
            np.abs(self.values[:, order + 1 :]) @ factors[1:] + self.errors[:, order:] @ factors
        ) / scale
        return Interval.around(np, middle, inflate(radius + gamma(order + 8) * np.abs(middle)))


class RangeTable:
    """The hull of an interval per cell, over any run of cells, in one look-up.

    ``outside`` gives the intervals that hold left and right of the grid.
    """

    def __init__(self, cells: Interval, outside: Floats, backend: Backend) -> None:
        self.xp = backend.xp
        lower = np.concatenate([outside[0, :1], cells.lower, outside[1, :1]])
        upper = np.concatenate([outside[0, 1:], cells.upper, outside[1, 1:]])
        self._lower, self._upper = backend.array(-_run_maxima(-lower)), backend.array(_run_maxima(upper))
        self._magnitude = self.xp.maximum(-self._lower, self._upper)

    def hull(self, runs: Array) -> Interval:
        return Interval(self.xp, self._lower[runs], self._upper[runs])

    def magnitude(self, runs: Array) -> Array:
        return self._magnitude[runs]


class Grid:
    def __init__(self, knots: Floats, backend: Backend) -> None:
        self.xp, self._knots = backend.xp, backend.array(knots)

    def cell(self, v: Array) -> Array:
        """Zero left of the grid, then one per cell, then one more right of it."""
        return self.xp.searchsorted(self._knots, v)

    def runs(self, values: Interval) -> Array:
        """Index the cells that each interval meets, for a RangeTable."""
        return self.cell(values.lower) * (self._knots.shape[0] + 1) + self.cell(values.upper)


def _run_maxima(values: Floats) -> Floats:
    """Flattened: entry (i, j) is the greatest of values[i … j], and infinite if i > j or one is NaN."""
    ordered = np.triu(np.ones((len(values), len(values)), dtype=bool))
    maxima = np.maximum.accumulate(np.where(ordered, values, -np.inf), axis=1)
    return np.where(ordered & ~np.isnan(maxima), maxima, np.inf).ravel()
