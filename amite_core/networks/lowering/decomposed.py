"""Recognising activations written as two paths that leave one tensor and meet again.

Each match is an identity in exact fractions. Whatever does not match is a real branch, and is refused.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ...errors import UnsupportedError
from ...expansions import activations
from .constants import Constant
from .signal import Signal
from .steps import Apply, Erf, Scale, Shift, Step

TANH_GELU = "GELU's tanh form is a different function from GELU and is not supported; use the erf form"
POWER = "powers of the data are not supported, and so neither is GELU's tanh form; use the erf form"
BRANCH = (
    "two paths through the model meet here (a branch or residual connection); "
    "only a single chain of layers is supported"
)
# torch's default. Past it, softplus(v) − v is below 2.1e-9.
SOFTPLUS_THRESHOLD = 20


@dataclass(frozen=True)
class Comparison:
    """The mask signal > limit, or signal < limit. Which side holds equality never matters to a match."""

    signal: Signal
    limit: Constant
    above: bool


@dataclass(frozen=True)
class _Path:
    """gain · gate(inner · v) + offset, or gain · v + offset without a gate."""

    gain: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)
    gate: activations.Activation | Erf | None = None
    inner: Fraction = Fraction(1)

    @property
    def proportional(self) -> bool:
        return self.gate is None and self.offset == 0

    def slopes(self) -> tuple[Fraction, Fraction]:
        """The slopes left and right of zero, for a path that is two rays from the origin."""
        if self.proportional:
            return self.gain, self.gain
        gate = self.gate
        if self.offset or gate is None or isinstance(gate, Erf) or not gate.shape.piecewise_linear:
            raise UnsupportedError(BRANCH)
        left, right = (self.gain * self.inner * Fraction(float(gate(v) * v)) for v in (-1.0, 1.0))
        return (left, right) if self.inner > 0 else (right, left)


def product(a: Signal, b: Signal) -> Signal:
    """SiLU or GELU, times any constant."""
    stem, paths = _fork(a, b)
    line, gated = sorted(paths, key=lambda path: path.gate is not None)
    if gated.gate is None:
        raise UnsupportedError(POWER)
    if line.proportional and gated.inner:
        gain = line.gain * gated.gain
        if gated.gate is activations.sigmoid and gated.offset == 0:
            return _times(_times(stem, gated.inner).apply(activations.silu), gain / gated.inner)
        sign = 1 if gated.inner > 0 else -1  # erf is odd, and some exporters write 1 − erf(−v/√2).
        if isinstance(gated.gate, Erf) and gated.offset == sign * gated.gain and 0.5 <= abs(gated.inner) <= 1:
            return _times(stem.apply(activations.scaled_gelu(abs(gated.inner))), 2 * sign * gain)
    raise UnsupportedError("a product of two data tensors is supported only where it forms SiLU or GELU")


def piecewise(a: Signal, b: Signal, combine: Callable[[Fraction, Fraction], Fraction]) -> Signal:
    """The sum, maximum or minimum of two paths, as in max(v, v/10) or relu(v) − relu(−v)/10."""
    stem, paths = _fork(a, b)
    (a_left, a_right), (b_left, b_right) = (path.slopes() for path in paths)
    return _two_slopes(stem, -combine(-a_left, -b_left), combine(a_right, b_right))


def where(condition: Comparison, chosen: Signal, otherwise: Signal) -> Signal:
    """Leaky ReLU by cases, or softplus with torch's switch to v for large v."""
    stem, (test, high, low) = _fork(condition.signal, chosen, otherwise)
    limit = condition.limit.uniform
    if limit is None or not test.proportional or test.gain == 0 or condition.limit.values.size > 1:
        raise UnsupportedError(BRANCH)
    if condition.above != (test.gain > 0):
        high, low = low, high
    switch = limit / test.gain
    if low.gate is activations.softplus and high.proportional:
        if low.offset == 0 and low.inner > 0 and high.gain == low.gain * low.inner:
            check_softplus_threshold(float(switch * low.inner))
            return _times(_times(stem, low.inner).apply(activations.softplus), low.gain)
    elif switch == 0:
        return _two_slopes(stem, low.slopes()[0], high.slopes()[1])
    raise UnsupportedError(BRANCH)


def check_softplus_threshold(threshold: float) -> None:
    if not threshold >= SOFTPLUS_THRESHOLD:
        raise UnsupportedError(
            f"softplus with threshold={threshold:g} jumps there and is a different function; "
            f"use a threshold of {SOFTPLUS_THRESHOLD} or more"
        )


def _two_slopes(stem: Signal, left: Fraction, right: Fraction) -> Signal:
    if left == right:
        return _times(stem, right)
    if right == 0:
        return _times(_times(stem, Fraction(-1)).apply(activations.relu), -left)
    if float(left / right) != left / right:
        raise UnsupportedError("the ratio of this activation's two slopes is no float64; use a leaky ReLU")
    return _times(stem.apply(leaky(float(left / right))), right)


def leaky(slope: float) -> activations.Activation:
    return {0.0: activations.relu, -1.0: activations.absolute}.get(slope) or activations.leaky_relu(slope)


def _times(signal: Signal, factor: Fraction) -> Signal:
    return signal if factor == 1 else signal.scaled(Constant.of(factor))


def _fork(first: Signal, *others: Signal) -> tuple[Signal, list[_Path]]:
    """The last tensor that the signals have in common, and the path from it to each."""
    signals = (first, *others)
    if not all(np.array_equal(first.index, other.index) for other in others):
        raise UnsupportedError(BRANCH)
    shared = 0
    for steps in zip(*(signal.steps for signal in signals), strict=False):
        if any(step is not steps[0] for step in steps):
            break
        shared += 1
    return replace(first, steps=first.steps[:shared]), [_path(signal.steps[shared:]) for signal in signals]


def _path(steps: Sequence[Step]) -> _Path:
    path = _Path()
    for step in steps:
        if isinstance(step, Scale) and (number := step.factor.uniform):
            factor = 1 / number if step.divides else number
            path = replace(path, gain=path.gain * factor, offset=path.offset * factor)
        elif isinstance(step, Shift) and (number := Constant(step.offset).uniform) is not None:
            path = replace(path, offset=path.offset + number)
        elif isinstance(step, Apply | Erf) and path.proportional:
            path = _Path(gate=step.activation if isinstance(step, Apply) else step, inner=path.gain)
        else:
            raise UnsupportedError(BRANCH)
    return path
