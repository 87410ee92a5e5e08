"""The two series for the transform's kernel, sin ξv and cos ξv: the paper's, Taylor's; and Jacobi–Anger's."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from flint import arb

from ..arithmetic import chebyshev
from ..arithmetic.formulas import precision
from ..checks import Floats
from . import chebyshev_errors, error_formulas
from .activation import Activation
from .chebyshev_series import chebyshev_series
from .coefficients import amite_coefficients, automatic_digits, bits, decimals, transform_of
from .transform import parts, recentred

# Of the activation, M, V, the center and the points.
ErrorFormula = Callable[[Activation, int, float, float, Floats], Floats]


@dataclass(frozen=True)
class Kernel:
    coefficients: Callable[[Activation, int, float, float, int], tuple[Decimal, ...]]
    exact_error: ErrorFormula
    approximate_error: ErrorFormula
    cutoff: Callable[[Activation, int, float, float], float]
    # On the domain the powers' terms reach 10^(growth·M), and cancel.
    growth: float

    def fewest_digits(self, M: int) -> int:
        """With which the sum of the terms still fills a float64."""
        return 20 + math.ceil(self.growth * M)


def _paper_cutoff(activation: Activation, M: int, V: float, center: float) -> float:
    return float(parts(recentred(transform_of(activation), center), M, V)[-1].cutoff())


def _truncated_series(
    activation: Activation, M: int, V: float, center: float, digits: int
) -> tuple[Decimal, ...]:
    """Of the degree that the paper's kernel gives: 2M + 1, or 2M where there are only cosines."""
    transform = activation.transform
    even = M > 0 and not center and transform is not None and transform.sine is None
    with precision(bits(digits)):
        series = chebyshev_series(activation, 2 * M + 2, V, center, digits)
    with precision(bits(digits + M)):
        return decimals(chebyshev.to_powers(series[:-1] if even else series, V), digits)


def _first_omitted_terms(activation: Activation, M: int, V: float, center: float, v: Floats) -> Floats:
    digits = automatic_digits(M, V)
    with precision(bits(digits)):
        omitted: list[arb] = chebyshev_series(activation, 2 * M + 4, V, center, digits)[-2:]
    return chebyshev.evaluate(np.append(np.zeros(2 * M + 2), [*map(float, omitted)]), (v - center) / V)


KERNELS = {
    "taylor": Kernel(
        amite_coefficients, error_formulas.exact_error, error_formulas.oscillating_error, _paper_cutoff, 1 / 3
    ),
    "chebyshev": Kernel(
        _truncated_series, chebyshev_errors.exact_error, _first_omitted_terms, lambda *_: math.inf, 0.77
    ),
}
