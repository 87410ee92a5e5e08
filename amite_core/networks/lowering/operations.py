"""The tensor operations that the ONNX and torch readers have in common."""

import operator
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError, UnsupportedError
from ...expansions import activations
from . import decomposed
from .constants import STORE_IT, Constant
from .signal import Signal
from .steps import Apply, Dense, Erf, Scale, Select, Shift, zero_matrix

Value = Signal | Constant
TRAINING = "it is in training mode; call .eval() on the model before reading or exporting it"
_MINUS_ONE = Constant.of(-1)
# relu(v − limit) + limit evaluates v to only ulp(limit), so a distant limit needs another form.
_DISTANT_LIMIT = 2.0**12
# Exporters write float32's largest number for "no limit".
_NO_LIMIT = float(np.finfo(np.float32).max)


def data(value: Value) -> Signal:
    if not isinstance(value, Signal):
        raise UnsupportedError(f"it is supported on the data only, not on a constant; {STORE_IT}")
    return value


def fixed(value: Value) -> Constant:
    if not isinstance(value, Constant):
        raise UnsupportedError("an operand that must be a constant depends on the model's input")
    return value


def negative(a: Value) -> Value:
    return a.scaled(_MINUS_ONE) if isinstance(a, Signal) else -a


def add(a: Value, b: Value) -> Value:
    if isinstance(a, Constant):
        return a + b if isinstance(b, Constant) else b.shifted(a)
    return a.shifted(b) if isinstance(b, Constant) else decomposed.piecewise(a, b, operator.add)


def subtract(a: Value, b: Value) -> Value:
    return add(a, negative(b))


def multiply(a: Value, b: Value) -> Value:
    if isinstance(a, Constant):
        return a * b if isinstance(b, Constant) else b.scaled(a)
    return a.scaled(b) if isinstance(b, Constant) else decomposed.product(a, b)


def divide(a: Value, b: Value) -> Value:
    if isinstance(b, Signal):
        raise UnsupportedError("division by the data is not supported, only by constants")
    return a.scaled(b, divides=True) if isinstance(a, Signal) else a / b


def square_root(a: Value) -> Constant:
    if isinstance(a, Signal):
        raise UnsupportedError("the square root of the data is not supported, only that of a constant")
    return a.sqrt()


def power(base: Value, exponent: Value) -> Value:
    number = fixed(exponent).uniform
    if number == 1:
        return base
    if isinstance(base, Signal):
        raise UnsupportedError(decomposed.POWER)
    if number not in (0.5, 2):
        raise UnsupportedError(f"this power of a constant rounds; {STORE_IT}")
    return base * base if number == 2 else base.sqrt()


def maximum(a: Value, b: Value) -> Value:
    if isinstance(a, Constant):
        return maximum(b, a) if isinstance(b, Signal) else _larger(a, b)
    if isinstance(b, Signal):
        return decomposed.piecewise(a, b, max)
    signal, limit = a.broadcast(b)
    if (limit.exact <= -_NO_LIMIT).all():
        return signal
    if (limit.exact < -_DISTANT_LIMIT).any():
        active = limit.exact > -_NO_LIMIT
        return _sum_of_relus(signal, [(1, 0, 1), (-1, 0, -1), (-1, np.where(active, limit.exact, 0), active)])
    return a.shifted(-b).apply(activations.relu).shifted(b)


def minimum(a: Value, b: Value) -> Value:
    return negative(maximum(negative(a), negative(b)))


def clip(a: Value, low: Value | None = None, high: Value | None = None) -> Value:
    a = a if low is None else maximum(a, fixed(low))
    return a if high is None else minimum(a, fixed(high))


def compare(a: Value, b: Value) -> decomposed.Comparison:
    """The mask a > b."""
    if isinstance(a, Signal):
        return decomposed.Comparison(a, fixed(b), above=True)
    return decomposed.Comparison(data(b), a, above=False)


def where(condition: object, chosen: Value, otherwise: Value) -> Signal:
    if (
        isinstance(condition, decomposed.Comparison)
        and isinstance(chosen, Signal)
        and isinstance(otherwise, Signal)
    ):
        return decomposed.where(condition, chosen, otherwise)
    raise UnsupportedError("a choice between tensors is supported only where it forms leaky ReLU or softplus")


def erf(a: Value) -> Signal:
    return data(a).then(Erf())


def gelu(a: Value, approximate: str = "none") -> Signal:
    if approximate != "none":
        raise UnsupportedError(f"approximate={approximate!r}: {decomposed.TANH_GELU}")
    return data(a).apply(activations.gelu)


def prelu(a: Value, slope: Value) -> Signal:
    signal, slopes = data(a).broadcast(fixed(slope))
    if slopes.uniform is not None:
        return signal.apply(decomposed.leaky(float(slopes.uniform)))
    return _sum_of_relus(signal, [(1, 0, 1), (-1, 0, -slopes.exact)])


