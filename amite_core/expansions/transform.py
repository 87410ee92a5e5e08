"""The general method (section III-A): cut the transform off, and expand its kernel."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from flint import arb, ctx

from ..arithmetic.formulas import BALLS, Formula, precision
from ..errors import InputError, TooLargeError
from .activation import Transform

MAX_PANELS = 4000
Rule = Callable[[arb, arb, int, float], list[tuple[arb, arb]]]


@dataclass(frozen=True)
class Part:
    """The sine (parity 1) or cosine (parity 0) half of a transform, with its kernel cut after M + 1 terms."""

    density: Formula
    parity: int
    M: int
    V: float

    @property
    def first_omitted(self) -> int:
        """L: the lowest power that the kernel's partial sum leaves out."""
        return 2 * self.M + 2 + self.parity

    @property
    def powers(self) -> range:
        return range(self.parity, self.first_omitted, 2)

    def cutoff(self) -> arb:
        """The paper's τ or σ, at which (ξV)ᴸ/L! reaches one."""
        return arb.fac_ui(self.first_omitted).root(self.first_omitted) / self.V


def parts(transform: Transform, M: int, V: float) -> list[Part]:
    """In order of rising cutoff."""
    densities = enumerate((transform.cosine, transform.sine))
    return [Part(density, parity, M, V) for parity, density in densities if density is not None]


def recentred(transform: Transform, center: float) -> Transform:
    """The integral terms of u ↦ φ(center + u), by the angle-sum formulas."""
    if center == 0:
        return transform
    sine, cosine = (density or (lambda xi, m: 0) for density in (transform.sine, transform.cosine))

    def new_sine(xi: Any, m: Any) -> Any:
        return sine(xi, m) * m.cos(xi * center) - cosine(xi, m) * m.sin(xi * center)

    def new_cosine(xi: Any, m: Any) -> Any:
        return sine(xi, m) * m.sin(xi * center) + cosine(xi, m) * m.cos(xi * center)

    return replace(transform, sine=new_sine, cosine=new_cosine)


@lru_cache(maxsize=32)
def _legendre_rule(points: int, bits: int) -> list[tuple[arb, arb]]:
    with precision(bits):
        half = [arb.legendre_p_root(points, k, weight=True) for k in range(points // 2)]
        return half + [(-node, weight) for node, weight in half]


def quadrature_rule(start: arb, stop: arb, points: int, frequency: float) -> list[tuple[arb, arb]]:
    """Gauss–Legendre nodes and weights on panels that double in length while a wave of ``frequency`` allows."""
    longest = points / frequency if frequency else math.inf
    if float(stop - start) > MAX_PANELS * longest:
        raise TooLargeError(
            "the transform oscillates too fast to integrate; keep center and v nearer to the domain"
        )
    rule, base, left = [], _legendre_rule(points, -(-ctx.prec // 64) * 64), start
    while True:
        right = left + min(float(left) or 1.0, longest)
        last = not right < stop
        half = ((stop if last else right) - left) / 2
        rule += [(left + half * (1 + node), half * weight) for node, weight in base]
        if last:
            return rule
        left = right


def crowded_rule(start: arb, stop: arb, points: int, frequency: float) -> list[tuple[arb, arb]]:
    """The same, but with the tanh–sinh rule on a first panel, for an integrand with a logarithm at ``start``."""
    length = min((stop - start) / 2, arb(1 / (1 + frequency)))
    step = arb(ctx.prec * math.log(2) / math.pi).asinh().mid() / (2 * points)
    rule = []
    for k in range(-2 * points, 2 * points + 1):
        growth = (arb.pi() * (k * step).sinh()).exp()
        share = growth / (1 + growth)
        rule.append(
            (start + length * share, length * step * arb.pi() * (k * step).cosh() * share / (1 + growth))
        )
    return rule + quadrature_rule(start + length, stop, points, frequency)


def moments(part: Part, digits: int, frequency: float, rule: Rule) -> list[arb]:
    """∫ density(ξ)·ξʲ dξ up to the cutoff, for each of the part's powers. Nodes are added until two rules agree."""
    points = 16 * math.ceil((0.7 * digits + part.M / 2) / 16)
    previous = None
    for _ in range(5):
        current, sizes = _sum_rule(part, rule(arb(0), part.cutoff(), points, frequency))
        if previous is not None and all(
            abs(new - old) <= size * arb(10) ** -digits
            for new, old, size in zip(current, previous, sizes, strict=True)
        ):
            return current
        previous, points = current, 16 * math.ceil(points * 1.4 / 16)
    raise InputError(
        "the transform's integrals do not converge: it must be smooth for ξ > 0, "
        "with ξ·sine(ξ) and ξ²·cosine(ξ) smooth and even at zero"
    )


def _sum_rule(part: Part, rule: list[tuple[arb, arb]]) -> tuple[list[arb], list[arb]]:
    """The moments by one rule, and those of |density| as their scale."""
    cutoff = part.cutoff()
    sums, sizes = [arb(0)] * (part.M + 1), [arb(0)] * (part.M + 1)
    inverse_squares = arb(0)
    for xi, weight in rule:
        square = xi * xi
        term = weight * part.density(xi, BALLS) * xi**part.parity
        inverse_squares += weight / square
        for index in range(part.M + 1):
            sums[index] += term
            sizes[index] += abs(term)
            term *= square
    if part.parity == 0:
        # Hadamard's finite part: take the pole c/ξ² out of the rule, and add its own finite part, −c/cutoff.
        near_zero = arb(2) ** -ctx.prec
        with precision(4 * ctx.prec):
            pole = near_zero**2 * part.density(near_zero, BALLS)
        sums[0] -= pole * (inverse_squares + 1 / cutoff)
    return sums, sizes
