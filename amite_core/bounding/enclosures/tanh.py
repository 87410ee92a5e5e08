"""Lines for tanh and sigmoid in closed form, which is several times cheaper than sampling and exact at any width."""

from functools import cached_property

from ...arithmetic.backend import Array
from ...arithmetic.intervals import LIBRARY_ERROR, Interval, gamma, inflate
from ..models.local_fit import LocalFit
from ..models.taylor_model import TaylorModel
from .sampled_fit import Curve
from .smooth import Smooth
from .tabulated_activation import TabulatedActivation

# The slope between these two points of a range is that of the best line for any cubic.
_INNER = 3**0.5 / 2


class Tanh(Smooth):
    """For scale·tanh(scale·v) + shift: tanh itself, or sigmoid with both one half."""

    def __init__(self, curve: TabulatedActivation, scale: float, shift: float) -> None:
        super().__init__(curve)
        self._scale, self._shift = scale, shift

    def fit(self, model: TaylorModel) -> LocalFit:
        if model.basis.order > 1:
            return super().fit(model)
        xp, values, scale = model.xp, model.bounds, self._scale
        middle, reach = (
            (0.5 * scale) * (values.upper + values.lower),
            (0.5 * _INNER * scale) * (values.upper - values.lower) + 1e-5,
        )
        slope = (xp.tanh(middle + reach) - xp.tanh(middle - reach)) * (0.5 * scale * scale) / reach
        level, spread = self.offsets(values, slope).mid_rad()
        return LocalFit([level, slope], spread)

    def offsets(self, values: Interval, slope: Array) -> Interval:
        """φ(v) − slope·v is extreme at an end, or where φ′ = slope: at ±artanh √(1 − s) for tanh and a slope s."""
        xp, scale = values.xp, self._scale
        lower, upper, s = scale * values.lower, scale * values.upper, slope / (scale * scale)
        held = xp.minimum(xp.maximum(s, 1e-300), 1.0)
        turn = xp.log((1 + xp.sqrt(1 - held)) / xp.sqrt(held))
        far = turn + xp.inf  # Clipped, it gives the ends in the slopes' shape.
        points = xp.minimum(xp.maximum(xp.stack([-far, far, turn, -turn]), lower), upper)
        heights = xp.tanh(points) - s * points
        # The turning point is off by under 10⁻¹², which costs its square. The rest is rounding.
        error = inflate(2 * LIBRARY_ERROR + gamma(4) * abs(s) * xp.maximum(-lower, upper))
        least, greatest = xp.min(heights, axis=0) - error, xp.max(heights, axis=0) + error
        return Interval(xp, scale * least + self._shift, scale * greatest + self._shift)

    @cached_property
    def _derivative(self) -> Curve:
        return _Bell(self.curve.derivative(), self._scale)


class _Bell:
    """The derivative, a Curve. Its values come from tanh, which is far quicker than its table."""

    kink: float | None = None

    def __init__(self, table: Curve, scale: float) -> None:
        self._table, self._scale, self.backend = table, scale, table.backend

    def evaluate(self, v: Array) -> tuple[Array, Array]:
        values = self.backend.xp.tanh(self._scale * v)
        return self._scale**2 * (1 - values * values), 3 * LIBRARY_ERROR

    def steepness(self, values: Interval, *orders: int) -> list[Array]:
        return self._table.steepness(values, *orders)
