"""Outward-rounded interval arrays, and the rounding model that every proof rests on (docs/proofs.md).

The rounding mode is never changed. Each result is computed to nearest, then widened by a bound on its error.
Overflow gives infinities and NaNs, which mean "unknown": ``cleaned`` turns them into infinite ends.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import UnsupportedError
from .backend import Array

UNIT_ROUNDOFF = 2.0**-53
# Covers underflow.
TINY = 2.0**-500
# All that is assumed of the array library beyond IEEE 754: its tanh, exp, log, sin, cos and pow are within
# 8 ulps. This is that error, relative to the result.
LIBRARY_ERROR = 16 * UNIT_ROUNDOFF


def require_gradual_underflow() -> None:
    """A subnormal weight read as zero, times a huge input, is an error that nothing here covers."""
    # From its bits, as a literal would be zero if this file were compiled while flushing.
    least = np.ones(1, dtype=np.int64).view(np.float64)
    if not (least * 2.0**100).all():
        raise UnsupportedError(
            "this process flushes subnormal numbers to zero, which proofs cannot allow; "
            "call torch.set_flush_denormal(False), or avoid libraries built with -ffast-math"
        )
    rows = np.zeros((128, 64))  # Enough for BLAS to share the product among its threads.
    rows[:, :1] = least
    if not (rows @ np.full((64, 128), 2.0**100)).all():
        raise UnsupportedError(
            "the threads for matrix products were started while subnormal numbers were flushed to zero, "
            "which proofs cannot allow; restart Python without torch.set_flush_denormal(True)"
        )


def gamma(operations: int) -> float:
    """Bound the relative error of that many chained roundings, in any order (Higham's γₙ)."""
    return 1.001 * operations * UNIT_ROUNDOFF


def inflate(size: Array) -> Array:
    """At or above the exact value of a computed sum of up to 250,000 products of non-negative numbers."""
    return size * (1 + 2.0**-34) + TINY


def round_down(value: Array) -> Array:
    """At or below any real number that rounds to ``value``."""
    return value - (abs(value) * (4 * UNIT_ROUNDOFF) + TINY)


def round_up(value: Array) -> Array:
    return value + (abs(value) * (4 * UNIT_ROUNDOFF) + TINY)


@dataclass(slots=True)
class Interval:
    """IEEE 1788.1's neg, add, sub, mul, intersection, convexHull, midRad and mag, without decorations."""

    xp: Any
    lower: Array
    upper: Array

    @classmethod
    def around(cls, xp: Any, middle: Array, radius: Array) -> "Interval":
        padded = radius * (1 + 8 * UNIT_ROUNDOFF) + (abs(middle) * (4 * UNIT_ROUNDOFF) + TINY)
        return cls(xp, middle - padded, middle + padded)

    @classmethod
    def entire(cls, xp: Any, like: Array) -> "Interval":
        return cls(xp, xp.full_like(like, -xp.inf), xp.full_like(like, xp.inf))

    def __neg__(self) -> "Interval":
        return Interval(self.xp, -self.upper, -self.lower)

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.xp, round_down(self.lower + other.lower), round_up(self.upper + other.upper))

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        xp = self.xp
        corners = xp.stack([a * b for a in (self.lower, self.upper) for b in (other.lower, other.upper)])
        return Interval(xp, round_down(xp.min(corners, axis=0)), round_up(xp.max(corners, axis=0)))

    def __getitem__(self, index: Any) -> "Interval":
        return Interval(self.xp, self.lower[index], self.upper[index])

    def cleaned(self) -> "Interval":
        """With each NaN end made infinite."""
        return self.within(-np.inf, np.inf)

    def within(self, floor: float, ceiling: float) -> "Interval":
        """Given that the values lie between these. A NaN end becomes one of them."""
        return Interval(self.xp, *_narrower(self.xp, self.lower, self.upper, floor, ceiling))

    def intersect(self, other: "Interval") -> "Interval":
        """Of two enclosures of the same values. A NaN end of either is ignored."""
        return Interval(
            self.xp, *_narrower(self.xp, self.lower, self.upper, other.lower, other.upper)
        ).cleaned()

    def unless(self, unknown: Array) -> "Interval":
        """The whole line wherever ``unknown`` is true."""
        xp = self.xp
        return Interval(xp, xp.where(unknown, -xp.inf, self.lower), xp.where(unknown, xp.inf, self.upper))

    def avoids_zero(self) -> Array:
        return (self.lower > 0) | (self.upper < 0)

    def hull(self, other: "Interval") -> "Interval":
        xp = self.xp
        return Interval(xp, xp.minimum(self.lower, other.lower), xp.maximum(self.upper, other.upper))

    def mid_rad(self) -> tuple[Array, Array]:
        """A middle, and a positive radius about it that covers the interval."""
        middle = 0.5 * self.lower + 0.5 * self.upper
        radius = self.xp.maximum(self.upper - middle, middle - self.lower)
        return middle, radius * (1 + 4 * UNIT_ROUNDOFF) + TINY

    def magnitude(self) -> Array:
        return self.xp.maximum(-self.lower, self.upper)


def _narrower(xp: Any, lower: Array, upper: Array, floor: Array, ceiling: Array) -> tuple[Array, Array]:
    """The greater of the lower ends and the lesser of the upper ones, passing over a NaN."""
    if hasattr(xp, "fmax"):  # NumPy and CuPy have it, though the array API standard does not.
        return xp.fmax(lower, floor), xp.fmin(upper, ceiling)
    return (
        xp.where(xp.isnan(lower) | (floor > lower), floor, lower),
        xp.where(xp.isnan(upper) | (ceiling < upper), ceiling, upper),
    )
