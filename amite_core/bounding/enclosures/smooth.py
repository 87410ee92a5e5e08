"""Enclosing any function but ReLU and its kin, from samples of it."""

from functools import cached_property

from ...arithmetic.backend import Array
from ...arithmetic.intervals import Interval, gamma, inflate
from ..models.local_fit import LocalFit
from ..models.taylor_model import TaylorModel
from .elementary import Elementary
from .fit_choice import best_sampled_fit, better_of
from .sampled_fit import Curve, Samples
from .tabulated_activation import TabulatedActivation


class Smooth:
    def __init__(self, curve: Elementary | TabulatedActivation) -> None:
        self.curve, self.image, self.slopes = curve, curve.image, curve.slopes

    def fit(self, model: TaylorModel) -> LocalFit:
        samples = Samples(self.curve, model.bounds)
        best = best_sampled_fit(model, samples)
        for line in self.curve.rough_fits(model.bounds, samples.radius):
            best = better_of(model, best, line)
        return best

    def offsets(self, values: Interval, slope: Array) -> Interval:
        """Enclose φ(v) − slope·v."""
        xp, samples = values.xp, Samples(self.curve, values)
        heights = samples.values - slope * samples.points
        sizes = xp.max(abs(samples.values), axis=0) + abs(slope) * samples.covered.magnitude()
        error = inflate(samples.polygon_error() + gamma(8) * sizes)
        return Interval(xp, xp.min(heights, axis=0) - error, xp.max(heights, axis=0) + error)

    def chord_slope(self, start: TaylorModel, step: TaylorModel, span: Interval) -> TaylorModel:
        """Of the chord from ``start`` to ``start + step``, both of which lie in ``span``."""
        xp, slopes = span.xp, self.slopes(span)
        level, spread = slopes.mid_rad()
        middle = start + step.halved()
        samples = Samples(self._derivative, middle.bounds)
        curved = best_sampled_fit(middle, samples)
        # The midpoint rule: a chord's slope is within step²·max|φ‴|/24 of the slope at its middle.
        length, (third,) = step.bounds.magnitude(), self.curve.steepness(span, 3)
        curved.error = inflate(curved.error + length * length * third / 24)
        if self.curve.kink is not None:
            curved.error = xp.where(span.hull(samples.covered).avoids_zero(), curved.error, xp.inf)
        return middle.compose(
            better_of(middle, curved, LocalFit([level, xp.zeros_like(level)], spread)), slopes
        )

    @cached_property
    def _derivative(self) -> Curve:
        return self.curve.derivative()
