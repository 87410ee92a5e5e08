"""The transforms that do not fit on a line. They are derived in docs/activations.md, and run on Arb balls."""

import math
from functools import lru_cache
from typing import Any

from flint import acb, arb, arb_poly, ctx

from ..arithmetic.formulas import Formula, precision, series

# GELU's tanh form has no pole nearer to the real line than this, for any constants that are accepted.
_STRIP = 1.5


def softsign_sine(xi: arb, m: Any) -> arb:
    # For large ξ, terms near one cancel to 2/ξ³.
    with precision(ctx.prec + 192):
        xi = xi.mid()
        return 2 / m.pi * (1 / xi - xi.ci() * xi.sin() + (xi.si() - m.pi / 2) * xi.cos())


def mish_sine(xi: Any, m: Any) -> Any:
    return -_mish_slope(m.sinh(m.pi * xi / 4), m.cosh(m.pi * xi / 4), -1, xi, m)


def mish_cosine(xi: Any, m: Any) -> Any:
    return _mish_slope(m.cosh(m.pi * xi / 4), m.sinh(m.pi * xi / 4), 1, xi, m)


def _mish_slope(p: Any, q: Any, sign: int, xi: Any, m: Any) -> Any:
    """The derivative of (p·cos λξ + sign·q·sin λξ)/sinh πξ, for λ = log √2, p′ = πq/4 and q′ = πp/4."""
    rate = m.log(2) / 2
    cos, sin = m.cos(rate * xi), sign * m.sin(rate * xi)
    slope = m.pi / 4 * (q * cos + p * sin) + sign * rate * (q * cos - p * sin)
    return (slope - m.pi * (p * cos + q * sin) / m.tanh(m.pi * xi)) / m.sinh(m.pi * xi)


def cosine_from_curvature(formula: Formula) -> Formula:
    """−(2/πξ²)·∫ φ″(v)·cos ξv dv over v > 0 by the trapezoidal rule, for an even φ″ that dies out quickly."""

    def cosine(xi: arb, m: Any) -> arb:
        # The sum cancels by up to 4 bits for each unit of ξ. Past twice the precision, it counts as zero.
        bits = 128 * math.ceil((ctx.prec + min(ctx.prec, 4 * float(xi))) / 128)
        silent = bits * math.log(2) / _STRIP
        if xi > silent:
            return arb(0)
        # The rule confuses ξ with 2π/step − ξ, so the transform must be silent there.
        step = 2 * math.pi / (silent * (1.25 if xi < silent / 4 else 2))
        with precision(bits + 32):
            total = _curvatures(formula, step, bits)(acb(0, xi.mid() * step).exp()).real.mid()
            return -2 * step * total / (m.pi * xi**2) if abs(total) > arb(2) ** (16 - bits) else arb(0)

    return cosine


@lru_cache(maxsize=32)
def _curvatures(formula: Formula, step: float, bits: int) -> arb_poly:
    """φ″ at each step until it is negligible, the first halved. For built-in formulas, which cannot change."""
    with precision(bits + 32):
        values = [series(formula, arb(0), 3)[2]]
        while abs(values[-1]) > arb(2) ** -bits or len(values) * step < 5:  # φ″ changes sign before 5.
            values.append(2 * series(formula, len(values) * arb(step), 3)[2].mid())
        return arb_poly(values)
