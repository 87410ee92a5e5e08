"""exp, log, sin, cos and powers. Each derivative is a multiple of another of them, so no table is needed."""

import math
from collections.abc import Iterator
from functools import cached_property

from ...arithmetic.backend import Array, Backend
from ...arithmetic.formulas import ArrayMath
from ...arithmetic.intervals import LIBRARY_ERROR, TINY, Interval, gamma
from ...expansions.activation import Activation
from ...expansions.activations import cos, sin
from ..models.local_fit import LocalFit


class Elementary:
    """A Curve: ``factor`` times the function. Where a range may leave the domain, every bound is infinite or NaN."""

    kink: float | None = None

    def __init__(
        self, function: Activation, backend: Backend, factor: float = 1.0, roundings: int = 0
    ) -> None:
        self.function, self.backend, self.factor, self._roundings = function, backend, factor, roundings
        self._exponent = function.shape.family[1] if function.shape.family else 0.0
        # A whole power is that many products. Rounding any other p moves vᵖ by 2⁻⁵³·|p·log v| of itself, and
        # that logarithm is below 800 short of underflow.
        fractional = self._exponent and function.shape.domain in ("above zero", "from zero up")
        self._error = LIBRARY_ERROR + gamma(2 + roundings + (800 if fractional else int(abs(self._exponent))))

    def derivative(self) -> "Elementary":
        return self._derivative

    @cached_property
    def _derivative(self) -> "Elementary":
        assert self.function.shape.derivative is not None
        factor, function = self.function.shape.derivative()
        return Elementary(function, self.backend, self.factor * factor, self._roundings + 2)

    def evaluate(self, v: Array) -> tuple[Array, Array]:
        values, errors = self._at(v)
        return values, self.backend.xp.max(errors, axis=0)

    def slopes(self, values: Interval) -> Interval:
        return self._within_domain(values, self._derivative.image(values))

    def steepness(self, values: Interval, *orders: int) -> list[Array]:
        chain = [self]
        while len(chain) <= max(orders):
            chain.append(chain[-1].derivative())
        return [self._within_domain(values, chain[order].image(values)).magnitude() for order in orders]

    def image(self, values: Interval) -> Interval:
        xp, shape = values.xp, self.function.shape
        if self.factor == 0:
            return Interval(xp, xp.zeros_like(values.lower), xp.zeros_like(values.lower))
        ends, errors = self._at(xp.stack([values.lower, values.upper]))
        found = Interval(xp, xp.min(ends - errors, axis=0), xp.max(ends + errors, axis=0))
        for reached, value in self._turning_points(values):
            point = Interval.around(
                xp, xp.full_like(values.lower, self.factor * value), self._error * abs(self.factor * value)
            )
            wider = found.hull(point)
            found = Interval(
                xp, xp.where(reached, wider.lower, found.lower), xp.where(reached, wider.upper, found.upper)
            )
        if self._roundings == 0:
            found = found.intersect(Interval(xp, *(xp.full_like(values.lower, end) for end in shape.values)))
        return self._within_domain(values, found.cleaned())

    def rough_fits(self, values: Interval, radius: Array) -> Iterator[LocalFit]:
        """A constant, for ranges that are wide or that touch the end of the domain."""
        level, spread = self.image(values).mid_rad()
        yield LocalFit([level, values.xp.zeros_like(level)], spread)

    def _at(self, v: Array) -> tuple[Array, Array]:
        values = self.factor * self.function.function(v, ArrayMath(self.backend.xp))
        # An absolute error suits the waves, as it asks less of the library near their zeros.
        size = abs(self.factor) + 0 * values if self.function in (sin, cos) else abs(values)
        return values, self._error * size + TINY * (1 + abs(self.factor))

    def _turning_points(self, values: Interval) -> Iterator[tuple[Array, float]]:
        """Whether each range may hold one, and the function's value there."""
        xp = values.xp
        if self.function in (sin, cos):
            slack = 1e-14 * (1 + values.magnitude())
            for value, phase in ((1.0, 0.0), (-1.0, 0.5)):
                shift = phase + (0.25 if self.function is sin else 0.0)
                first, last = (end / (2 * math.pi) - shift for end in (values.lower, values.upper))
                yield ~(xp.ceil(first - slack) > last + slack), value
        elif self._exponent > 0 and self._exponent % 2 == 0:
            yield ~values.avoids_zero(), 0.0

    def _within_domain(self, values: Interval, found: Interval) -> Interval:
        if self.function.shape.domain is None:
            return found
        return found.unless(~inside_domain(self.function, values))


def inside_domain(function: Activation, values: Interval) -> Array:
    domain, limits = function.shape.domain, function.shape.limits
    if limits is not None:
        return (values.lower >= limits[0]) & (values.upper <= limits[1])
    if domain == "except at zero":
        return values.avoids_zero()
    return values.lower > 0 if domain == "above zero" else values.lower >= 0
