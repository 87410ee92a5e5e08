"""Enclosing two rays from the origin, whose slopes are ``shape``, as in enclosures/two_slopes.py."""

from .fits import Argument, Curve, Fit, line
from .rounding import Pair, gamma, inlined, mid_rad, product, round_down, round_up


@inlined
def fit(shape: Pair, x: Argument) -> Fit:
    level, slope, _, error = _chord(shape, x.lower, x.upper, x.constant)
    return Fit(_offsets(shape, x.lower, x.upper, 0.0), level, slope, 0.0, error, 0.0, 0.0)


@inlined
def change(shape: Pair, start: Argument, move: Argument) -> Fit:
    """The move times any chord's slope; or the difference of two lines, which is better on a box narrower than it."""
    lower, upper = round_down(start.lower + move.lower), round_up(start.upper + move.upper)
    first = shape[1] if min(lower, start.lower) >= 0 else shape[0]
    last = shape[0] if max(upper, start.upper) <= 0 else shape[1]
    slopes = min(first, last), max(first, last)
    values, (slope, spread) = product(slopes, (move.lower, move.upper)), mid_rad(slopes[0], slopes[1])
    error = spread * max(-move.lower, move.upper) + gamma(1) * abs(slope * move.constant)
    before = _chord(shape, start.lower, start.upper, start.constant)
    after = _chord(shape, lower, upper, start.constant + move.constant)
    sizes = abs(start.constant) + start.linear + start.rest + abs(move.constant)
    rounding = gamma(2) * (
        abs(before.level) + abs(after.level) + (abs(before.slope) + abs(after.slope)) * sizes
    )
    both = before.error + after.error + rounding
    if both < 0.5 * error:
        return Fit(
            values, after.level - before.level, after.slope - before.slope, 0.0, both, after.slope, 0.0
        )
    return Fit(values, slope * move.constant, 0.0, 0.0, error, slope, 0.0)


@inlined
def _chord(shape: Pair, lower: float, upper: float, constant: float) -> Curve:
    below, above = max(-lower, 0.0), max(upper, 0.0)
    slope = shape[0] + (shape[1] - shape[0]) * (above / (above + below + 1e-300))
    return line(slope, _offsets(shape, lower, upper, slope), constant)


@inlined
def _offsets(shape: Pair, lower: float, upper: float, slope: float) -> Pair:
    """Enclose φ(v) − slope·v, which is extreme at an end or at the kink."""
    left, right = shape[0] - slope, shape[1] - slope
    first, last = lower * (left if lower < 0 else right), upper * (left if upper < 0 else right)
    between = 0.0 if max(lower, -upper) < 0 else first
    return round_down(min(first, between, last)), round_up(max(first, between, last))
