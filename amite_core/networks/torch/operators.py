"""torch's primitive (ATen) operators, which all modules, functions and tensor methods come down to."""

from collections.abc import Callable, Sequence
from typing import Any

from ...errors import InputError, UnsupportedError
from ...expansions import activations
from ..lowering import decomposed, functions, tensors, windows
from ..lowering import elementwise as ops
from ..lowering.constants import Constant
from ..lowering.elementwise import Value

# Their results are constants of the model, taken as they come out.
FACTORIES = frozenset(
    {"arange", "eye", "full", "full_like", "lift_fresh", "linspace", "new_full", "new_ones", "new_zeros"}
    | {"ones", "ones_like", "scalar_tensor", "zeros", "zeros_like"}
)
UNINITIALISED = frozenset({"empty", "empty_like", "empty_strided", "new_empty"})
# Views that torch does not mark as such.
VIEWS = frozenset({"_unsafe_view", "squeeze_", "unsqueeze_", "t_", "transpose_", "detach_"})
# They copy elements of their first operand and compute nothing.
COPIES = frozenset({"clone", "flip", "gather", "index", "index_select", "repeat", "roll"})


def _value(operand: Value | float) -> Value:
    if isinstance(operand, complex):
        raise UnsupportedError("complex numbers are not supported")
    return Constant.of(operand) if isinstance(operand, int | float) else operand


def _times(a: Value | float, factor: float) -> Value:
    return _value(a) if factor == 1 else ops.multiply(_value(a), _value(factor))


def _activation(activation: activations.Activation) -> Callable[[Value], Value]:
    return lambda x: ops.apply(activation, x)


def _divide(a: Value, b: Value | float, *, rounding_mode: str | None = None) -> Value:
    if rounding_mode is not None:
        raise UnsupportedError(f"rounding_mode={rounding_mode!r} is not supported")
    return ops.divide(_value(a), _value(b))


def _addmm(c: Value, a: Value, b: Value, *, beta: float = 1, alpha: float = 1) -> Value:
    return tensors.gemm(a, b, c, alpha, beta)


def _bmm(a: Value, b: Value) -> Value:
    def matrix(stack: Value) -> Value:
        if not isinstance(stack, Constant):
            return stack
        if (stack.values != stack.values[0]).any():
            raise UnsupportedError("a stack of different weight matrices is not supported")
        return stack.moved(lambda values: values[0])

    return tensors.matmul(matrix(a), matrix(b))


def _clamp(x: Value, low: Value | float | None = None, high: Value | float | None = None) -> Value:
    return functions.clip(x, *(None if limit is None else _value(limit) for limit in (low, high)))


def _softplus(x: Value, beta: float = 1, threshold: float = 20) -> Value:
    decomposed.check_softplus_threshold(threshold)
    if beta == 0:
        raise InputError("beta must not be zero")
    result = ops.apply(activations.softplus, _times(x, beta))
    return result if beta == 1 else ops.divide(result, Constant.of(beta))


def _batch_norm(
    x: Value,
    gain: Value | None,
    bias: Value | None,
    mean: Value | None,
    variance: Value | None,
    training: bool,
    momentum: float,
    epsilon: float,
) -> Value:
    if training or mean is None or variance is None:
        raise UnsupportedError(
            "it uses the batch's own statistics; only stored running statistics are supported"
        )
    return functions.batch_norm(x, gain, bias, mean, variance, epsilon)


def _convolution(
    x: Value,
    weight: Value,
    bias: Value | None,
    strides: Sequence[int],
    padding: Sequence[int],
    dilations: Sequence[int],
    transposed: bool,
    output_padding: Sequence[int],
    groups: int,
) -> Value:
    if transposed:
        raise UnsupportedError("a transposed convolution is not supported")
    return windows.convolution(
        x, weight, bias, windows.Window(weight.shape[2:], strides, dilations, padding, padding), groups
    )


OPERATORS: dict[str, Callable[..., Any]] = {
    "_prelu_kernel": functions.prelu,
    "abs": _activation(activations.absolute),
    "add": lambda a, b, alpha=1: ops.add(_value(a), _times(b, alpha)),
    "addmm": _addmm,
    "addmv": _addmm,
    "bmm": _bmm,
    "cat": lambda parts, dim=0: tensors.concatenate(parts, dim),
    "clamp": _clamp,
    "clamp_max": lambda x, high: _clamp(x, None, high),
    "clamp_min": _clamp,
    "convolution": _convolution,
    "div": _divide,
    "dot": tensors.matmul,
    "erf": _activation(activations.erf),
    "ge": lambda a, b: ops.Comparison(a, _value(b)),
    "gelu": functions.gelu,
    "gt": lambda a, b: ops.Comparison(a, _value(b)),
    "hardtanh": lambda x, low=-1, high=1: _clamp(x, low, high),
    "le": lambda a, b: ops.Comparison(_value(b), a),
    "leaky_relu": lambda x, slope=0.01: ops.apply(decomposed.leaky(float(slope)), x),
    "lt": lambda a, b: ops.Comparison(_value(b), a),
    "maximum": functions.maximum,
    "minimum": functions.minimum,
    "mm": tensors.matmul,
    "mul": lambda a, b: ops.multiply(_value(a), _value(b)),
    "mv": tensors.matmul,
    "native_batch_norm": _batch_norm,
    "neg": ops.negative,
    "pow": lambda a, b: ops.power(_value(a), _value(b)),
    "reciprocal": lambda x: _divide(Constant.of(1), x),
    "relu": _activation(activations.relu),
    "rsqrt": lambda x: _divide(Constant.of(1), ops.apply(activations.sqrt, x)),
    "rsub": lambda a, b, alpha=1: ops.subtract(_value(b), _times(a, alpha)),
    "sigmoid": _activation(activations.sigmoid),
    "silu": _activation(activations.silu),
    "softplus": _softplus,
    "sqrt": _activation(activations.sqrt),
    "sub": lambda a, b, alpha=1: ops.subtract(_value(a), _times(b, alpha)),
    "tanh": _activation(activations.tanh),
    "where": tensors.where,
}
