"""Enclosing scale·tanh(scale·v) + shift from five samples. ``shape`` is (1, 0) for tanh, and (½, ½) for sigmoid."""

import math

from ....arithmetic.intervals import LIBRARY_ERROR
from .fits import Argument, Curve, Fit, line
from .rounding import Pair, gamma, inlined, mid_rad, product, round_down, round_up

Samples = tuple[float, float, float, float, float]

_ROOT_HALF = 0.5**0.5
# Each derivative of tanh is its first times a polynomial in tanh. These bound those of the third, fifth and sixth.
_THIRD, _FIFTH, _SIXTH = 4.0, 16.0, 58.1


@inlined
def _tanh(v: float) -> float:
    """Within LIBRARY_ERROR, of which exp's own error is half, and several times quicker than the library's tanh."""
    return 1 - 2 / (math.exp(2 * v) + 1)


@inlined
def _sampled(scale: float, lower: float, upper: float) -> tuple[Samples, float, float]:
    """tanh(scale·v) at five Chebyshev points, of a span that is a little wider; its middle; and its radius."""
    middle, radius = mid_rad(lower, upper)
    radius += 1e-7 + gamma(4) * (abs(middle) + radius)
    center, reach = scale * middle, scale * radius
    inner = _ROOT_HALF * reach
    samples = (
        _tanh(center - reach),
        _tanh(center - inner),
        _tanh(center),
        _tanh(center + inner),
        _tanh(center + reach),
    )
    return samples, middle, radius


@inlined
def fit(shape: Pair, x: Argument, curved: bool) -> Fit:
    """The best line, or a parabola if that leaves less."""
    scale, shift = shape
    samples, middle, radius = _sampled(scale, x.lower, x.upper)
    first, last = samples[0], samples[4]
    parabola = _parabola(samples, scale**5 * _FIFTH * _slopes(first, last)[1], middle, radius, x)
    slope = 0.25 * (last - first + (samples[3] - samples[1]) / _ROOT_HALF) / (scale * radius)
    slope = min(max(slope, 1e-300), 1.0)
    offsets = _offsets(scale * middle - scale * radius, scale * middle + scale * radius, first, last, slope)
    level, slope, bend, error = _better(line(scale * slope, offsets, x.constant), parabola, x, curved)
    values = scale * first + shift - 2 * LIBRARY_ERROR, scale * last + shift + 2 * LIBRARY_ERROR
    error = scale * error + gamma(1) * (abs(level) + shift)
    return Fit(values, scale * level + shift, scale * slope, scale * bend, error, 0.0, 0.0)


@inlined
def _offsets(lower: float, upper: float, first: float, last: float, slope: float) -> Pair:
    """Enclose tanh(w) − slope·w, given tanh at the ends. It is extreme there, or at ±turn, where tanh is ±height."""
    height = math.sqrt(1 - slope)
    turn = math.log((1 + height) / math.sqrt(slope))
    ends, peak = (first - slope * lower, last - slope * upper), height - slope * turn
    least = min(ends[0], ends[1], -peak if lower < -turn < upper else ends[0])
    greatest = max(ends[0], ends[1], peak if lower < turn < upper else ends[0])
    # The turn is off by under 2·LIBRARY_ERROR·(1 + turn), and slope·turn is below one.
    error = 6 * LIBRARY_ERROR + gamma(4) * slope * max(-lower, upper)
    return least - error, greatest + error


