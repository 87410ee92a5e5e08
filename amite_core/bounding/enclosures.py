"""Enclosing an activation on each neuron's own range: the method "auto"."""

from functools import lru_cache
from typing import Protocol

import numpy as np

from ..activations import TAIL_ERROR, TAIL_START, Activation
from ..backend import Array, Backend
from ..checks import Floats
from ..formulas import ArrayMath
from ..intervals import TANH_ULPS, TINY, UNIT_ROUNDOFF, Interval, gamma, inflate
from .cells import Cells, Grid, RangeTable
from .sampled_fit import Samples
from .taylor_model import LocalFit, TaylorModel

# How far out an activation with no known asymptotes is tabulated; beyond, its bound is infinite.
CUSTOM_REACH = 1e6
UNKNOWN = np.array([[-np.inf, np.inf]] * 2)


class Enclosure(Protocol):
    """All that the methods differ in."""

    def fit(self, model: TaylorModel) -> LocalFit:
        """Valid on the model's bounds."""

    def image(self, values: Interval) -> Interval:
        """Enclose the activation's values."""


class TwoSlopes:
    """left·v below zero and right·v above: ReLU and its kin, and the asymptotes of the smooth activations."""

    def __init__(self, left: float, right: float) -> None:
        self.left, self.right = left, right

    def fit(self, model: TaylorModel) -> LocalFit:
        line = self.line(model.bounds)
        return line if model.basis.order == 1 else better_of(model, self.parabola(model.bounds), line)

    def parabola(self, values: Interval) -> LocalFit:
        """Across the kink, up to four times nearer than a line."""
        xp, (middle, radius) = values.xp, values.mid_rad()
        shift = xp.maximum(xp.minimum(middle / radius, 1.0), -1.0)
        slope = 0.5 * radius * (1 + shift)
        bend = 0.5 * radius * xp.minimum((1 - abs(shift)) / (2 * abs(shift) + TINY), 1.0)

        def peak(linear: Array) -> Array:
            """Of linear·t − bend·t² on [−1, 1], for linear ≥ 0."""
            return xp.where(linear < 2 * bend, 0.25 * linear * (linear / (bend + TINY * TINY)), linear - bend)

        def residual(t: Array | float) -> Array:
            return xp.maximum(middle + radius * t, 0.0) - (slope + bend * t) * t

        # relu − fit is the greater of two concave parabolas, so it is least at an end or at the kink.
        low = xp.minimum(xp.minimum(residual(-1.0), residual(1.0)), residual(-shift))
        high = xp.maximum(peak(slope), middle + peak(radius - slope))
        kink, steepest = self.right - self.left, abs(self.left) + abs(self.right)
        error = inflate(0.5 * abs(kink) * (high - low) + gamma(32) * steepest * (abs(middle) + radius))
        level = self.left * middle + kink * (0.5 * (high + low))
        return LocalFit([level, self.left * radius + kink * slope, kink * bend], error, middle, radius)

    def line(self, values: Interval) -> LocalFit:
        xp = values.xp
        below, above = xp.maximum(-values.lower, 0.0), xp.maximum(values.upper, 0.0)
        # For any share in [0, 1], relu(v) − share·v lies in [0, gap]. The chord's share makes the gap least.
        share = above / (above + below + TINY * TINY)
        half_gap = 0.5 * xp.maximum(share * below, (1 - share) * above)
        if (self.left, self.right) == (0, 1):
            return LocalFit([half_gap, share], half_gap * (1 + gamma(8)))
        kink, steepest = self.right - self.left, abs(self.left) + abs(self.right)
        error = inflate(abs(kink) * half_gap + gamma(4) * steepest * (above + below))
        return LocalFit([kink * half_gap, self.left + kink * share], error)

    def image(self, values: Interval) -> Interval:
        xp = values.xp
        above = Interval(xp, xp.maximum(values.lower, 0.0), xp.maximum(values.upper, 0.0))
        if (self.left, self.right) == (0, 1):
            return above
        below = Interval(xp, xp.minimum(values.lower, 0.0), xp.minimum(values.upper, 0.0))
        # One of the two parts is always zero.
        right, left = _scaled(above, self.right), _scaled(below, self.left)
        both = right.hull(left)
        positive, negative = values.lower >= 0, values.upper <= 0
        lower = xp.where(positive, right.lower, xp.where(negative, left.lower, both.lower))
        upper = xp.where(positive, right.upper, xp.where(negative, left.upper, both.upper))
        return Interval(xp, xp.maximum(lower, 0.0) if self.left <= 0 <= self.right else lower, upper)

    def slopes(self, values: Interval) -> Interval:
        """Enclose the slope of every chord within the values."""
        xp, zero = values.xp, values.xp.zeros_like(values.lower)
        first = xp.where(values.lower >= 0, zero + self.right, self.left)
        last = xp.where(values.upper <= 0, zero + self.left, self.right)
        return Interval(xp, xp.minimum(first, last), xp.maximum(first, last))


