"""Enclosing an activation that is two rays from the origin."""

from ...arithmetic.backend import Array
from ...arithmetic.intervals import TINY, Interval, gamma, inflate, round_down, round_up
from ..models.local_fit import LocalFit
from ..models.taylor_model import TaylorModel
from .fit_choice import better_of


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

    def offsets(self, values: Interval, slope: Array) -> Interval:
        """Enclose φ(v) − slope·v, which is extreme at an end or at the kink."""
        xp = values.xp
        points = xp.stack(
            [values.lower, xp.minimum(xp.maximum(values.lower, 0.0), values.upper), values.upper]
        )
        heights = xp.minimum(points, 0.0) * (self.left - slope) + xp.maximum(points, 0.0) * (
            self.right - slope
        )
        least, greatest = xp.min(heights, axis=0), xp.max(heights, axis=0)
        return Interval(xp, round_down(least), round_up(greatest))

    def slopes(self, values: Interval) -> Interval:
        """Enclose the slope of every chord within the values."""
        xp, zero = values.xp, values.xp.zeros_like(values.lower)
        first = xp.where(values.lower >= 0, zero + self.right, self.left)
        last = xp.where(values.upper <= 0, zero + self.left, self.right)
        return Interval(xp, xp.minimum(first, last), xp.maximum(first, last))

    def chord_slope(self, start: TaylorModel, step: TaylorModel, span: Interval) -> TaylorModel:
        """Of the chord from ``start`` to ``start + step``, both of which lie in ``span``."""
        return step.constant(self.slopes(span))


def _scaled(values: Interval, factor: float) -> Interval:
    constant = values.xp.full_like(values.lower, factor)
    return values * Interval(values.xp, constant, constant)
