"""AMITE's coefficients: αⱼ = ±(j-th moment of the transform up to the cutoff)/j!."""

import math
from collections.abc import Iterable
from decimal import Decimal

import mpmath as mp
from flint import arb

from ..arithmetic.formulas import BALLS, precision
from ..errors import UnsupportedError
from .activation import Activation, Transform
from .activations import softsign
from .closed_forms import closed_forms
from .transform import crowded_rule, moments, parts, quadrature_rule, recentred

_GUARD_DIGITS = 25


def bits(digits: int) -> int:
    return math.ceil((digits + _GUARD_DIGITS) * math.log2(10))


def decimals(values: Iterable[arb], digits: int) -> tuple[Decimal, ...]:
    with mp.workprec(bits(digits)):
        return tuple(Decimal(mp.nstr(mp.mpf(value), digits)) for value in values)


def automatic_digits(M: int, V: float) -> int:
    """Enough that rounding the coefficients is lost in the expansion's own error, which is tiny for small V."""
    return 50 + M + min(300, math.ceil((2 * M + 3) * max(0.0, math.log10(8 / V))))


def transform_of(activation: Activation) -> Transform:
    transform = activation.transform
    if transform is None or (transform.sine is None and transform.cosine is None):
        raise UnsupportedError(
            f"{activation.name} has no transform, which the paper's kernel and the error formulas need; "
            "give its Activation a Transform, or use kernel='chebyshev' and error_bound()"
        )
    return transform


def amite_coefficients(
    activation: Activation, M: int, V: float, center: float, digits: int
) -> tuple[Decimal, ...]:
    """In ascending powers of v − center, rounded to ``digits`` significant digits."""
    transform = transform_of(activation)
    with precision(bits(digits)), mp.workprec(bits(digits)):
        slope = BALLS.number(transform.slope)
        totals = {0: BALLS.number(transform.constant) + slope * center, 1: slope}
        rule = crowded_rule if activation is softsign else quadrature_rule  # Its transform holds ξ·log ξ.
        for part in parts(recentred(transform, center), M, V):
            values = None if center else closed_forms(activation).moments(mp.mpf(part.cutoff()), part.powers)
            for j, value in zip(part.powers, values or moments(part, digits, abs(center), rule), strict=True):
                totals[j] = totals.get(j, 0) + (-1) ** (j // 2) * arb(value) / math.factorial(j)
        return decimals((totals.get(j, arb(0)) for j in range(max(totals) + 1)), digits)
