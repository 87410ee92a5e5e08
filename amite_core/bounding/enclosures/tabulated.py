"""A function known through its proved cells: its values, and its derivatives' ranges."""

import numpy as np

from ...arithmetic.backend import Array, Backend
from ...arithmetic.intervals import Interval, gamma, inflate
from ...checks import Floats
from ...expansions.activation import TAIL_ERROR
from .cells import UNKNOWN, Cells, Grid, RangeTable


class Tabulated:
    """A Curve. ``tails`` has the (slope, intercept) of the lines that it follows left and right of the cells."""

    kink: float | None = None

    def __init__(self, cells: Cells, tails: Floats | None, backend: Backend) -> None:
        self.cells, self.tails, self.backend = cells, tails, backend
        self.grid = Grid(cells.knots, backend)
        self._pieces = backend.array(_pieces(cells, tails))
        self._derivatives: dict[int, RangeTable] = {}

    def derivative(self) -> "Tabulated":
        tails = None if self.tails is None else np.column_stack([np.zeros(2), self.tails[:, 0]])
        return Tabulated(self.cells.derivative(), tails, self.backend)

    def table(self, ranges: Interval, tail_column: int | None) -> RangeTable:
        """Of a quantity that tends to that column of the tails, or to zero."""
        if self.tails is None:
            return RangeTable(ranges, UNKNOWN, self.backend)
        limits = np.zeros((2, 1)) if tail_column is None else self.tails[:, tail_column, None]
        # Wider than TAIL_ERROR, which would be lost when added to the limit.
        return RangeTable(ranges, limits + np.maximum(abs(limits), 1) * [-1e-15, 1e-15], self.backend)

    def slopes(self, values: Interval) -> Interval:
        return self._derivative_table(1).hull(self.grid.runs(values))

    def steepness(self, values: Interval, *orders: int) -> list[Array]:
        runs = self.grid.runs(values)
        return [self._derivative_table(order).magnitude(runs) for order in orders]

    def evaluate(self, v: Array) -> tuple[Array, Array]:
        xp, cell = self.backend.xp, self.grid.cell(v)
        t = (v - self._pieces[0, :][cell]) / self._pieces[1, :][cell]
        total = self._pieces[-1, :][cell]
        for row in range(self._pieces.shape[0] - 2, 2, -1):
            total = total * t + self._pieces[row, :][cell]
        # The last term is for the tails, whose lines round too.
        return total, xp.max(self._pieces[2, :][cell] + gamma(3) * abs(total), axis=0)

    def _derivative_table(self, order: int) -> RangeTable:
        if order not in self._derivatives:
            self._derivatives[order] = self.table(
                self.cells.derivative_range(order), 0 if order == 1 else None
            )
        return self._derivatives[order]


def _pieces(cells: Cells, tails: Floats | None) -> Floats:
    """A column for each cell and tail: its middle, half-width, evaluation error and polynomial."""
    rounding = gamma(4 * cells.values.shape[1]) * np.abs(cells.values).sum(axis=1)
    inner = np.column_stack([*cells.geometry, inflate(cells.errors.sum(axis=1) + rounding), cells.values])
    outer = np.zeros((2, inner.shape[1]))
    outer[:, 1:3] = 1.0, np.inf if tails is None else TAIL_ERROR
    if tails is not None:
        outer[:, 3:5] = tails[:, ::-1]
    return np.ascontiguousarray(np.vstack([outer[0], inner, outer[1]]).T)
