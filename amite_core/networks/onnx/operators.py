"""The ONNX operators. A function's keyword-only parameters are the attributes that it understands."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from onnx import TensorProto, helper

from ...errors import InputError, UnsupportedError
from ...expansions import activations
from ..lowering import decomposed
from ..lowering import operations as ops
from ..lowering.constants import Constant
from ..lowering.operations import Value
from ..lowering.signal import Signal, check_size

Operator = Callable[..., Any]
# Attributes are float32, and so are their defaults.
_DEFAULT_SLOPE = float(np.float32(0.01))
_DEFAULT_MOMENTUM = float(np.float32(0.9))
_DEFAULT_EPSILON = float(np.float32(1e-5))


def _integers(value: Value | Sequence[int]) -> list[int]:
    values = ops.fixed(value).values if isinstance(value, Signal | Constant) else np.asarray(value, np.int64)
    if values.dtype.kind not in "iu":
        raise InputError(f"shapes, axes and indices must be integers, not {values.dtype}")
    return values.ravel().tolist()


def _is_integer(value: Value) -> bool:
    return isinstance(value, Constant) and value.values.dtype.kind in "iu"


def _arithmetic(real: Callable[[Value, Value], Value], whole: Callable[[Any, Any], Any]) -> Operator:
    def read(a: Value, b: Value, *, broadcast: int = 0, axis: int | None = None) -> Value:
        if broadcast and axis is not None:  # Before opset 7, b could be lined up with any axis of a.
            spare = [1] * (len(a.shape) - axis % len(a.shape) - len(b.shape))
            b = b.moved(lambda values: values.reshape(*values.shape, *spare))
        if _is_integer(a) and _is_integer(b):
            return Constant(np.asarray(whole(ops.fixed(a).values, ops.fixed(b).values)))
        return real(a, b)

    return read


def _activation(activation: activations.Activation) -> Operator:
    return lambda x: ops.data(x).apply(activation)


def _gemm(
    a: Value,
    b: Value,
    c: Value | None = None,
    *,
    alpha: float = 1.0,
    beta: float = 1.0,
    transA: int = 0,
    transB: int = 0,
    broadcast: int = 0,
) -> Value:
    # MATLAB's early exports pass an image-shaped tensor, which Gemm flattened in its first versions.
    if len(a.shape) > 2:
        a = _flatten(a)
    if len(a.shape) != 2 or len(b.shape) != 2:
        raise InputError(f"it multiplies matrices, not shapes {a.shape} and {b.shape}")
    a, b = (each.moved(np.transpose) if flag else each for each, flag in ((a, transA), (b, transB)))
    return ops.gemm(a, b, c, Constant.of(alpha), Constant.of(beta))


def _conv(
    x: Value,
    weight: Value,
    bias: Value | None = None,
    *,
    auto_pad: str = "NOTSET",
    dilations: Sequence[int] = (),
    group: int = 1,
    kernel_shape: Sequence[int] = (),
    pads: Sequence[int] = (),
    strides: Sequence[int] = (),
) -> Value:
    window = weight.shape[2:]
    if kernel_shape and tuple(kernel_shape) != window:
        raise InputError(f"kernel_shape={kernel_shape} contradicts the weights' shape {weight.shape}")
    # SAME pads until there is one output per stride, which takes nothing if one stride spans the kernel.
    spanned = all(size <= step for size, step in zip(window, strides or [1] * len(window), strict=True))
    padded = any(pads) or (auto_pad not in ("NOTSET", "VALID") and not spanned)
    return ops.convolution(x, weight, bias, strides, dilations, padded=padded, groups=group)


def _batch_normalization(
    x: Value,
    gain: Value,
    bias: Value,
    mean: Value,
    variance: Value,
    *,
    epsilon: float = _DEFAULT_EPSILON,
    momentum: float = _DEFAULT_MOMENTUM,
    spatial: int = 1,
    is_test: int = 1,
    training_mode: int = 0,
) -> Value:
    if training_mode or not is_test:
        raise UnsupportedError(ops.TRAINING)
    return ops.batch_norm(x, gain, bias, mean, variance, epsilon)


def _dropout(
    x: Value,
    rate: Value | None = None,
    training: Value | None = None,
    *,
    ratio: float = 0.5,
    seed: int = 0,
    is_test: int = 1,
) -> Value:
    if not is_test or (training is not None and ops.fixed(training).values.any()):
        raise UnsupportedError(ops.TRAINING)
    return x


def _clip(
    x: Value,
    low: Value | None = None,
    high: Value | None = None,
    *,
    min: float | None = None,
    max: float | None = None,
) -> Value:
    return ops.clip(x, low if min is None else Constant.of(min), high if max is None else Constant.of(max))


def _cast(x: Value, *, to: int, saturate: int = 1, round_mode: str = "up") -> Value:
    dtype = helper.tensor_dtype_to_np_dtype(to)
    if isinstance(x, Constant) and dtype.kind in "fiub" and (dtype.kind != "f" or dtype.itemsize > 1):
        return x.cast(dtype)
    if to not in (TensorProto.FLOAT, TensorProto.DOUBLE):
        raise UnsupportedError(f"a cast to {dtype} rounds the values; export the model in float32 or float64")
    return x


def _flatten(x: Value, *, axis: int = 1) -> Value:
    return x.moved(lambda values: values.reshape(math.prod(x.shape[:axis]), -1))


def _reshape(x: Value, target: Value, *, allowzero: int = 0) -> Value:
    sizes = [
        x.shape[axis] if size == 0 and not allowzero else size for axis, size in enumerate(_integers(target))
    ]
    return x.moved(lambda values: values.reshape(sizes))


def _squeeze(x: Value, given: Value | None = None, *, axes: Sequence[int] = ()) -> Value:
    return x.moved(lambda values: values.squeeze(tuple(_integers(given or axes)) or None))


def _unsqueeze(x: Value, given: Value | None = None, *, axes: Sequence[int] = ()) -> Value:
    return x.moved(lambda values: np.expand_dims(values, _integers(given or axes)))


def _gather(x: Value, indices: Value, *, axis: int = 0) -> Value:
    return x.moved(lambda values: np.take(values, np.reshape(_integers(indices), indices.shape), axis))


def _slice(
    x: Value,
    *given: Value | None,
    starts: Sequence[int] = (),
    ends: Sequence[int] = (),
    axes: Sequence[int] = (),
) -> Value:
    first, last, along, steps = (
        _integers(operand or attribute)
        for operand, attribute in zip(
            (*given, None, None, None, None), (starts, ends, axes, ()), strict=False
        )
    )
    cuts = [slice(None)] * len(x.shape)
    for axis, start, end, step in zip(
        along or range(len(first)), first, last, steps or [1] * len(first), strict=True
    ):
        # Going backwards, ONNX clamps a start before the first element to it, where Python gives nothing.
        cuts[axis] = slice(max(start, -x.shape[axis]), end, step)
    return x.moved(lambda values: values[tuple(cuts)])


def _expand(x: Value, target: Value) -> Value:
    shape = np.broadcast_shapes(x.shape, _integers(target))
    check_size(shape)
    return x.moved(lambda values: np.broadcast_to(values, shape))


def _tile(x: Value, repeats: Value) -> Value:
    check_size([size * count for size, count in zip(x.shape, _integers(repeats), strict=True)])
    return x.moved(lambda values: np.tile(values, _integers(repeats)))


def _constant(
    *,
    value: Constant | None = None,
    value_float: float | None = None,
    value_floats: Sequence[float] | None = None,
    value_int: int | None = None,
    value_ints: Sequence[int] | None = None,
) -> Constant:
    (given,) = (
        each for each in (value, value_float, value_floats, value_int, value_ints) if each is not None
    )
    return (
        given
        if isinstance(given, Constant)
        else Constant(np.array(given, np.int64 if given is value_ints else None))
    )


def _constant_of_shape(shape: Value, *, value: Constant | None = None) -> Value:
    return _expand((value or Constant.of(0)).moved(lambda values: values.reshape(())), shape)


def _scaler(x: Value, *, offset: Sequence[float] = (0.0,), scale: Sequence[float] = (1.0,)) -> Value:
    return ops.multiply(ops.subtract(x, Constant(np.array(offset))), Constant(np.array(scale)))


def _linear_regressor(
    x: Value,
    *,
    coefficients: Sequence[float],
    intercepts: Sequence[float] = (0.0,),
    targets: int = 1,
    post_transform: str = "NONE",
) -> Value:
    if post_transform != "NONE":
        raise UnsupportedError(f"post_transform={post_transform} is not supported")
    weight = Constant(np.reshape(coefficients, (targets, -1)))
    return ops.data(x).dense(weight).shifted(Constant(np.array(intercepts)))


OPERATORS: dict[str, Operator] = {
    "Abs": _activation(activations.absolute),
    "Add": _arithmetic(ops.add, np.add),
    "BatchNormalization": _batch_normalization,
    "Cast": _cast,
    "CastLike": lambda x, like, *, to, saturate=1, round_mode="up": _cast(x, to=to),
    "Clip": _clip,
    "Concat": lambda *parts, axis=1: ops.concatenate(parts, axis),
    "Constant": _constant,
    "ConstantOfShape": _constant_of_shape,
    "Conv": _conv,
    "Div": _arithmetic(ops.divide, lambda a, b: (a - np.fmod(a, b)) // b),
    "Dropout": _dropout,
    "Erf": ops.erf,
    "Expand": _expand,
    "Flatten": _flatten,
    "Gather": _gather,
    "Gelu": lambda x, *, approximate="none": ops.gelu(x, approximate),
    "Gemm": _gemm,
    "Greater": ops.compare,
    "GreaterOrEqual": ops.compare,
    "Identity": lambda x: x,
    "LeakyRelu": lambda x, *, alpha=_DEFAULT_SLOPE: ops.data(x).apply(decomposed.leaky(alpha)),
    "Less": lambda a, b: ops.compare(b, a),
    "LessOrEqual": lambda a, b: ops.compare(b, a),
    "MatMul": ops.matmul,
    "Max": lambda *parts: functools.reduce(ops.maximum, parts),
    "Min": lambda *parts: functools.reduce(ops.minimum, parts),
    "Mul": _arithmetic(ops.multiply, np.multiply),
    "Neg": lambda x: x.moved(np.negative) if _is_integer(x) else ops.negative(x),
    "PRelu": ops.prelu,
    "Pow": ops.power,
    "Reciprocal": lambda x: ops.divide(Constant.of(1), x),
    "Relu": _activation(activations.relu),
    "Reshape": _reshape,
    "Shape": lambda x, *, start=0, end=None: Constant(np.array(x.shape[start:end], np.int64)),
    "Sigmoid": _activation(activations.sigmoid),
    "Slice": _slice,
    "Softplus": _activation(activations.softplus),
    "Sqrt": ops.square_root,
    "Squeeze": _squeeze,
    "Sub": _arithmetic(ops.subtract, np.subtract),
    "Sum": lambda *parts: functools.reduce(ops.add, parts),
    "Swish": lambda x, *, alpha=1.0: ops.multiply(
        x, ops.data(x).scaled(Constant.of(alpha)).apply(activations.sigmoid)
    ),
    "Tanh": _activation(activations.tanh),
    "Tile": _tile,
    "Transpose": lambda x, *, perm=None: x.moved(lambda values: values.transpose(perm)),
    "Unsqueeze": _unsqueeze,
    "Where": ops.where,
    "ai.onnx.ml.LinearRegressor": _linear_regressor,
    "ai.onnx.ml.Scaler": _scaler,
}
