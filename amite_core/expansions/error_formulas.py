"""The paper's exact error H = I + K, from the transform alone: the polynomial is never consulted.

I is the transform beyond the cutoff, which oscillates. K is what the kernel's partial sum leaves out below it.
"""

import math
from collections.abc import Callable
from typing import Any

import mpmath as mp
import numpy as np
from flint import arb

from ..arithmetic.formulas import BALLS, Formula, precision
from ..checks import Floats
from ..errors import UnsupportedError
from .activation import Activation
from .closed_forms import closed_forms
from .coefficients import transform_of
from .transform import Part, parts, quadrature_rule, recentred

BITS = 128
POINTS = 48
_MOST_RADIANS = 5000
_SLOWEST_WAVE = 2.0**-70
_WAVES = (np.cos, np.sin)


def exact_error(activation: Activation, M: int, V: float, center: float, v: Floats) -> Floats:
    return oscillating_error(activation, M, V, center, v) + kernel_error(activation, M, V, center, v)


def transform_beyond(activation: Activation, start: arb, v: Floats) -> Floats:
    """The transform's integral from ``start`` to infinity."""
    if tail := closed_forms(activation).tail:
        return _pointwise(lambda point: tail(mp.mpf(start), point), v)
    halves = parts(transform_of(activation), 0, 1.0)
    return sum((_tail_by_quadrature(part, start, v) for part in halves), np.zeros_like(v))


def oscillating_error(activation: Activation, M: int, V: float, center: float, v: Floats) -> Floats:
    """I(v)."""
    halves = parts(recentred(transform_of(activation), center), M, V)
    with precision(BITS):
        first, last = halves[0].cutoff(), halves[-1].cutoff()
        total = transform_beyond(activation, last, v)
        if len(halves) == 2:  # The cosine half stops a little before the sine half.
            total += _integrate(halves[0].density, np.cos, first, last, v - center, center)
    return total


def simplified_oscillating_error(
    activation: Activation, M: int, V: float, center: float, v: Floats
) -> Floats:
    tail = closed_forms(activation).simplified_tail
    if tail is None or center:
        raise UnsupportedError(
            "only tanh and sigmoid, centred on zero, have a simplified form of I; use I itself"
        )
    with precision(BITS):
        cutoff = parts(transform_of(activation), M, V)[0].cutoff()
        return _pointwise(lambda point: tail(mp.mpf(cutoff), point), v)


def kernel_error(activation: Activation, M: int, V: float, center: float, v: Floats) -> Floats:
    """K(v)."""
    halves = parts(recentred(transform_of(activation), center), M, V)
    closed = closed_forms(activation).kernel_remainder
    with precision(BITS):
        if closed and not center:
            cutoff = halves[0].cutoff()
            return _pointwise(lambda point: closed(mp.mpf(cutoff), M, point), v)
        return sum(
            (kernel_integral(part, part.cutoff(), v - center, center) for part in halves), np.zeros_like(v)
        )


def kernel_integral(part: Part, stop: arb, u: Floats, center: float = 0.0) -> Floats:
    """∫ density(ξ)·Υ(ξu) dξ from 0 to ``stop``."""
    omitted = part.first_omitted
    return _integrate(part.density, lambda x: _kernel_remainder(omitted, x), arb(0), stop, u, center, omitted)


def _kernel_remainder(L: int, x: Floats) -> Floats:
    """Υ(x): sine or cosine less its powers below L. The terms summed always shrink, so nothing cancels."""
    size = np.abs(x)
    with np.errstate(all="ignore"):
        first = (-1) ** (L // 2) * np.exp(L * np.log(size) - math.lgamma(L + 1))
        square = size * size
        series = np.ones_like(size)  # The paper's ₁F₂, summed inwards.
        for k in range(L + 2 * (20 + 5 * math.isqrt(L)), L, -2):
            series = 1 - series * square / (k * (k - 1))
        result = first * series
        if (far := size > L).any():
            partial, term = np.zeros_like(size[far]), first[far]
            for k in range(L, 1, -2):
                term = -term * (k * (k - 1)) / square[far]
                partial += term
            result[far] = _WAVES[L % 2](size[far]) - partial
    return result * np.sign(x) if L % 2 else result


def _integrate(
    density: Formula,
    kernel: Callable[[Floats], Floats],
    start: arb,
    stop: arb,
    u: Floats,
    center: float = 0.0,
    degree: int = 0,
) -> Floats:
    """∫ density(ξ)·kernel(ξu) dξ, for a kernel that behaves like a wave times a power of this degree."""
    frequency = float(np.abs(u).max(initial=0)) + abs(center)
    rule = quadrature_rule(start, stop, POINTS + 2 * (degree // 8), frequency)
    nodes = np.array([float(xi) for xi, _ in rule])
    weights = np.array([float(weight * density(xi, BALLS)) for xi, weight in rule])
    nodes, weights = nodes[weights != 0], weights[weights != 0]
    blocks = np.array_split(u, 1 + len(u) * len(nodes) // 100_000)
    return np.concatenate([kernel(np.outer(block, nodes)) @ weights for block in blocks])


def _tail_by_quadrature(part: Part, start: arb, v: Floats) -> Floats:
    def density(xi: float) -> float:
        return float(part.density(arb(xi), BALLS))

    def size_near(xi: float) -> float:
        return max(abs(density(xi + step)) for step in (0.0, 0.31, 0.77))

    begin, fastest = float(start), np.abs(v).max(initial=0)
    for length in (4, 8, 16, 32, 64, 128):
        if size_near(begin + length) <= 1e-18 * size_near(begin) and length * fastest < _MOST_RADIANS:
            return _integrate(part.density, _WAVES[part.parity], start, start + length, v)
    # The waves outpace the decay, which a break in the activation slows to a power. Like frequencies share a rule.
    octaves, total = np.floor(np.log2(np.maximum(np.abs(v), _SLOWEST_WAVE))), np.zeros_like(v)
    for octave in np.unique(octaves):
        stop, window = fading(begin, 2.0**octave)
        total[octaves == octave] = _integrate(
            lambda xi, m, window=window: part.density(xi, m) * window(float(xi)),  # type: ignore[misc]
            _WAVES[part.parity],
            start,
            arb(stop),
            v[octaves == octave],
        )
    return total


def fading(start: float, frequency: float) -> tuple[float, Callable[[Any], Any]]:
    """The end of a window that falls smoothly from one after ``start``, and the window.

    Against a wave of this frequency or more, it changes a slowly varying function's integral by about e⁻⁶⁴.
    """
    from scipy.special import erfc

    width = 16 / frequency
    return start + 12 * width, lambda xi: erfc((xi - start) / width - 6) / 2


def _pointwise(formula: Callable[[mp.mpf], mp.mpf], v: Floats) -> Floats:
    with mp.workprec(BITS):
        return np.array([float(formula(mp.mpf(point))) for point in v])
