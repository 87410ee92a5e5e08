"""A function known through its proved cells: its values, its derivatives' ranges, and samples to fit."""

from collections.abc import Callable

import numpy as np

from ...arithmetic.backend import Array, Backend
from ...arithmetic.intervals import Interval, gamma, inflate
from ...checks import Floats
from ...expansions.activations import TAIL_ERROR
from .cells import UNKNOWN, Cells, Grid, RangeTable
from .sampled_fit import Samples

Evaluate = Callable[[Array], tuple[Array, Array]]


class Tabulated:
    """``tails`` has the (slope, intercept) of the lines that it follows left and right of the cells, if any."""

    def __init__(self, cells: Cells, tails: Floats | None, backend: Backend) -> None:
        self.cells, self.tails, self.backend = cells, tails, backend
        self.grid = Grid(cells.knots, backend)
        self.slopes = self.table(cells.derivative_range(1), 0)
        self._fifth = self.table(cells.derivative_range(5), None)
        self._pieces = backend.array(_pieces(cells, tails))

    def derivative(self) -> "Tabulated":
        tails = None if self.tails is None else np.column_stack([np.zeros(2), self.tails[:, 0]])
        return Tabulated(self.cells.derivative(), tails, self.backend)

    def table(self, ranges: Interval, tail_column: int | None) -> RangeTable:
        """Of a quantity that tends to that column of the tails, or to zero."""
        if self.tails is None:
            return RangeTable(ranges, UNKNOWN, self.backend)
        limits = np.zeros(2) if tail_column is None else self.tails[:, tail_column]
        # Wider than TAIL_ERROR, which would be lost when added to one.
        return RangeTable(ranges, limits[:, None] + np.array([-1e-15, 1e-15]), self.backend)

    def samples(
        self, values: Interval, evaluate: Evaluate, broken_at_zero: bool = False
    ) -> tuple[Samples, Array]:
        """With the runs of cells that they cover."""
        xp, (middle, radius) = values.xp, values.mid_rad()
        covered = Interval.around(xp, middle, radius)
        runs = self.grid.runs(covered)
        fifth = self._fifth.magnitude(runs)
        if broken_at_zero:
            fifth = xp.where((covered.lower <= 0) & (covered.upper >= 0), xp.inf, fifth)
        return Samples(self.backend, middle, radius, evaluate, self.slopes.magnitude(runs), fifth), runs

    def evaluate(self, v: Array) -> tuple[Array, Array]:
        """The values, and one error bound for all of them along the first axis."""
        cell = self.grid.cell(v)
        t = (v - self._pieces[0, :][cell]) / self._pieces[1, :][cell]
        total = self._pieces[-1, :][cell]
        for row in range(self._pieces.shape[0] - 2, 2, -1):
            total = total * t + self._pieces[row, :][cell]
        return total, self.backend.xp.max(self._pieces[2, :][cell], axis=0)


def _pieces(cells: Cells, tails: Floats | None) -> Floats:
    """A column for each cell and tail: its middle, half-width, evaluation error and polynomial."""
    rounding = gamma(4 * cells.values.shape[1]) * np.abs(cells.values).sum(axis=1)
    inner = np.column_stack([*cells.geometry, inflate(cells.errors.sum(axis=1) + rounding), cells.values])
    outer = np.zeros((2, inner.shape[1]))
    outer[:, 1:3] = 1.0, np.inf if tails is None else TAIL_ERROR
    if tails is not None:
        # The asymptotes of the built-in activations are 0, ±1 and v, which evaluate exactly.
        outer[:, 3:5] = tails[:, ::-1]
    return np.ascontiguousarray(np.vstack([outer[0], inner, outer[1]]).T)