@inlined
def change(shape: Pair, start: Argument, move: Argument, curved: bool) -> Fit:
    """The move times the chord's slope, which is a Curve of the chord's middle, start + move/2."""
    constant, length = start.constant + 0.5 * move.constant, max(-move.lower, move.upper)
    slip = gamma(1) * abs(constant)
    middle = Argument(
        round_down(round_down(start.lower + 0.5 * move.lower) - slip),
        round_up(round_up(start.upper + 0.5 * move.upper) + slip),
        constant,
        start.linear + 0.5 * move.linear,
        start.rest + 0.5 * move.rest,
    )
    (level, slope, bend, error), slopes = _chord_slope(shape[0], middle, length + 2 * slip, curved)
    swing, stir, step = middle.linear + middle.rest, move.linear + move.rest, move.constant
    # The change is (step + m)·(level + slope·s + bend·s²), for s = d + m/2. Beside m, s² counts as half ± half.
    half = 0.5 * min(swing, max(middle.upper - constant, constant - middle.lower)) ** 2
    dropped = stir * (0.5 * abs(slope) * stir + abs(bend) * (half + abs(step) * swing))
    sizes = abs(level) + abs(slope) * (swing + abs(step)) + abs(bend) * swing * swing
    error = (error + slip) * length + dropped + gamma(8) * (abs(step) + stir) * sizes
    on_move = level + 0.5 * step * slope + bend * half
    values = product(slopes, (move.lower, move.upper))
    return Fit(values, step * level, step * slope, step * bend, error, on_move, slope)


@inlined
def _chord_slope(scale: float, x: Argument, length: float, curved: bool) -> tuple[Curve, Pair]:
    """Of a chord up to that long, from its middle x. Returns the slope's values too."""
    t, middle, radius = _sampled(scale, round_down(x.lower - 0.5 * length), round_up(x.upper + 0.5 * length))
    least, greatest = _slopes(t[0], t[4])
    unit = scale * scale
    samples = (
        unit * (1 - t[0] ** 2),
        unit * (1 - t[1] ** 2),
        unit * (1 - t[2] ** 2),
        unit * (1 - t[3] ** 2),
        unit * (1 - t[4] ** 2),
    )
    level, slope, bend, error = _parabola(samples, scale**7 * _SIXTH * greatest, middle, radius, x)
    # The midpoint rule: a chord's slope is within length²·max|φ‴|/24 of the slope at its middle.
    parabola = Curve(
        level, slope, bend, error + length * length * scale**4 * min(_THIRD * greatest, 2.0) / 24
    )
    slopes = unit * least, unit * greatest
    return _better(line(0.0, slopes, 0.0), parabola, x, curved), slopes


@inlined
def _slopes(first: float, last: float) -> Pair:
    """Enclose the derivative of tanh, 1 − tanh², between two of its values."""
    nearest, furthest = max(first, -last, 0.0), max(-first, last)
    return 1 - furthest * furthest - 3 * LIBRARY_ERROR, 1 - nearest * nearest + 3 * LIBRARY_ERROR


@inlined
def _parabola(samples: Samples, fifth: float, middle: float, radius: float, x: Argument) -> Curve:
    """Of a function whose values and slopes are within [−1, 1], and whose fifth derivative is within ±fifth.

    The quartic through the samples is Σ cₖ·Tₖ((v − middle)/radius). Its last two terms join the error.
    """
    outer, inner = 0.5 * (samples[4] + samples[0]), 0.5 * (samples[3] + samples[1])
    rise, inner_rise = 0.25 * (samples[4] - samples[0]), 0.25 * (samples[3] - samples[1]) / _ROOT_HALF
    c0, c1, c2 = 0.25 * (outer + samples[2]) + 0.5 * inner, rise + inner_rise, 0.5 * (outer - samples[2])
    dropped = abs(rise - inner_rise) + abs(c0 - inner)
    interpolation = fifth * radius**5 / 960
    # The samples are off by 3·LIBRARY_ERROR, and their points are rounded; the five cₖ together by six times that.
    sampling = 24 * LIBRARY_ERROR + gamma(24) * (abs(middle) + radius)
    level, slope, bend = c0 - c2, c1 / radius, 2 * c2 / (radius * radius)
    offset = x.constant - middle
    reach = abs(offset) + radius
    rounding = gamma(16) * (abs(level) + reach * (abs(slope) + reach * abs(bend)))
    error = dropped + interpolation + sampling + rounding
    return Curve(level + offset * (slope + offset * bend), slope + 2 * offset * bend, bend, error)


@inlined
def _better(line: Curve, parabola: Curve, x: Argument, curved: bool) -> Curve:
    """By the error after composing, of which a model that is not ``curved`` keeps no square."""
    squared = (x.linear + x.rest) ** 2 - (x.linear**2 if curved else 0.0)
    return parabola if parabola.error + abs(parabola.bend) * squared < line.error else line
