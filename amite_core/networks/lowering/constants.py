"""A model's constants, and arithmetic on them that is exact or knows its own error."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, arb_mat
from numpy.typing import NDArray

from ...arithmetic.formulas import precision
from ...arithmetic.intervals import UNIT_ROUNDOFF
from ...checks import Floats
from ...errors import InputError, TooLargeError, UnsupportedError
from ...expansions.activation import Activation
from .. import matrices
from ..matrices import Matrix
from .exact import product_is_exact, sum_is_exact

MAX_TENSOR_SIZE = 20_000_000
STORE_IT = "compute it once and store the result in the model"
# While relative errors stay below the limit, the slack covers their products and the rounding of their sum.
_ERROR_LIMIT = 2.0**-30
_SLACK = 1 + 2.0**-20
_UNDERFLOW = 2.0**-1070
_BALL_BITS = 192
_MAX_BALLS = 2_000_000


@dataclass(frozen=True, eq=False)
class Constant:
    """The true values are within ``radius`` of ``values``. Without a radius they are exact, in any type."""

    values: NDArray[Any]
    radius: Floats | None = None

    @staticmethod
    def of(number: Fraction | float) -> "Constant":
        nearest = np.array(float(number))
        exact = isinstance(number, float) or float(number) == number
        return Constant(nearest) if exact else _rounded(nearest, np.array(False), 0.0)

    @staticmethod
    def joined(parts: Sequence["Constant"], axis: int) -> "Constant":
        values = np.concatenate([part.values if part.is_whole else part.floats for part in parts], axis)
        exact = all(part.radius is None for part in parts)
        return Constant(values, None if exact else np.concatenate([part.radii for part in parts], axis))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def is_whole(self) -> bool:
        """Of an integer or Boolean type."""
        return self.values.dtype.kind in "iub"

    @cached_property
    def floats(self) -> Floats:
        floats = np.asarray(self.values, dtype=np.float64)
        if self.is_whole and (np.abs(floats) >= 2.0**53).any():
            raise UnsupportedError("an integer constant is too large for float64; store it as a float")
        return floats

    @property
    def radii(self) -> Floats:
        return np.broadcast_to(0.0, self.shape) if self.radius is None else self.radius

    @property
    def exact(self) -> Floats:
        if self.radii.any():
            raise UnsupportedError(f"a constant is computed with rounding where it must be exact; {STORE_IT}")
        return self.floats

    @property
    def relative_error(self) -> float:
        if self.radius is None:
            return 0.0
        return compounded(float(np.max(self.radius / np.abs(self.floats), where=self.radius > 0, initial=0)))

    @cached_property
    def matrix(self) -> Matrix:
        """Of two-dimensional values w, the graph's weight for x @ w."""
        values = self.floats if self.is_whole else self.values
        present = values != 0
        if 4 * np.count_nonzero(present) > values.size:
            return np.array(values.T, order="C", dtype=np.float64)
        # Mostly zeros, and maybe too many to copy.
        columns, rows = np.divmod(np.flatnonzero(present), values.shape[1])
        return matrices.from_entries(values[columns, rows], rows, columns, values.shape[::-1])

    @cached_property
    def transposed(self) -> "Constant":
        return self.moved(np.transpose)

    @property
    def uniform(self) -> Fraction | None:
        """The one exact number that every element equals, if there is one."""
        first = self.floats.flat[0]
        same = not self.radii.any() and np.isfinite(first) and (self.floats == first).all()
        return Fraction(first) if same else None

    def moved(self, move: Callable[[Any], Any]) -> "Constant":
        radius = None if self.radius is None else np.asarray(move(self.radius))
        return Constant(np.asarray(move(self.values)), radius)

    def cast(self, dtype: Any) -> "Constant":
        """An explicit conversion is part of the model, so its result is what counts as stored."""
        if self.radius is not None and np.dtype(dtype) in (np.float32, np.float64):
            return self
        return Constant((self.values if self.radius is None else self.exact).astype(dtype))

    def apply(self, activation: Activation) -> "Constant":
        with precision(_BALL_BITS):
            return _from_balls(map(activation.ball, self._balls()), self.shape)

    def maximum(self, other: "Constant") -> "Constant":
        radius = np.asarray(np.maximum(self.radii, other.radii))
        return Constant(np.asarray(np.maximum(self.floats, other.floats)), radius if radius.any() else None)

    def __neg__(self) -> "Constant":
        return Constant(np.asarray(-self.floats), self.radius)

    def __add__(self, other: "Constant") -> "Constant":
        check_size(np.broadcast_shapes(self.shape, other.shape))
        a, b, inherited = self.floats, other.floats, self.radii + other.radii
        return _rounded(a + b, sum_is_exact(a, b) & (inherited == 0), inherited)

    def __mul__(self, other: "Constant") -> "Constant":
        check_size(np.broadcast_shapes(self.shape, other.shape))
        (a, p), (b, q) = (self.floats, self.radii), (other.floats, other.radii)
        exact = (product_is_exact(a, b) & (p + q == 0)) | (np.abs(a) + p == 0) | (np.abs(b) + q == 0)
        return _rounded(a * b, exact, np.abs(a) * q + p * (np.abs(b) + q))

    def __truediv__(self, other: "Constant") -> "Constant":
        check_size(np.broadcast_shapes(self.shape, other.shape))
        (a, p), (b, q) = (self.floats, self.radii), (other.floats, other.radii)
        if (np.abs(b) <= 2 * q).any():
            raise InputError("it divides by zero; check the model's scaling")
        quotient, least = a / b, np.abs(b) - q
        exact = ((quotient * b == a) & product_is_exact(quotient, b) & (p + q == 0)) | (np.abs(a) + p == 0)
        return _rounded(quotient, exact, p / least + np.abs(quotient) * (q / least))

    def __matmul__(self, other: "Constant") -> "Constant":
        """Of two stacks of matrices. In Arb, so that entries that cancel keep their relative accuracy."""
        stack = np.broadcast_shapes(self.shape[:-2], other.shape[:-2])
        shape = (*stack, self.shape[-2], other.shape[-1])
        _check_balls(shape)
        with precision(_BALL_BITS):
            pairs = zip(self._matrices(stack), other._matrices(stack), strict=True)
            return _from_balls((entry for a, b in pairs for entry in (a * b).entries()), shape)

    def _balls(self) -> list[arb]:
        _check_balls(self.shape)
        return list(map(arb, self.floats.ravel().tolist(), self.radii.ravel().tolist()))

    def _matrices(self, stack: tuple[int, ...]) -> list[arb_mat]:
        balls, (rows, columns) = self._balls(), self.shape[-2:]
        starts = range(0, len(balls), rows * columns)
        own = [arb_mat(rows, columns, balls[start : start + rows * columns]) for start in starts]
        return [own[at] for at in np.broadcast_to(np.arange(len(own)).reshape(self.shape[:-2]), stack).flat]


