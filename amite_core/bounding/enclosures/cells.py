"""Proved Taylor polynomials of a function on the cells of a grid, from Arb, and look-ups in them."""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from flint import arb, arb_poly

from ...arithmetic.backend import Array, Backend
from ...arithmetic.formulas import precision, series
from ...arithmetic.intervals import Interval, gamma, inflate
from ...checks import Floats
from ...expansions.activation import Activation

_TERMS = 12
# A cell is halved while its error is above this share of its values, down to this depth.
_WANTED_ERROR = 1e-9
_MOST_HALVINGS = 16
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
    def of_activation(cls, activation: Activation, knots: Floats, spare: int = 0) -> "Cells":
        """Zero must be a knot if the activation has a break there. Up to ``spare`` knots are added where it is steep."""
        formulas = activation.branch(-1), activation.branch(1)

        @cache
        def local(middle: float, half: float) -> list[arb]:
            formula = formulas[middle >= 0]
            terms = series(formula, arb(middle), _TERMS - 1)
            lagrange = series(formula, arb(middle, half), _TERMS)[-1]
            return [term * arb(half) ** k for k, term in enumerate([*terms, lagrange])]

        with precision(96):
            return cls._build(local, _refined(local, knots, spare) if spare else knots, bits=96)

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


def _refined(local: Callable[[float, float], list[arb]], knots: Floats, spare: int) -> Floats:
    """Cells near zero are served first, as that is where neurons work."""
    waiting = [(abs(low + high), low, high, 0) for low, high in itertools.pairwise(knots.tolist())]
    heapq.heapify(waiting)
    added: list[float] = []
    while waiting and len(added) < spare:
        _, low, high, depth = heapq.heappop(waiting)
        middle, half = map(float, Interval(np, np.float64(low), np.float64(high)).mid_rad())
        value, slope, *_, lagrange = local(middle, half)
        fine = abs(lagrange) <= _WANTED_ERROR * (abs(value) + abs(slope)) + 1e-14
        if value.is_finite() and not fine and depth < _MOST_HALVINGS:
            added.append(middle)
            for start, end in ((low, middle), (middle, high)):
                heapq.heappush(waiting, (abs(start + end), start, end, depth + 1))
    return np.sort(np.append(knots, added))


class RangeTable:
    """The hull of an interval per cell, over any run of cells, from two overlapping runs of a power of two.

    ``outside`` gives the intervals that hold left and right of the grid.
    """

    def __init__(self, cells: Interval, outside: Floats, backend: Backend) -> None:
        self.xp = backend.xp
        lower = np.concatenate([outside[0, :1], cells.lower, outside[1, :1]])
        upper = np.concatenate([outside[0, 1:], cells.upper, outside[1, 1:]])
        self._depth, self._height = backend.array(_run_maxima(-lower)), backend.array(_run_maxima(upper))
        self._magnitude = self.xp.maximum(self._depth, self._height)

    def hull(self, runs: tuple[Array, Array]) -> Interval:
        return Interval(self.xp, -self._greatest(self._depth, runs), self._greatest(self._height, runs))

    def magnitude(self, runs: tuple[Array, Array]) -> Array:
        return self._greatest(self._magnitude, runs)

    def _greatest(self, table: Array, runs: tuple[Array, Array]) -> Array:
        return self.xp.maximum(table[runs[0]], table[runs[1]])


class Grid:
    def __init__(self, knots: Floats, backend: Backend) -> None:
        self.xp, self._knots, self._cells = backend.xp, backend.array(knots), len(knots) + 1
        levels = np.frexp(np.arange(1, self._cells + 1))[1].astype(np.int64) - 1
        # By a run's length less one: where its level's row starts, and the same less the level's own length.
        self._rows = backend.array(levels * self._cells)
        self._rows_back = backend.array(levels * self._cells + 1 - 2**levels)

    def cell(self, v: Array) -> Array:
        """Zero left of the grid, then one per cell, then one more right of it."""
        return self.xp.searchsorted(self._knots, v)

    def runs(self, values: Interval) -> tuple[Array, Array]:
        """Index the cells that each interval meets, for a RangeTable. A NaN end stands for an infinite one."""
        last = self.cell(values.upper)
        first = self.xp.where(values.lower <= values.upper, self.cell(values.lower), 0)
        span = last - first
        return self._rows[span] + first, self._rows_back[span] + last


def _run_maxima(values: Floats) -> Floats:
    """Flattened: entry (k, i) is the greatest of the 2ᵏ values from i on, and infinite if one is NaN."""
    rows = [np.where(np.isnan(values), np.inf, values)]
    while (length := 1 << (len(rows) - 1)) * 2 <= len(values):
        rows.append(np.maximum(rows[-1], np.pad(rows[-1][length:], (0, length), mode="edge")))
    return np.concatenate(rows)
