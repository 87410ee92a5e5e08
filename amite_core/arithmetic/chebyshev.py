"""Polynomials in the Chebyshev basis, where float64 stays accurate at high degree."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpz_mat, fmpz_poly

from ..checks import Floats

# Lengths are rounded up to a multiple of this, so that few matrices serve them all.
_BLOCK = 32


def from_powers(coefficients: Sequence[arb], radius: float) -> Floats:
    """The Chebyshev coefficients, in u/radius, of Σ coefficients[k]·uᵏ. Works at Arb's current precision."""
    return np.array([float(each) for each in balls_from_powers(coefficients, radius)])


def balls_from_powers(coefficients: Sequence[arb], radius: float) -> list[arb]:
    half = arb(radius) / 2
    sums = _product(_powers_in_chebyshev, [2 * each * half**k for k, each in enumerate(coefficients)])
    return [sums[0] / 2, *sums[1:]]


def to_powers(coefficients: Sequence[arb], radius: float) -> list[arb]:
    """The inverse of ``balls_from_powers``."""
    return [each / arb(radius) ** k for k, each in enumerate(_product(_chebyshev_in_powers, coefficients))]


def _product(matrix: Callable[[int], arb_mat], vector: Sequence[arb]) -> list[arb]:
    padded = [*vector, *[arb(0)] * (-len(vector) % _BLOCK)]
    return (arb_mat([padded]) * matrix(len(padded))).entries()[: len(vector)]


@lru_cache(maxsize=16)
def _powers_in_chebyshev(size: int) -> arb_mat:
    """Row k holds (2t)ᵏ/2, with its constant term doubled."""
    rows: list[list[Any]] = [[0] * size for _ in range(size)]
    for k, row in enumerate(rows):
        row[k % 2 : k + 1 : 2] = (fmpz_poly([1, 1]) ** k).coeffs()[(k + 1) // 2 :]
    return arb_mat(fmpz_mat(rows))


@lru_cache(maxsize=16)
def _chebyshev_in_powers(size: int) -> arb_mat:
    return arb_mat(fmpz_mat([fmpz_poly.chebyshev_t(n).coeffs() + [0] * (size - n - 1) for n in range(size)]))


def evaluate(coefficients: Any, x: Any) -> Any:
    """Clenshaw's recurrence, for arrays of any library."""
    twice, current, previous = 2 * x, 0 * x, 0 * x
    for index in range(len(coefficients) - 1, 0, -1):
        current, previous = coefficients[index] + twice * current - previous, current
    return coefficients[0] + x * current - previous


def evaluation_error(coefficients: Floats) -> float:
    """Bound the rounding of ``evaluate`` on |x| ≤ 1, with one rounding of each coefficient and two of x.

    A step's rounding acts as a change to its coefficient, and the partial sums are at most Σ (j − k + 1)|cⱼ|.
    To first order that totals 15·2⁻⁵³·Σ (j + 1)²|cⱼ|; twice as much covers the higher orders.
    """
    return float(2.0**-48 * (np.arange(1, len(coefficients) + 1) ** 2 @ np.abs(coefficients)) + 1e-300)
