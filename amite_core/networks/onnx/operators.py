"""The ONNX operators. A function's keyword-only parameters are the attributes that it understands.

Two such parameters are no attributes: ``opset`` is the file's version, and ``results`` the node's number of outputs.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from onnx import TensorProto, helper

from ...errors import UnsupportedError
from ...expansions import activations
from ...expansions.activation import Activation
from ..lowering import decomposed, elementwise, functions, tensors
from ..lowering.constants import Constant
from ..lowering.elementwise import Comparison, Value, apply, fixed, multiply, times
from .einsum import einsum
from .file import NARROW_TYPES
from .layers import LAYERS
from .moves import MOVES, Operator, flatten, integers
from .quantised import dequantize, quantize

# Attributes are float32, and so are their defaults.
_LEAK, _HARD_SLOPE = np.array([0.01, 0.2], np.float32).tolist()
_SELU_ALPHA, _SELU_GAMMA = np.array([1.6732632423543772, 1.0507009873554805], np.float32).tolist()

# On integers and Booleans, which keep their type.
WHOLE_OPERATORS: dict[str, Operator] = {
    "Add": np.add,
    "And": np.logical_and,
    "Div": lambda a, b: (a - np.fmod(a, b)) // b,
    "Equal": np.equal,
    "Max": lambda *parts: functools.reduce(np.maximum, parts),
    "Min": lambda *parts: functools.reduce(np.minimum, parts),
    "Mod": lambda a, b, *, fmod=0: np.fmod(a, b) if fmod else np.mod(a, b),
    "Mul": np.multiply,
    "Neg": np.negative,
    "Not": np.logical_not,
    "Or": np.logical_or,
    "Sub": np.subtract,
}


def _arithmetic(function: Callable[[Value, Value], Value]) -> Operator:
    def read(a: Value, b: Value, *, broadcast: int = 0, axis: int | None = None) -> Value:
        if broadcast and axis is not None:  # Before opset 7, b could be lined up with any axis of a.
            b = tensors.reshape(b, (*b.shape, *[1] * (len(a.shape) - axis % len(a.shape) - len(b.shape))))
        return function(a, b)

    return read


def _function(activation: Activation) -> Operator:
    return lambda x: apply(activation, x)


def _greater(a: Value, b: Value, on_constants: Callable[[Any, Any], Any]) -> Comparison | Constant:
    if isinstance(a, Constant) and isinstance(b, Constant):
        return Constant(np.asarray(on_constants(a.exact, b.exact)))
    return Comparison(a, b)


def _reduction(function: Callable[[Value, tensors.Axes, bool], Value]) -> Operator:
    def read(
        x: Value,
        given: Value | None = None,
        *,
        axes: Sequence[int] = (),
        keepdims: int = 1,
        noop_with_empty_axes: int = 0,
    ) -> Value:
        return function(x, integers(given or axes) or ([] if noop_with_empty_axes else None), bool(keepdims))

    return read


def _softmax(*, logarithm: bool) -> Operator:
    def read(x: Value, *, opset: int, axis: int | None = None) -> Value:
        if opset >= 13:
            return functions.softmax(x, -1 if axis is None else axis, logarithm=logarithm)
        rows = flatten(x, axis=1 if axis is None else axis)
        return tensors.reshape(functions.softmax(rows, 1, logarithm=logarithm), x.shape)

    return read


def _clip(
    x: Value,
    low: Value | None = None,
    high: Value | None = None,
    *,
    min: float | None = None,
    max: float | None = None,
) -> Value:
    return functions.clip(
        x, low if min is None else Constant.of(min), high if max is None else Constant.of(max)
    )


def _prelu(x: Value, slope: Value, *, opset: int) -> Value:
    per_channel = opset < 7 and len(slope.shape) == 1
    return functions.prelu(x, functions.by_channel(slope, x) if per_channel else slope)


def _cast(x: Value, *, to: int, saturate: int = 1, round_mode: str = "up") -> Value:
    dtype = helper.tensor_dtype_to_np_dtype(to)
    if isinstance(x, Constant) and to in NARROW_TYPES:
        return (x if x.radius is not None else x.cast(dtype)).cast(np.float32)
    if isinstance(x, Constant) and dtype.kind in "fiub" and (dtype.kind != "f" or dtype.itemsize > 1):
        return x.cast(dtype)
    if to not in (TensorProto.FLOAT, TensorProto.DOUBLE, *NARROW_TYPES):
        raise UnsupportedError(f"a cast to {dtype} rounds the values; export the model in float32 or float64")
    return x


def _mean(*parts: Value) -> Value:
    return elementwise.divide(functools.reduce(elementwise.add, parts), Constant.of(len(parts)))


def _lp_normalization(x: Value, *, axis: int = -1, p: int = 2) -> Value:
    return elementwise.divide(x, functions.norm(x, p, [axis], keep=True))


def _cumulative_sum(x: Value, axis: Value, *, exclusive: int = 0, reverse: int = 0) -> Value:
    return tensors.cumulative_sum(x, integers(axis)[0], exclusive=bool(exclusive), reverse=bool(reverse))


OPERATORS: dict[str, Operator] = {
    **MOVES,
    **LAYERS,
    "Abs": _function(activations.absolute),
    "Add": _arithmetic(elementwise.add),
    "Cast": _cast,
    "Celu": lambda x, *, alpha=1.0: functions.celu(x, alpha),
    "Clip": _clip,
    "Cos": _function(activations.cos),
    "Cosh": lambda x: functions.hyperbolic(x, 1),
    "CumSum": _cumulative_sum,
    "DequantizeLinear": dequantize,
    "Div": _arithmetic(elementwise.divide),
    "Einsum": einsum,
    "Elu": lambda x, *, alpha=1.0: functions.elu(x, alpha),
    "Equal": lambda a, b: Constant(np.asarray(fixed(a).exact == fixed(b).exact)),
    "Erf": _function(activations.erf),
    "Exp": _function(activations.exp),
    "Expm1": functions.expm1,
    "Gelu": lambda x, *, approximate="none": functions.gelu(x, approximate),
    "Greater": lambda a, b: _greater(a, b, np.greater),
    "GreaterOrEqual": lambda a, b: _greater(a, b, np.greater_equal),
    "HardSigmoid": lambda x, *, alpha=_HARD_SLOPE, beta=0.5: functions.hard_sigmoid(x, alpha, beta),
    "HardSwish": functions.hard_swish,
    "LeakyRelu": lambda x, *, alpha=_LEAK: apply(decomposed.leaky(alpha), x),
    "Less": lambda a, b: _greater(b, a, np.greater),
    "LessOrEqual": lambda a, b: _greater(b, a, np.greater_equal),
    "Log": _function(activations.log),
    "Log1p": functions.log1p,
    "LogSoftmax": _softmax(logarithm=True),
    "LpNormalization": _lp_normalization,
    "MatMul": tensors.matmul,
    "Max": lambda *parts: functools.reduce(functions.maximum, parts),
    "Mean": _mean,
    "Min": lambda *parts: functools.reduce(functions.minimum, parts),
    "Mish": _function(activations.mish),
    "Mul": _arithmetic(multiply),
    "Neg": elementwise.negative,
    "PRelu": _prelu,
    "Pow": _arithmetic(elementwise.power),
    "QuantizeLinear": quantize,
    "Reciprocal": lambda x: elementwise.divide(elementwise.ONE, x),
    "ReduceL1": _reduction(lambda x, *how: functions.norm(x, 1, *how)),
    "ReduceL2": _reduction(lambda x, *how: functions.norm(x, 2, *how)),
    "ReduceLogSum": _reduction(lambda *how: apply(activations.log, tensors.total(*how))),
    "ReduceLogSumExp": _reduction(functions.log_sum_exp),
    "ReduceMax": _reduction(functools.partial(tensors.folded, functions.maximum)),
    "ReduceMean": _reduction(tensors.mean),
    "ReduceMin": _reduction(functools.partial(tensors.folded, functions.minimum)),
    "ReduceProd": _reduction(functools.partial(tensors.folded, multiply)),
    "ReduceSum": _reduction(tensors.total),
    "ReduceSumSquare": _reduction(lambda x, *how: tensors.total(multiply(x, x), *how)),
    "Relu": _function(activations.relu),
    "Selu": lambda x, *, alpha=_SELU_ALPHA, gamma=_SELU_GAMMA: functions.elu(x, alpha, gamma),
    "Sigmoid": _function(activations.sigmoid),
    "Sin": _function(activations.sin),
    "Sinh": lambda x: functions.hyperbolic(x, -1),
    "Softmax": _softmax(logarithm=False),
    "Softplus": _function(activations.softplus),
    "Softsign": _function(activations.softsign),
    "Sqrt": _function(activations.sqrt),
    "Sub": _arithmetic(elementwise.subtract),
    "Sum": lambda *parts: functools.reduce(elementwise.add, parts),
    "Swish": lambda x, *, alpha=1.0: multiply(x, apply(activations.sigmoid, times(x, alpha))),
    "Tan": functions.tan,
    "Tanh": _function(activations.tanh),
}