def matmul(a: Value, b: Value) -> Signal:
    if isinstance(a, Signal) and isinstance(b, Signal):
        raise UnsupportedError("a matrix product of two data tensors is not supported")
    if isinstance(a, Constant):
        if len(b.shape) == 1:
            return matmul(data(b), a.moved(np.transpose))
        product = matmul(data(b).moved(np.matrix_transpose), a.moved(np.transpose))
        return product if len(a.shape) == 1 else product.moved(np.matrix_transpose)
    weight = fixed(b)
    if len(weight.shape) == 1:
        return a.dense(weight.moved(np.atleast_2d)).moved(lambda index: index[..., 0])
    if len(weight.shape) != 2:
        raise UnsupportedError(f"weights of shape {weight.shape} are not supported; they must be a matrix")
    return a.dense(weight.moved(np.transpose))


def gemm(a: Value, b: Value, c: Value | None, alpha: Constant, beta: Constant) -> Value:
    """alpha · a b + beta · c."""
    product = matmul(a, b)
    product = product if alpha.uniform == 1 else product.scaled(alpha)
    if c is None or beta.uniform == 0:
        return product
    return add(product, c if beta.uniform == 1 else multiply(c, beta))


def convolution(
    a: Value,
    weight: Value,
    bias: Value | None,
    strides: Sequence[int],
    dilations: Sequence[int],
    *,
    padded: bool,
    groups: int,
) -> Value:
    """A kernel that covers its whole input, or a 1×1 kernel: both are dense layers."""
    signal, kernel = data(a), fixed(weight)
    extent, window = signal.shape[2:], kernel.shape[2:]
    pointwise = set(window) == {1} and set(strides) <= {1}
    dilated = any(step != 1 and size != 1 for step, size in zip(dilations, window, strict=False))
    for unsupported, what in (
        (padded, "padding"),
        (groups != 1, f"group={groups}"),
        (dilated, f"dilations={list(dilations)}"),
        (extent != window and not pointwise, f"a {window} kernel sliding over {extent}"),
    ):
        if unsupported:
            raise UnsupportedError(f"a convolution is supported only as a dense layer, not with {what}")
    if extent == window:
        signal = signal.moved(lambda index: index.reshape(len(index), -1, *[1] * len(window)))
    signal = signal.moved(lambda index: np.moveaxis(index, 1, -1))
    result: Value = signal.dense(kernel.moved(lambda values: values.reshape(len(values), -1)))
    result = result if bias is None else add(result, fixed(bias))
    return result.moved(lambda index: np.moveaxis(index, -1, 1))


def batch_norm(
    a: Value, gain: Value | None, bias: Value | None, mean: Value, variance: Value, epsilon: float
) -> Value:
    def by_channel(value: Value) -> Constant:
        spare = [1] * (len(a.shape) - 1 - len(value.shape))
        return fixed(value).moved(lambda values: values.reshape(*values.shape, *spare))

    spread = by_channel(variance) + Constant.of(epsilon)
    if (spread.floats <= 0).any():
        raise InputError("a running variance plus epsilon is not above zero; check the training")
    factor = (Constant.of(1) if gain is None else by_channel(gain)) / spread.sqrt()
    result = data(a).shifted(-by_channel(mean)).scaled(factor)
    return result if bias is None else result.shifted(by_channel(bias))


def concatenate(parts: Sequence[Value], axis: int) -> Value:
    if len(parts) == 1:
        return parts[0]
    if not all(isinstance(part, Constant) for part in parts):
        raise UnsupportedError(decomposed.BRANCH)
    constants = [fixed(part) for part in parts]
    values = np.concatenate([constant.values for constant in constants], axis)
    return Constant(values, max(constant.error for constant in constants))


def _larger(a: Constant, b: Constant) -> Constant:
    # v ± error·|v| rises with v, so the larger of two numbers is as accurate as the worse of them.
    return Constant(np.asarray(np.maximum(a.floats, b.floats)), max(a.error, b.error))


def _sum_of_relus(signal: Signal, terms: Sequence[tuple[object, object, object]]) -> Signal:
    """Σ weight · relu(sign · v + offset) over the terms (sign, offset, weight), each given per neuron."""
    width = signal.width
    signs, offsets, weights = (
        np.concatenate([np.broadcast_to(np.asarray(each, dtype=np.float64), width) for each in column])
        for column in zip(*terms, strict=True)
    )
    neurons = np.tile(np.arange(width), len(terms))
    total = zero_matrix(width, len(neurons))
    total[neurons, np.arange(len(neurons))] = weights
    steps = (
        Select(neurons),
        Scale(Constant(signs)),
        Shift(offsets),
        Apply(activations.relu),
        Dense(Constant(total)),
    )
    return replace(signal, steps=(*signal.steps, *steps))
