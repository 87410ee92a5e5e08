"""The Chebyshev kernel's exact error: the transform against the tail of the Jacobi–Anger series.

With F = (cosine − i·sine)·exp(iξ·center) and t = (v − center)/V, H = Re ∫ F(ξ)·Σ 2iⁿ·Jₙ(ξV)·Tₙ(t) dξ over n ≥ L.
The polynomial is never consulted.
"""

import math
from typing import Any

import numpy as np
from flint import arb

from ..arithmetic import chebyshev
from ..arithmetic.formulas import BALLS, precision
from ..checks import Floats
from .activation import Activation, Transform
from .coefficients import transform_of
from .error_formulas import BITS, POINTS, fading, transform_beyond
from .transform import quadrature_rule

# As a share of V. A slower one would take the Hankel functions past the arguments that SciPy handles.
_SLOWEST_WAVE = 1e-6


def exact_error(activation: Activation, M: int, V: float, center: float, v: Floats) -> Floats:
    """Below a split the kernel's tail is summed. Above it the tail is the whole wave less the terms that were kept."""
    transform, kept, t = transform_of(activation), 2 * M + 2, (v - center) / V
    split = kept / (V * np.abs(t).max(initial=1))
    with precision(BITS):
        waves = transform_beyond(activation, arb(split), v)
        below = _bessel_integrals(transform, range(kept, 2 * kept + 40), V, center, 0, split)
        above = _bessel_integrals(transform, range(kept), V, center, split, 2 * kept / V)
        above += _hankel_integrals(transform, kept, V, center, 2 * kept / V)
    integrals = np.concatenate([-above, below])
    series = 2 * (np.resize([1, 1j, -1, -1j], len(integrals)) * integrals).real
    series[0] /= 2
    return waves + chebyshev.evaluate(series, t)


def _weighted(
    transform: Transform, start: float, stop: float, terms: int, frequency: float
) -> tuple[Any, Any]:
    """Nodes, and their weights times cosine − i·sine."""
    rule = quadrature_rule(arb(start), arb(stop), POINTS + 2 * (terms // 8), frequency)
    nodes = np.array([float(xi) for xi, _ in rule])
    weights = np.zeros(len(rule), complex)
    for unit, density in ((1, transform.cosine), (-1j, transform.sine)):
        if density is not None:
            weights += unit * np.array([float(weight * density(xi, BALLS)) for xi, weight in rule])
    return nodes[weights != 0], weights[weights != 0]


def _bessel_integrals(
    transform: Transform, orders: range, V: float, center: float, start: float, stop: float
) -> Any:
    """∫ F(ξ)·Jₙ(ξV) dξ from ``start`` to ``stop``."""
    from scipy.special import jv

    nodes, weights = _weighted(transform, start, stop, orders.start or orders.stop, V + abs(center))
    weights = weights * np.exp(1j * center * nodes)
    return np.array([jv(n, V * nodes) @ weights for n in orders])


def _hankel_integrals(transform: Transform, terms: int, V: float, center: float, start: float) -> Any:
    """The same from ``start`` to infinity, for n < terms ≤ start·V/2, however slowly the transform decays.

    There Jₙ is the mean of two Hankel functions, each a wave of steady frequency, which a smooth window ends.
    """
    from scipy.special import hankel1e

    total = np.zeros(terms, complex)
    for sign in (1, -1):
        frequency = center + sign * V
        speed = max(abs(frequency), _SLOWEST_WAVE * V)
        stop, window = fading(max(start, 2 * terms / math.sqrt(V * speed)), speed)
        nodes, weights = _weighted(transform, start, stop, terms, speed)
        weights = weights * np.exp(1j * frequency * nodes) * window(nodes) / 2
        x = V * nodes
        envelope, following = (hankel1e(n, x) if sign > 0 else hankel1e(n, x).conj() for n in (0, 1))
        for n in range(terms):
            total[n] += envelope @ weights
            envelope, following = following, 2 * (n + 1) / x * following - envelope
    return total
