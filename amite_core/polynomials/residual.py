"""What a layer's polynomials add to its activation, as a function that the engine can bound."""

import numpy as np
from numpy.typing import ArrayLike

from ..arithmetic.intervals import Interval, gamma, inflate, round_down, round_up
from ..bounding.models.local_fit import LocalFit
from ..bounding.models.taylor_model import TaylorModel
from ..checks import Floats
from ..expansions.activation import Activation
from .polygon import STEPS, by_stretch, error_polygon, greatest_by_stretch
from .series import Polynomials

_SHARES = np.linspace(0, 1, 9)[:, None, None]


class Residual:
    """The Enclosure of polynomial − activation, signs and all.

    The caller must have proved that each argument is in its polynomial's domain: any part of a range that lies
    outside is ignored. The polynomial itself may be given an argument that is off by ``slip``, within the domain.
    """

    def __init__(self, layer: Polynomials, slip: Floats) -> None:
        polygon = error_polygon(layer)
        self._center, self._radius, self._neurons = layer.center, layer.radius, np.arange(len(layer.center))
        self._knots, self._heights = polygon.knots, polygon.heights
        self._slopes = np.diff(polygon.heights, axis=0) / np.diff(polygon.knots)[:, None]
        steepest = np.arange(layer.degree + 1) ** 2 @ np.abs(layer.coefficients)
        low, high = (greatest_by_stretch(sign * polygon.heights) for sign in (-1, 1))
        # The last term is for reading the polygon between its knots.
        strays = inflate(polygon.strays + steepest * slip / layer.radius + gamma(16) * np.maximum(low, high))
        extremes = np.stack(
            [
                *(round_up(end + strays) for end in (low, high)),
                *(round_up(round_up(by_stretch(sign * self._slopes).max(axis=1))) for sign in (-1, 1)),
                strays,
            ]
        )
        # Proved, for each neuron. It is NaN or infinite if the activation is not smooth on the domain.
        self.magnitude = extremes[:2].max(axis=(0, 1))
        self._maxima = _run_maxima(extremes)

    def __call__(self, v: ArrayLike) -> Floats:
        """Of (samples, neurons), to about 1% of the magnitude."""
        return self._polygon(np.clip((np.asarray(v) - self._center) / self._radius, -1, 1))

    def image(self, values: Interval) -> Interval:
        depth, height = self._extremes(*self._ends(values))[:2]
        return Interval(np, -depth, height)

    def fit(self, model: TaylorModel) -> LocalFit:
        """A chord, shifted to the middle of the samples; or a constant, where the range spans too many waves."""
        start, end = self._ends(model.bounds)
        depth, height, fall, rise, strays = self._extremes(start, end)
        t = np.minimum(start + (end - start) * _SHARES, end)
        t[-1] = end
        heights = self._polygon(t)
        slope = (heights[-1] - heights[0]) / np.maximum(end - start, 1e-9)
        offsets = heights - slope * t
        level, spread = Interval(np, offsets.min(axis=0), offsets.max(axis=0)).mid_rad()
        between = (fall + rise) * np.diff(t, axis=0).max(axis=0) / 4
        error = inflate(spread + between + strays + gamma(4) * (np.abs(level) + spread + np.abs(slope)))
        middle, radius = Interval(np, -depth, height).mid_rad()
        line = LocalFit([level, slope], error, self._center, self._radius)
        constant = LocalFit([middle], radius, self._center, self._radius)
        return line.where(np, error + np.abs(slope) * model.slack / self._radius < radius, constant)

    def _ends(self, values: Interval) -> tuple[Floats, Floats]:
        """In t. Two roundings need two steps outward."""
        start = round_down(round_down(values.lower - self._center) / self._radius)
        end = round_up(round_up(values.upper - self._center) / self._radius)
        start = np.minimum(np.fmax(start, -1.0), 1.0)
        return start, np.maximum(np.fmin(end, 1.0), start)

    def _step_of(self, t: Floats) -> np.ndarray:
        return np.searchsorted(self._knots[1:-1], t)

    def _polygon(self, t: Floats) -> Floats:
        step = self._step_of(t)
        return self._heights[step, self._neurons] + self._slopes[step, self._neurons] * (
            t - self._knots[step]
        )

    def _extremes(self, start: Floats, end: Floats) -> Floats:
        """Over the stretches that each range meets, from two runs of them that overlap."""
        first, last = self._step_of(start) // STEPS, self._step_of(end) // STEPS
        level = np.frexp(last - first + 1)[1] - 1
        runs = (self._maxima[:, level, place, self._neurons] for place in (first, last + 1 - 2**level))
        return np.maximum(*runs)


class ResidualFunction(Activation):
    """Lets a graph hold a Residual. It differs from neuron to neuron, so it has no formula and can only be called."""

    def __init__(self, residual: Residual) -> None:
        vars(self).update(name="residual", function=lambda v, m: residual(v))


def _run_maxima(values: Floats) -> Floats:
    """Entry [:, k, i] is the greatest of the 2ᵏ from values[:, i] on, where there are that many."""
    levels = [values]
    while (length := 1 << (len(levels) - 1)) * 2 <= values.shape[1]:
        levels.append(np.maximum(levels[-1], np.roll(levels[-1], -length, axis=1)))
    return np.stack(levels, axis=1)
