"""Activations and normalisations, written with the graph's own functions."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ...errors import InputError, UnsupportedError
from ...expansions import activations
from ...expansions.activations import relu, sigmoid, softplus, square
from . import decomposed, tensors
from .constants import Constant
from .elementwise import (
    ONE,
    Value,
    add,
    apply,
    broadcast,
    divide,
    fixed,
    multiply,
    negative,
    plus,
    power,
    subtract,
    times,
)
from .signal import Signal
from .tensors import Axes

TRAINING = "it is in training mode; call .eval() on the model before reading or exporting it"
# relu(v − limit) + limit evaluates v to only ulp(limit), so a distant limit needs another form.
_DISTANT_LIMIT = 2.0**12
# Exporters write float32's largest number for "no limit".
NO_LIMIT = float(np.finfo(np.float32).max)
# Up to this many classes, each probability gets its own sum over the others.
_FEW_CLASSES = 32


def maximum(a: Value, b: Value) -> Value:
    if isinstance(a, Constant):
        return a.maximum(b) if isinstance(b, Constant) else maximum(b, a)
    if isinstance(b, Constant) and (b.floats < -_DISTANT_LIMIT).any():
        a, active = broadcast(a, b), ~(b.floats <= -NO_LIMIT)
        limit = tensors.where(Constant(active), b, Constant.of(0))
        return _sum_of_relus(a, [1, -1, -1], [0, 0, limit], [1, -1, Constant(active)]) if active.any() else a
    # With b added last, interval arithmetic shows that the result is at or above it.
    return add(apply(relu, subtract(a, b)), b)


def minimum(a: Value, b: Value) -> Value:
    return negative(maximum(negative(a), negative(b)))


def clip(a: Value, low: Value | None = None, high: Value | None = None) -> Value:
    a = a if low is None else maximum(a, low)
    return a if high is None else minimum(a, high)


def prelu(a: Value, slope: Value) -> Value:
    if isinstance(slope, Constant) and isinstance(a, Signal):
        a = broadcast(a, slope)
        if slope.uniform is not None:
            return apply(decomposed.leaky(float(slope.uniform)), a)
        return _sum_of_relus(a, [1, -1], [0, 0], [1, -slope])
    return subtract(apply(relu, a), multiply(slope, apply(relu, negative(a))))


def elu(a: Value, alpha: float, scale: float = 1.0, rate: Fraction | float = 1.0) -> Value:
    """scale · v from zero up, and scale · alpha · (exp(rate · v) − 1) below."""
    if rate == 1 and (alpha, scale) == (1.6732632423543772, 1.0507009873554805):
        return apply(activations.selu, a)
    if rate == 1 and 0 < alpha <= 1e6:
        return times(apply(activations.elu(alpha), a), scale)
    if alpha > 0 and Fraction(alpha) * Fraction(rate) == 1:
        return times(times(apply(activations.elu(1.0), times(a, rate)), alpha), scale)
    below = expm1(times(minimum(a, Constant.of(0)), rate))
    return times(add(apply(relu, a), times(below, alpha)), scale)


def celu(a: Value, alpha: float) -> Value:
    return elu(a, alpha, rate=1 / Fraction(alpha))


def gelu(a: Value, approximate: str = "none") -> Value:
    if approximate not in ("none", "tanh"):
        raise UnsupportedError(f"approximate={approximate!r} is not supported")
    return apply(activations.gelu if approximate == "none" else activations.gelu_tanh, a)


def hard_sigmoid(a: Value, alpha: Fraction | float = Fraction(1, 6), beta: float = 0.5) -> Value:
    return clip(plus(times(a, alpha), beta), Constant.of(0), ONE)


def hard_swish(a: Value) -> Value:
    """v · clip(v + 3, 0, 6) / 6 as a parabola and a ray, which needs no product of two tensors."""
    parabola = plus(apply(square, plus(clip(a, Constant.of(-3), Constant.of(3)), 1.5)), -2.25)
    return add(times(parabola, Fraction(1, 6)), apply(relu, plus(a, -3)))


def expm1(a: Value) -> Value:
    return plus(apply(activations.exp, a), -1)


def log1p(a: Value) -> Value:
    return apply(activations.log, plus(a, 1))


def tan(a: Value) -> Value:
    return divide(apply(activations.sin, a), apply(activations.cos, a))


def hyperbolic(a: Value, sign: int) -> Value:
    """cosh for +1, and sinh for −1."""
    return times(add(apply(activations.exp, a), times(apply(activations.exp, negative(a)), sign)), 0.5)


def log_add_exp(a: Value, b: Value) -> Value:
    return add(apply(softplus, subtract(a, b)), b)


def log_sum_exp(a: Value, axes: Axes, keep: bool = False) -> Value:
    """As a tree of softplus, which neither overflows nor leaves a domain."""
    return tensors.folded(log_add_exp, a, axes, keep)


def softmax(a: Value, axis: int, *, logarithm: bool = False) -> Value:
    count = a.shape[axis]
    if not 1 < count <= _FEW_CLASSES:
        logarithms = subtract(a, log_sum_exp(a, [axis], keep=True))
        return logarithms if logarithm else apply(activations.exp, logarithms)
    # As the sigmoid of its log-odds, a probability is within [0, 1] however wide the box.
    others, axis = (np.arange(count)[:, None] + np.arange(1, count)) % count, axis % len(a.shape)
    against = subtract(log_sum_exp(a.moved(lambda values: values.take(others, axis)), [axis + 1]), a)
    return negative(apply(softplus, against)) if logarithm else apply(sigmoid, negative(against))


def norm(a: Value, order: float, axes: Axes, keep: bool = False) -> Value:
    if order == math.inf:
        return tensors.folded(maximum, apply(activations.absolute, a), axes, keep)
    if not 1 <= order < math.inf:
        raise UnsupportedError(f"a norm of order {order} is not supported")
    powers = power(a if order % 2 == 0 else apply(activations.absolute, a), Constant.of(order))
    sums = tensors.total(powers, axes, keep)
    return sums if order == 1 else apply(activations.power(1 / Fraction(order)), sums)


def variance(a: Value, axes: Axes, correction: float = 0, keep: bool = False) -> Value:
    sums = tensors.total(apply(square, subtract(a, tensors.mean(a, axes, keep=True))), axes, keep)
    return divide(sums, Constant.of(math.prod(a.shape) // math.prod(sums.shape) - correction))


def standardised(a: Value, axes: Axes, epsilon: float, *, centre: bool = True) -> Value:
    """LayerNorm's core, or RMSNorm's without ``centre``."""
    a = subtract(a, tensors.mean(a, axes, keep=True)) if centre else a
    spread = plus(tensors.mean(apply(square, a), axes, keep=True), epsilon)
    return multiply(a, apply(activations.power(-0.5), spread))


def group_norm(a: Value, groups: int, gain: Value | None, bias: Value | None, epsilon: float) -> Value:
    result = tensors.reshape(
        standardised(tensors.reshape(a, (a.shape[0], groups, -1)), [2], epsilon), a.shape
    )
    return rescaled(result, gain and by_channel(gain, a), bias and by_channel(bias, a))


def batch_norm(
    a: Value, gain: Value | None, bias: Value | None, mean: Value, variance: Value, epsilon: float
) -> Value:
    spread = fixed(variance) + Constant.of(epsilon)
    if (spread.floats <= 0).any():
        raise InputError("a running variance plus epsilon is not above zero; check the training")
    factor = divide(gain or ONE, spread.apply(activations.sqrt))
    return rescaled(subtract(a, by_channel(mean, a)), by_channel(factor, a), bias and by_channel(bias, a))


def rescaled(a: Value, gain: Value | None, bias: Value | None) -> Value:
    a = a if gain is None else multiply(a, gain)
    return a if bias is None else add(a, bias)


def by_channel(value: Value, like: Value) -> Value:
    """Shaped to broadcast along the second axis of ``like``."""
    return tensors.reshape(value, (*value.shape, *[1] * (len(like.shape) - 1 - len(value.shape))))


def _sum_of_relus(v: Signal, *columns: Sequence[Value | int]) -> Value:
    """Σ weight · relu(sign · v + offset), given the signs, offsets and weights. A chain stays a chain."""
    signs, offsets, weights = (
        tensors.stack(
            [
                tensors.expand(Constant.of(each) if isinstance(each, int) else each, v.shape)
                for each in column
            ],
            0,
        )
        for column in columns
    )
    copies = tensors.stack([v] * len(columns[0]), 0)
    return tensors.total(multiply(apply(relu, rescaled(copies, signs, offsets)), weights), [0])
