"""An activation known from its formula alone, through a table that Arb proves."""

from collections.abc import Iterator

import numpy as np
from flint import arb

from ...arithmetic.backend import Array, Backend
from ...arithmetic.formulas import ArrayMath, float_above, precision, series
from ...arithmetic.intervals import LIBRARY_ERROR, Interval, gamma, inflate
from ...checks import Floats
from ...expansions.activation import TAIL_START, Activation
from ..models.local_fit import LocalFit
from .cells import Cells
from .tabulated import Tabulated
from .two_slopes import TwoSlopes

# How far out an activation with no known asymptotes is tabulated; beyond, its bound is infinite.
CUSTOM_REACH = 1e6
_SPARE_KNOTS = 1500


class TabulatedActivation(Tabulated):
    def __init__(self, activation: Activation, backend: Backend) -> None:
        self.activation, shape = activation, activation.shape
        knots = _knots(TAIL_START if shape.asymptotes else CUSTOM_REACH)
        cells = Cells.of_activation(activation, knots, 0 if shape.asymptotes else _SPARE_KNOTS)
        super().__init__(cells, np.array(shape.asymptotes) if shape.asymptotes else None, backend)
        if activation.negative is not None:
            with precision(96):
                left, right = (series(activation.branch(side), arb(0), 2)[1] for side in (-1, 1))
                self.kink = float_above(abs(right - left))
        self._asymptotes = TwoSlopes(*shape.slopes)
        middles, halves = cells.geometry
        ramp = np.where(middles < 0, *shape.slopes)[:, None] * np.column_stack([middles, halves])
        self._excess = self.table(cells.minus(ramp, gamma(1) * np.abs(ramp)).derivative_range(0), 1)

    def evaluate(self, v: Array) -> tuple[Array, Array]:
        xp, errors = self.backend.xp, self.activation.shape.library_errors
        if errors is None:
            return super().evaluate(v)
        error = LIBRARY_ERROR * errors[0]
        if errors[1]:
            error = error + LIBRARY_ERROR * errors[1] * xp.maximum(-v[0, ...], v[-1, ...])
        return self.activation.on_arrays(v, ArrayMath(xp)), error

    def image(self, values: Interval) -> Interval:
        xp, shape = values.xp, self.activation.shape
        if shape.increasing:
            ends, error = self.evaluate(xp.stack([values.lower, values.upper]))
            floor, ceiling = shape.values
            largest = max(-floor, ceiling)
            error = inflate(error + gamma(2) * (abs(ends) if largest == np.inf else largest + error))
            return Interval(xp, (ends - error)[0, ...], (ends + error)[1, ...]).within(floor, ceiling)
        return self._asymptotes.image(values) + self._excess.hull(self.grid.runs(values))

    def rough_fits(self, values: Interval, radius: Array) -> Iterator[LocalFit]:
        """The asymptotes, for ranges so wide that samples start to miss the bend."""
        if self.activation.built_in and values.xp.all(radius < 3):
            return
        ramp, (level, spread) = (
            self._asymptotes.line(values),
            self._excess.hull(self.grid.runs(values)).mid_rad(),
        )
        error = inflate(ramp.error + spread + gamma(1) * (abs(level) + abs(ramp.coefficients[0])))
        yield LocalFit([ramp.coefficients[0] + level, ramp.coefficients[1]], error)


def _knots(reach: float) -> Floats:
    """An eighth apart where activations bend, then further and further."""
    far = np.geomspace(8, reach, 1 + round(np.log(reach / 8) / np.log(1.08)))
    positive = np.concatenate([np.arange(1, 64) / 8, far])
    return np.concatenate([-positive[::-1], [0.0], positive])