def check_size(shape: Sequence[int]) -> int:
    size = math.prod(shape)
    if size > MAX_TENSOR_SIZE:
        raise TooLargeError(
            f"a tensor of shape {tuple(shape)} is past the limit of {MAX_TENSOR_SIZE:,} values; "
            "use a smaller batch or network"
        )
    return size


def compounded(*errors: float) -> float:
    """At or above the relative error of a product whose factors have these relative errors."""
    total = sum(errors) * _SLACK
    if not total <= _ERROR_LIMIT:
        raise UnsupportedError(f"a weight loses its accuracy to rounding; {STORE_IT}")
    return total


def _check_balls(shape: Sequence[int]) -> None:
    if math.prod(shape) > _MAX_BALLS:
        raise TooLargeError(f"it computes with a constant of more than {_MAX_BALLS:,} values; {STORE_IT}")


def _from_balls(balls: Iterable[arb], shape: Sequence[int]) -> Constant:
    listed = list(balls)
    values = np.reshape([float(ball) for ball in listed], shape)
    errors = [ball - value for ball, value in zip(listed, values.ravel().tolist(), strict=True)]
    exact = np.reshape([error.is_zero() for error in errors], shape)
    return _widened(values, exact, np.reshape([float(error.abs_upper()) for error in errors], shape))


def _rounded(result: Floats, exact: NDArray[np.bool_], inherited: Floats | float) -> Constant:
    return _widened(result, exact, inherited + UNIT_ROUNDOFF * np.abs(result))


def _widened(values: Floats, exact: NDArray[np.bool_], error: Floats) -> Constant:
    radius = np.where(exact, 0.0, error * _SLACK + _UNDERFLOW)
    if not (np.isfinite(values).all() and np.isfinite(radius).all()):
        raise InputError("a constant comes out NaN or infinite; check the training or the export")
    return Constant(np.asarray(values), radius if radius.any() else None)
