"""The Chebyshev kernel's coefficients, cₙ = ±2∫ density(ξ)·Jₙ(ξV) dξ, in Arb.

Bessel's integral for Jₙ turns that into (2/π)∫ φ(center + V cos θ)·cos nθ dθ over [0, π], which is finite and far
quicker to sum. Here c₀ comes doubled, like the others, until the last step.
"""

import math
from collections.abc import Callable

from flint import acb, arb, arb_mat, ctx

from ..arithmetic import chebyshev
from ..arithmetic.formulas import precision
from ..errors import UnsupportedError
from .activation import Activation
from .activations import sigmoid, tanh
from .transform import quadrature_rule

# Past these, Gauss's rule on graded panels is quicker.
_MOST_EVEN_STEPS = 4096
_LARGEST_V_FOR_POLES = 1000
# Poles beyond this many times V are summed together, as a power series.
_FAR_POLES = 8


def chebyshev_series(activation: Activation, terms: int, V: float, center: float, digits: int) -> list[arb]:
    """c₀ … c₍terms − 1₎, to ``digits`` digits of the largest. Works at Arb's current precision."""

    def on_circle(angle: arb) -> arb:
        value = activation.ball(center + V * angle.cos())
        if not value.is_finite():
            raise _not_smooth(activation)
        return value

    if activation.shape.domain and abs(center) <= V:
        raise _not_smooth(activation)
    if activation.shape.piecewise_linear:
        series = _two_slopes(*activation.shape.slopes, terms, V, center)
    elif activation is tanh and not center and V <= _LARGEST_V_FOR_POLES:
        series = _tanh_by_poles(terms, V)
    elif activation is sigmoid and not center and V <= _LARGEST_V_FOR_POLES:
        series = [arb(1), *(each / 2 for each in _tanh_by_poles(terms, V / 2)[1:])]
    else:
        broken = activation.negative is not None and abs(center) < V
        series = [] if broken else _by_even_steps(on_circle, terms, V, digits)
        series = series or _by_panels(on_circle, terms, V, center, digits)
    if not series:
        raise _not_smooth(activation)
    series[0] /= 2
    # What symmetry makes zero must come out as zero, and not as noise.
    noise = _largest(series) * arb(10) ** -digits
    return [each.mid() if abs(each) > noise else arb(0) for each in series]


def _not_smooth(activation: Activation) -> UnsupportedError:
    return UnsupportedError(
        f"the Chebyshev series of {activation.name} does not settle; "
        "choose a domain on which its formula is defined and smooth, or a narrower one"
    )


def _largest(values: list[arb]) -> arb:
    """Less their rounding, which is all that a formula leaves where it saturates."""
    return max(each.abs_lower() for each in values)


def _angle_of_zero(V: float, center: float) -> arb:
    """The θ at which center + V cos θ is nearest to zero."""
    if abs(center) >= V:
        return arb.pi() if center > 0 else arb(0)
    return (-arb(center) / V).acos()


def _two_slopes(left: float, right: float, terms: int, V: float, center: float) -> list[arb]:
    """A line, plus a multiple of ReLU: the integral of (center + V cos θ)·cos nθ as far as the kink."""
    kink = _angle_of_zero(V, center)
    cosines = [kink, *((n * kink).sin() / n for n in range(1, terms + 1))]
    jump = 2 * (arb(right) - left) / arb.pi()
    series = [
        jump * (center * cosines[n] + V * (cosines[abs(n - 1)] + cosines[n + 1]) / 2) for n in range(terms)
    ]
    series[0] += 2 * arb(left) * center
    series[1] += arb(left) * V
    return series


def _tanh_by_poles(terms: int, V: float) -> list[arb]:
    """tanh v = Σ 2v/(v² + a²) over a = (k + ½)π, and each pair of poles has a geometric Chebyshev series."""
    near = math.ceil(_FAR_POLES * V / math.pi)
    # Σ 2v/(v² + a²) over the far poles has Hurwitz's ζ for Taylor coefficients, which shrink by this many bits.
    shrinking = math.log2((near + 0.5) * math.pi / V)
    powers = [arb(0)] * max(terms, math.ceil(ctx.prec / shrinking))
    for j in range(1, len(powers), 2):
        with precision(max(64, ctx.prec - int(j * shrinking))):
            powers[j] = 2 * (-1) ** (j // 2) * arb(j + 1).zeta(near + 0.5) / arb.pi() ** (j + 1)
    series = chebyshev.balls_from_powers(powers, V)[:terms]
    for k in range(near):
        height = (k + 0.5) * arb.pi() / V
        root = (1 + height**2).sqrt()
        ratio = 1 / (root + height)
        term, step = 4 * ratio / (V * root), -(ratio**2)
        for n in range(1, terms, 2):
            series[n] += term
            term *= step
    return series


def _by_even_steps(on_circle: Callable[[arb], arb], terms: int, V: float, digits: int) -> list[arb]:
    """The trapezoidal rule, as one Fourier transform. Empty if it would need too many steps."""
    wanted = max(32.0, 1.5 * terms, V)
    while wanted <= _MOST_EVEN_STEPS:
        steps = 2 ** math.ceil(math.log2(wanted))
        step = arb.pi() / steps
        values = [on_circle(k * step) for k in range(steps + 1)]
        series = [each.real / steps for each in acb.dft(values + values[-2:0:-1])[:steps]]
        last = _largest(series[-8:])
        fallen = float((_largest(series) / last).log()) / math.log(10) if last > 0 else math.inf
        # The rule adds c₍2·steps − n₎ to cₙ, and the coefficients fall geometrically or faster.
        enough = (terms + steps * (digits + 5) / max(fallen, 1)) / 2
        if enough <= steps:
            return series[:terms]
        wanted = enough
    return []


def _by_panels(
    on_circle: Callable[[arb], arb], terms: int, V: float, center: float, digits: int
) -> list[arb]:
    """Gauss's rule on panels that grow away from v = 0, where activations bend. Empty unless two rules agree."""
    origin, scale = _angle_of_zero(V, center), max(V, 1.0)
    points, previous = 16 * math.ceil(0.8 * digits / 16), None
    for _ in range(5):
        angles, values = [], []
        for direction, length in ((-1, origin), (1, arb.pi() - origin)):
            for distance, weight in quadrature_rule(arb(0), length * scale, points, terms / scale):
                angles.append((origin + direction * distance / scale).mid())
                values.append(weight * on_circle(angles[-1]))
        series = [2 * each / (arb.pi() * scale) for each in _cosine_sums(angles, values, terms)]
        if previous is not None:
            change = _largest([new - old for new, old in zip(series, previous, strict=True)])
            if change <= _largest(series) * arb(10) ** -digits:
                return series
        previous, points = series, 16 * math.ceil(points * 1.25 / 16)
    return []


def _cosine_sums(angles: list[arb], values: list[arb], terms: int) -> list[arb]:
    """Σ value·cos nθ for n < terms, by one matrix product: cos(a + b) = 2 cos a cos b − cos(a − b)."""
    side = math.isqrt(terms) + 1

    def multiples(value: arb, angle: arb) -> list[arb]:
        twice = 2 * angle.cos()
        row = [value, value * twice / 2]
        while len(row) < side:
            row.append(twice * row[-1] - row[-2])
        return row

    coarse = arb_mat([multiples(value, side * angle) for angle, value in zip(angles, values, strict=True)])
    sums = (coarse.transpose() * arb_mat([multiples(arb(1), angle) for angle in angles])).entries()
    for n in range(side, terms):
        if n % side:
            sums[n] = 2 * sums[n] - sums[n - 2 * (n % side)]
    return sums[:terms]