class Smooth:
    """Any other activation, from its formula alone."""

    def __init__(self, activation: Activation, backend: Backend) -> None:
        self.activation, self.backend, shape = activation, backend, activation.shape
        knots = _knots(TAIL_START if shape.asymptotes else CUSTOM_REACH)
        cells = Cells.of_activation(activation, knots)
        self._grid = Grid(knots, backend)
        self._asymptotes = TwoSlopes(*shape.slopes)
        tails = np.array(shape.asymptotes or np.zeros((2, 2)))
        # Wider than TAIL_ERROR, which would be lost when added to one.
        margin = np.array([-1e-15, 1e-15]) if shape.asymptotes else UNKNOWN
        self._slopes = RangeTable(cells.derivative_range(1), tails[:, :1] + margin, backend)
        self._fifth = RangeTable(cells.derivative_range(5), np.zeros((2, 1)) + margin, backend)
        middles, halves = cells.geometry
        ramp = np.where(middles < 0, *shape.slopes)[:, None] * np.column_stack([middles, halves])
        excess = cells.minus(ramp, gamma(1) * np.abs(ramp)).derivative_range(0)
        self._excess = RangeTable(excess, tails[:, 1:] + margin, backend)
        self._pieces = backend.array(_pieces(cells, tails, TAIL_ERROR if shape.asymptotes else np.inf))

    def fit(self, model: TaylorModel) -> LocalFit:
        xp, values = model.xp, model.bounds
        middle, radius = values.mid_rad()
        covered = Interval.around(xp, middle, radius)
        runs = self._grid.runs(covered)
        fifth = self._fifth.magnitude(runs)
        if self.activation.negative is not None:
            fifth = xp.where((covered.lower <= 0) & (covered.upper >= 0), xp.inf, fifth)
        samples = Samples(self.backend, middle, radius, self._evaluate, self._slopes.magnitude(runs), fifth)
        best = best_sampled_fit(model, samples)
        if self.activation.negative is not None:
            value, error = self._evaluate(middle[None, ...])
            slope, spread = self._slopes.hull(runs).mid_rad()
            error = inflate(error + (spread + gamma(1) * abs(slope)) * radius)
            best = better_of(model, best, LocalFit([value[0, ...], slope * radius], error, middle, radius))
        if not xp.all(radius < 3):  # Samples this far apart start to miss the bend.
            ramp, (level, spread) = self._asymptotes.line(values), self._excess.hull(runs).mid_rad()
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
        return self._asymptotes.image(values) + self._excess.hull(self._grid.runs(values))

    def slopes(self, values: Interval) -> Interval:
        """Enclose the slope of every chord within the values."""
        return self._slopes.hull(self._grid.runs(values))

    def _evaluate(self, v: Array) -> tuple[Array, Array]:
        """The values, and one error bound for all of them along the first axis, in which v rises."""
        xp = self.backend.xp
        if errors := self.activation.shape.tanh_errors:
            unit = 2 * TANH_ULPS * UNIT_ROUNDOFF
            error = unit * errors[0]
            if errors[1]:
                error = error + unit * errors[1] * xp.maximum(-v[0, ...], v[-1, ...])
            return self.activation.function(v, ArrayMath(xp)), error
        cell = self._grid.cell(v)
        t = (v - self._pieces[0, :][cell]) / self._pieces[1, :][cell]
        total = self._pieces[-1, :][cell]
        for row in range(self._pieces.shape[0] - 2, 2, -1):
            total = total * t + self._pieces[row, :][cell]
        return total, xp.max(self._pieces[2, :][cell], axis=0)


@lru_cache(maxsize=64)
def tightest_enclosure(activation: Activation, backend: Backend) -> TwoSlopes | Smooth:
    shape = activation.shape
    return TwoSlopes(*shape.slopes) if shape.piecewise_linear else Smooth(activation, backend)


def best_sampled_fit(model: TaylorModel, samples: Samples) -> LocalFit:
    """The fit of the model's order, or a line for the neurons where truncation would undo its gain."""
    curved = samples.fit(model.basis.order)
    if model.basis.order == 1:
        return curved
    # A line's error is about half the sum of the terms that it lacks, or more.
    bend = sum(abs(a) for a in curved.coefficients[2:])
    if model.xp.all(curved.error + model.truncation(curved) < 0.3 * bend + 1e-9):
        return curved
    return better_of(model, curved, samples.fit(1))


def better_of(model: TaylorModel, fit: LocalFit, line: LocalFit) -> LocalFit:
    """For each neuron, whichever leaves the smaller remainder."""
    xp = model.xp
    keep = fit.error + model.truncation(fit) < line.error
    keep |= xp.isnan(line.error)
    padded = [*line.coefficients, *[0.0] * (len(fit.coefficients) - 2)]
    return LocalFit(
        [xp.where(keep, a, b) for a, b in zip(fit.coefficients, padded, strict=True)],
        xp.where(keep, fit.error, line.error),
        xp.where(keep, fit.center, line.center),
        xp.where(keep, fit.scale, line.scale),
    )


def _scaled(values: Interval, factor: float) -> Interval:
    constant = values.xp.full_like(values.lower, factor)
    return values * Interval(values.xp, constant, constant)


def _knots(reach: float) -> Floats:
    """An eighth apart where activations bend, then further and further."""
    far = np.geomspace(8, reach, 1 + round(np.log(reach / 8) / np.log(1.08)))
    positive = np.concatenate([np.arange(1, 64) / 8, far])
    return np.concatenate([-positive[::-1], [0.0], positive])


def _pieces(cells: Cells, tails: Floats, tail_error: float) -> Floats:
    """A column for each cell and tail: its middle, half-width, evaluation error and polynomial."""
    error = inflate(
        cells.errors.sum(axis=1) + gamma(4 * cells.values.shape[1]) * np.abs(cells.values).sum(axis=1)
    )
    inner = np.column_stack([*cells.geometry, error, cells.values])
    # The asymptotes of the built-in activations are 0, ±1 and v, which evaluate exactly.
    outer = np.zeros((2, inner.shape[1]))
    outer[:, 1:5] = [[1.0, tail_error, intercept, slope] for slope, intercept in tails]
    return np.ascontiguousarray(np.vstack([outer[0], inner, outer[1]]).T)
