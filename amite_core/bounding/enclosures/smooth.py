"""Enclosing any other activation, from its formula alone."""

from functools import cached_property

import numpy as np

from ...arithmetic.backend import Array, Backend
from ...arithmetic.formulas import ArrayMath
from ...arithmetic.intervals import TANH_ULPS, UNIT_ROUNDOFF, Interval, gamma, inflate
from ...checks import Floats
from ...expansions.activations import TAIL_START, Activation
from ..models.taylor_model import LocalFit, TaylorModel
from .cells import Cells, RangeTable
from .fit_choice import best_sampled_fit, better_of
from .tabulated import Tabulated
from .two_slopes import TwoSlopes

# How far out an activation with no known asymptotes is tabulated; beyond, its bound is infinite.
CUSTOM_REACH = 1e6


class Smooth:
    def __init__(self, activation: Activation, backend: Backend) -> None:
        self.activation, shape = activation, activation.shape
        cells = Cells.of_activation(activation, _knots(TAIL_START if shape.asymptotes else CUSTOM_REACH))
        self._table = Tabulated(cells, np.array(shape.asymptotes) if shape.asymptotes else None, backend)
        self._asymptotes = TwoSlopes(*shape.slopes)
        middles, halves = cells.geometry
        ramp = np.where(middles < 0, *shape.slopes)[:, None] * np.column_stack([middles, halves])
        self._excess = self._table.table(cells.minus(ramp, gamma(1) * np.abs(ramp)).derivative_range(0), 1)

    def fit(self, model: TaylorModel) -> LocalFit:
        broken = self.activation.negative is not None
        samples, runs = self._table.samples(model.bounds, self._evaluate, broken)
        best, middle, radius = best_sampled_fit(model, samples), samples.middle, samples.radius
        if broken:
            value, error = self._evaluate(middle[None, ...])
            slope, spread = self._table.slopes.hull(runs).mid_rad()
            error = inflate(error + (spread + gamma(1) * abs(slope)) * radius)
            best = better_of(model, best, LocalFit([value[0, ...], slope * radius], error, middle, radius))
        if not model.xp.all(radius < 3):  # Samples this far apart start to miss the bend.
            ramp, (level, spread) = self._asymptotes.line(model.bounds), self._excess.hull(runs).mid_rad()
            error = inflate(ramp.error + spread + gamma(1) * (abs(level) + abs(ramp.coefficients[0])))
            best = better_of(
                model, best, LocalFit([ramp.coefficients[0] + level, ramp.coefficients[1]], error)
            )
        return best

    def image(self, values: Interval) -> Interval:
        xp, shape = values.xp, self.activation.shape
        if shape.increasing:
            ends, error = self._evaluate(xp.stack([values.lower, values.upper]))
            error = inflate(error + gamma(2) * abs(ends))
            lower, upper = ends[0, ...] - error[0, ...], ends[1, ...] + error[1, ...]
            floor, ceiling = shape.values
            return Interval(
                xp, xp.where(lower > floor, lower, floor), xp.where(upper < ceiling, upper, ceiling)
            )
        return self._asymptotes.image(values) + self._excess.hull(self._table.grid.runs(values))

    def slopes(self, values: Interval) -> Interval:
        """Enclose the slope of every chord within the values."""
        return self._table.slopes.hull(self._table.grid.runs(values))

    def chord_slope(self, start: TaylorModel, step: TaylorModel, span: Interval) -> TaylorModel:
        """Of the chord from ``start`` to ``start + step``, both of which lie in ``span``."""
        xp, slopes = span.xp, self.slopes(span)
        level, spread = slopes.mid_rad()
        half = xp.full_like(level, 0.5)
        middle = start + step * step.constant(Interval(xp, half, half))
        fit = LocalFit([level, 0 * half], spread)
        if self.activation.negative is None:
            derivative, third = self._derivative
            curved = best_sampled_fit(middle, derivative.samples(middle.bounds, derivative.evaluate)[0])
            # The midpoint rule: a chord's slope is within step²·max|φ‴|/24 of the slope at its middle.
            length = step.bounds.magnitude()
            curved.error = inflate(
                curved.error + length * length * third.magnitude(derivative.grid.runs(span)) / 24
            )
            fit = better_of(middle, curved, fit)
        return middle.compose(fit, slopes)

    @cached_property
    def _derivative(self) -> tuple[Tabulated, RangeTable]:
        """φ′, and the ranges of φ‴."""
        return self._table.derivative(), self._table.table(self._table.cells.derivative_range(3), None)

    def _evaluate(self, v: Array) -> tuple[Array, Array]:
        """The values, and one error bound for all of them along the first axis, in which v rises."""
        xp, errors = self._table.backend.xp, self.activation.shape.library_errors
        if errors is None:
            return self._table.evaluate(v)
        unit = 2 * TANH_ULPS * UNIT_ROUNDOFF
        error = unit * errors[0]
        if errors[1]:
            error = error + unit * errors[1] * xp.maximum(-v[0, ...], v[-1, ...])
        return self.activation.function(v, ArrayMath(xp)), error


def _knots(reach: float) -> Floats:
    """An eighth apart where activations bend, then further and further."""
    far = np.geomspace(8, reach, 1 + round(np.log(reach / 8) / np.log(1.08)))
    positive = np.concatenate([np.arange(1, 64) / 8, far])
    return np.concatenate([-positive[::-1], [0.0], positive])
