"""Polynomials in the Chebyshev basis, where float64 stays accurate at high degree."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import arb

from ..checks import Floats


def from_powers(coefficients: Sequence[arb], radius: float) -> Floats:
    """The Chebyshev coefficients, in u/radius, of Σ coefficients[k]·uᵏ. Works at Arb's current precision."""
    sums = [arb(0)] * len(coefficients)
    for power, coefficient in enumerate(coefficients):
        scaled = 2 * coefficient * (arb(radius) / 2) ** power
        for index in range(power % 2, power + 1, 2):
            sums[index] += scaled * math.comb(power, (power - index) // 2)
    sums[0] /= 2
    return np.array([float(total) for total in sums])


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
