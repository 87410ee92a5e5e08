"""Closed forms, in mpmath at its current precision. They only shorten the general method of transform.py.

A moment is ∫ density(ξ)·ξʲ dξ up to the cutoff ρ; a tail is the transform's integral from ρ to infinity.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import mpmath as mp

from . import activations
from .activation import Activation

# Past these the polylogarithms converge or cancel so badly that quadrature is quicker.
_LARGEST_POLYLOG_ARGUMENT = 0.75
_MOST_CANCELLED_DIGITS = 600


@dataclass(frozen=True)
class ClosedForms:
    moments: Callable[[Any, range], list[Any] | None] = lambda rho, powers: None
    tail: Callable[[Any, Any], Any] | None = None
    simplified_tail: Callable[[Any, Any], Any] | None = None
    kernel_remainder: Callable[[Any, int, Any], Any] | None = None


def csch_moments(rate: Any, rho: Any, powers: range) -> list[Any] | None:
    """∫ ξʲ csch(rate·ξ) dξ from 0 to ρ for odd j: the appendix's Λⱼ, by Bernoulli numbers and Legendre's χ."""
    top = max(powers, default=1)
    cancelled = max(0, int(mp.log10(mp.factorial(top + 1) / (rate * rho) ** top)))
    if mp.exp(-rate * rho) > _LARGEST_POLYLOG_ARGUMENT or cancelled > _MOST_CANCELLED_DIGITS:
        return None
    with mp.extradps(cancelled + 10):
        x = rate * rho
        chi = _legendre_chi(x, top + 1)
        ramp = [x**k / mp.factorial(k) for k in range(top + 1)]
        whole = {
            j: (2 ** (j + 1) - 1) * mp.pi ** (j + 1) * abs(mp.bernoulli(j + 1)) / (j + 1) for j in powers
        }
        return [
            (whole[j] - 2 * mp.factorial(j) * mp.fdot(chi[: j + 1], ramp[j::-1])) / rate ** (j + 1)
            for j in powers
        ]


def _legendre_chi(x: Any, orders: int) -> list[Any]:
    """χₛ(e⁻ˣ) for s = 1 … orders. Summed together, they cost a fraction of as many calls to mp.polylog."""
    odd = range(1, int(mp.mp.prec * math.log(2) / x) + 4, 2)
    terms, values = [mp.exp(-n * x) for n in odd], []
    for _ in range(orders):
        terms = [term / n for term, n in zip(terms, odd, strict=False)]
        negligible = terms[0] * mp.eps / 16
        while terms[-1] < negligible:
            terms.pop()
        values.append(mp.fsum(terms))
    return values


def tanh_tail(tau: Any, v: Any) -> Any:
    """I for tanh, in the ₂F₁ form. The paper misprints the phase e^(−iτv) as e^(−iτπ)."""
    growth = mp.expm1(mp.pi * tau)
    phase = mp.expj(-tau * v) / mp.mpc(v, -mp.pi / 2)
    series = mp.hyp2f1(1, 1, mp.mpc(1.5, v / mp.pi), -1 / growth)
    return 2 * mp.exp(mp.pi * tau / 2) / growth * (phase * series).real


def tanh_simplified_tail(tau: Any, v: Any) -> Any:
    """I for tanh with its ₂F₁ set to one."""
    wave = mp.pi * mp.sin(tau * v) + 2 * v * mp.cos(tau * v)
    return 2 * wave / (mp.sinh(mp.pi * tau / 2) * (4 * v**2 + mp.pi**2))


def relu_tail(sigma: Any, v: Any) -> Any:
    """I for ReLU. The paper omits the π under the cosine."""
    return abs(v) / 2 - (v * mp.si(sigma * v) + mp.cos(sigma * v) / sigma) / mp.pi


def relu_kernel_remainder(sigma: Any, M: int, v: Any) -> Any:
    """H − I for ReLU. The factor before the ₂F₃ is misprinted in the paper."""
    factor = (
        (-1) ** M * sigma ** (2 * M + 1) * v ** (2 * M + 2) / (mp.pi * (2 * M + 1) * mp.factorial(2 * M + 2))
    )
    return factor * mp.hyp2f3(1, M + 0.5, M + 1.5, M + 1.5, M + 2, -((sigma * v) ** 2) / 4)


def _silu_moments(rho: Any, powers: range) -> list[Any] | None:
    """SiLU's density is the derivative of csch(πξ), so integrate by parts."""
    lower = csch_moments(+mp.pi, rho, range(1, powers[-1], 2))
    if lower is None:
        return None
    return [rho**j * mp.csch(mp.pi * rho) - j * below for j, below in zip(powers, [0, *lower], strict=True)]


def _gelu_moments(rho: Any, powers: range) -> list[Any]:
    def gaussian(j: int) -> Any:
        """∫ ξʲ exp(−ξ²/2) dξ from 0 to ρ, an incomplete gamma function; the finite part for j = −2."""
        return rho ** (j + 1) * mp.hyp1f1((j + 1) / 2, (j + 3) / 2, -(rho**2) / 2) / (j + 1)

    values = {j: gaussian(j) for j in (-2, *powers)}
    return [-(values[j - 2] + values[j]) / mp.pi for j in powers]


_KNOWN = {
    activations.tanh: ClosedForms(
        lambda rho, powers: csch_moments(mp.pi / 2, rho, powers), tanh_tail, tanh_simplified_tail
    ),
    activations.sigmoid: ClosedForms(
        lambda rho, powers: csch_moments(+mp.pi, rho, powers),
        lambda rho, v: tanh_tail(2 * rho, v / 2) / 2,
        lambda rho, v: tanh_simplified_tail(2 * rho, v / 2) / 2,
    ),
    activations.silu: ClosedForms(_silu_moments),
    activations.gelu: ClosedForms(_gelu_moments),
}


def closed_forms(activation: Activation) -> ClosedForms:
    if not activation.shape.piecewise_linear:
        return _KNOWN.get(activation, ClosedForms())
    left, right = activation.shape.slopes

    def kinked(value: Any) -> Any:
        return mp.fsub(right, left, prec=math.inf) * value

    return ClosedForms(
        lambda rho, powers: [kinked(-(rho ** (j - 1)) / (mp.pi * (j - 1))) for j in powers],
        lambda rho, v: kinked(relu_tail(rho, v)),
        kernel_remainder=lambda rho, M, v: kinked(relu_kernel_remainder(rho, M, v)),
    )
