"""A model's constants, and arithmetic on them that is exact or knows its own error."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...checks import Floats
from ...errors import InputError, UnsupportedError

UNIT_ROUNDOFF = 2.0**-53
# While errors stay below the limit, the slack covers their products and the rounding of their sum.
_ERROR_LIMIT = 2.0**-30
_SLACK = 1 + 2.0**-20
_SMALLEST_NORMAL = float(np.finfo(np.float64).smallest_normal)
STORE_IT = "compute it once and store the result in the model"


@dataclass(frozen=True, eq=False)
class Constant:
    """The true values are within ``error`` · |values| of ``values``."""

    values: NDArray[Any]
    error: float = 0.0

    @classmethod
    def of(cls, number: Fraction | float) -> "Constant":
        nearest = np.array(float(number))
        return cls(nearest) if float(number) == number else _rounded(nearest, np.array(False))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def floats(self) -> Floats:
        floats = np.asarray(self.values, dtype=np.float64)
        if self.values.dtype.kind in "iu" and (np.abs(floats) >= 2.0**53).any():
            raise UnsupportedError("an integer constant is too large for float64; store it as a float")
        return floats

    @property
    def exact(self) -> Floats:
        if self.error:
            raise UnsupportedError(f"a constant is computed with rounding where it must be exact; {STORE_IT}")
        return self.floats

    @property
    def uniform(self) -> Fraction | None:
        """The one exact number that every element equals, if there is one."""
        first = self.floats.flat[0]
        same = not self.error and np.isfinite(first) and (self.floats == first).all()
        return Fraction(first) if same else None

    def moved(self, move: Callable[[Any], Any]) -> "Constant":
        return Constant(np.asarray(move(self.values)), self.error)

    def cast(self, dtype: Any) -> "Constant":
        """An explicit conversion is part of the model, so its result is what counts as stored."""
        if self.error and np.dtype(dtype) in (np.float32, np.float64):
            return self
        if self.error:
            raise UnsupportedError(f"a constant is computed with rounding and then converted; {STORE_IT}")
        return Constant(self.values.astype(dtype))

    def __neg__(self) -> "Constant":
        return Constant(np.asarray(-self.floats), self.error)

    def __add__(self, other: "Constant") -> "Constant":
        a, b = self.floats, other.floats
        total = a + b
        inherited = self.error * (np.abs(a) / np.abs(total)) + other.error * (np.abs(b) / np.abs(total))
        worst = np.max(inherited, where=(a != 0) | (b != 0), initial=0) if self.error or other.error else 0
        return _rounded(total, sum_is_exact(a, b), float(worst))

    def __mul__(self, other: "Constant") -> "Constant":
        a, b = self.floats, other.floats
        return _rounded(a * b, product_is_exact(a, b), self.error, other.error)

    def __truediv__(self, other: "Constant") -> "Constant":
        a, b = self.floats, other.floats
        if not b.all():
            raise InputError("it divides by zero; check the model's scaling")
        quotient = a / b
        exact = (quotient * b == a) & product_is_exact(quotient, b)
        return _rounded(quotient, exact, self.error, other.error)

    def sqrt(self) -> "Constant":
        root = np.sqrt(self.floats)
        return _rounded(root, (root * root == self.floats) & product_is_exact(root, root), self.error)


def compounded(*errors: float) -> float:
    """The relative error of a product or quotient whose factors have these relative errors."""
    total = sum(errors) * _SLACK if np.count_nonzero(errors) > 1 else sum(errors)
    if not total <= _ERROR_LIMIT:
        raise UnsupportedError(f"a constant loses its accuracy to rounding; {STORE_IT}")
    return total


def sum_is_exact(a: Floats, b: Floats) -> NDArray[np.bool_]:
    # Subtracting the larger operand from a rounded sum is itself exact (Dekker 1971).
    total = a + b
    return (total - a == b) & (total - b == a)


def product_is_exact(a: Floats, b: Floats) -> NDArray[np.bool_]:
    """Dekker's error term of the product, on the mantissas so that it cannot overflow or underflow."""
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    rounded = (a_high + a_low) * (b_high + b_low)
    lost = a_high * b_high - rounded + a_high * b_low + a_low * b_high + a_low * b_low
    size = np.abs(a * b)
    return (lost == 0) & np.isfinite(size) & ((size > _SMALLEST_NORMAL) | (a == 0) | (b == 0))


def _halves(values: Floats) -> tuple[Floats, Floats]:
    mantissa = np.frexp(values)[0]
    spread = mantissa * (2.0**27 + 1)
    high = spread - (spread - mantissa)
    return high, mantissa - high


def _rounded(result: Floats, exact: NDArray[np.bool_], *inherited: float) -> Constant:
    if not np.isfinite(result).all():
        raise InputError("a constant comes out NaN or infinite; check the training or the export")
    if (~exact & (np.abs(result) <= _SMALLEST_NORMAL)).any():
        raise UnsupportedError(f"a constant underflows float64; {STORE_IT}")
    error = compounded(*inherited, 0.0 if exact.all() else UNIT_ROUNDOFF)
    # A quotient or root of an inexact number errs by slightly more than that number does.
    return Constant(np.asarray(result), error * _SLACK if any(inherited) else error)
