"""torch's primitive (ATen) operators, which all modules, functions and tensor methods come down to."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...errors import UnsupportedError
from ...expansions import activations
from ..lowering import decomposed, elementwise, functions, tensors, windows
from ..lowering.constants import Constant
from ..lowering.elementwise import Comparison, Value, add, apply, divide, multiply, negative, subtract, times
from ..lowering.tensors import Axes

# fmt: off
# Their results are constants of the model, taken as they come out. The second kind uses only its operand's shape.
FACTORIES = frozenset({"arange", "eye", "full", "linspace", "ones", "scalar_tensor", "zeros"})
LIKES = frozenset({"full_like", "new_full", "new_ones", "new_zeros", "ones_like", "zero", "zeros_like"})
# They copy elements of their first operand and compute nothing.
MOVES = frozenset({
    "_unsafe_view", "alias", "as_strided", "clone", "detach", "diagonal", "expand", "flip", "gather", "index",
    "index_select", "lift_fresh", "lift_fresh_copy", "permute", "repeat", "roll", "select", "slice", "split",
    "split_with_sizes", "squeeze", "t", "transpose", "unbind", "unfold", "unsafe_split", "unsqueeze", "view",
    *(f"{kind}_pad{rank}d" for kind in ("reflection", "replication") for rank in (1, 2, 3)),
})
# fmt: on
# They do the same, and put zeros in the other places.
MOVES_AMONG_ZEROS = frozenset({"diag_embed", "tril", "triu"})
# They copy their first operand, with part of it replaced.
SCATTERS = frozenset({"diagonal_scatter", "index_put", "select_scatter", "slice_scatter"})
CHOICES = frozenset({"argmax", "argmin", "sort", "topk"})
# How many of their first operands may be Python numbers in place of tensors.
NUMBERS_AS_TENSORS = {
    **dict.fromkeys(("add", "clamp_max", "clamp_min", "div", "fill", "ge", "gt", "le", "lt"), 2),
    **dict.fromkeys(("mul", "pow", "rsub", "sub"), 2),
    **dict.fromkeys(("clamp", "hardtanh", "lerp", "masked_fill", "where"), 3),
}


def _divide(a: Value, b: Value, *, rounding_mode: str | None = None) -> Value:
    if rounding_mode is not None:
        raise UnsupportedError(f"rounding_mode={rounding_mode!r} is not supported")
    return divide(a, b)


def _addmm(c: Value, a: Value, b: Value, *, beta: float = 1, alpha: float = 1) -> Value:
    return tensors.gemm(a, b, c, alpha, beta)


def _softplus(x: Value, beta: float = 1, threshold: float = 20) -> Value:
    decomposed.check_softplus_threshold(threshold)
    return divide(apply(activations.softplus, times(x, beta)), Constant.of(beta))


def _glu(x: Value, dim: int = -1) -> Value:
    value, gate = (tensors.take(x, half) for half in np.split(tensors.places(x), 2, dim))
    return multiply(value, apply(activations.sigmoid, gate))


def _reduction(function: Callable[[Value, Axes, bool], Value]) -> Callable[..., Value]:
    def read(x: Value, dim: int | Axes = None, keepdim: bool = False) -> Value:
        return function(x, [dim] if isinstance(dim, int) else dim or None, keepdim)

    return read


def _variance(x: Value, dim: Axes = None, *, correction: float | None = None, keepdim: bool = False) -> Value:
    return functions.variance(x, dim or None, 1 if correction is None else correction, keepdim)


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


def _layer_norm(
    x: Value, shape: Sequence[int], gain: Value | None, bias: Value | None, epsilon: float
) -> Value:
    return functions.rescaled(functions.standardised(x, range(-len(shape), 0), epsilon), gain, bias)


def _window(rank: int, *settings: Sequence[int], ceil: bool = False) -> windows.Window:
    kernel, strides, padding, dilations = (np.broadcast_to(each, rank).tolist() for each in settings)
    return windows.Window(kernel, strides, dilations, padding, padding, ceil)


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
    window = _window(len(x.shape) - 2, weight.shape[2:], strides, padding, dilations)
    if transposed:
        extra = np.broadcast_to(output_padding, len(window.kernel)).tolist()
        return windows.transposed_convolution(x, weight, bias, window, groups, extra)
    return windows.convolution(x, weight, bias, window, groups)


def _average_pool(
    rank: int,
    x: Value,
    kernel: Sequence[int],
    strides: Sequence[int] = (),
    padding: Sequence[int] = (0,),
    ceil: bool = False,
    count_padding: bool = True,
) -> Value:
    window = _window(rank, kernel, strides or kernel, padding, [1], ceil=ceil)
    return windows.average_pool(x, window, count_padding=count_padding)


def _max_pool(
    rank: int,
    x: Value,
    kernel: Sequence[int],
    strides: Sequence[int] = (),
    padding: Sequence[int] = (0,),
    dilations: Sequence[int] = (1,),
    ceil: bool = False,
) -> Value:
    return windows.max_pool(x, _window(rank, kernel, strides or kernel, padding, dilations, ceil=ceil))


def _pad(x: Value, widths: Sequence[int], fill: float = 0) -> Value:
    pairs = list(zip(widths[::2], widths[1::2], strict=True))[::-1]
    return tensors.pad(x, [(0, 0)] * (len(x.shape) - len(pairs)) + pairs, "constant", Constant.of(fill))


def _weight_norm(direction: Value, size: Value, dim: int = 0) -> Value:
    others = [axis for axis in range(len(direction.shape)) if axis != dim % len(direction.shape)]
    return multiply(direction, divide(size, functions.norm(direction, 2, others, keep=True)))


_FUNCTIONS = ("abs", "cos", "erf", "exp", "log", "sin", "sqrt")
_ACTIVATIONS = ("mish", "relu", "sigmoid", "silu", "tanh")
_largest = _reduction(partial(tensors.folded, functions.maximum))
_smallest = _reduction(partial(tensors.folded, functions.minimum))

OPERATORS: dict[str, Callable[..., Any]] = {
    **{name: partial(apply, activations.get_activation(name)) for name in (*_FUNCTIONS, *_ACTIVATIONS)},
    **{f"avg_pool{rank}d": partial(_average_pool, rank) for rank in (2, 3)},
    **{f"max_pool{rank}d_with_indices": partial(_max_pool, rank) for rank in (2, 3)},
    **{f"_adaptive_avg_pool{rank}d": windows.adaptive_average_pool for rank in (2, 3)},
    **dict.fromkeys(("bmm", "dot", "mm", "mv", "vdot"), tensors.matmul),
    **dict.fromkeys(("addmm", "addmv", "baddbmm"), _addmm),
    **dict.fromkeys(("ge", "gt"), Comparison),
    **dict.fromkeys(("le", "lt"), lambda a, b: Comparison(b, a)),
    "_log_softmax": lambda x, dim, widen: functions.softmax(x, dim, logarithm=True),
    "_prelu_kernel": functions.prelu,
    "_softmax": lambda x, dim, widen: functions.softmax(x, dim),
    "_weight_norm_interface": _weight_norm,
    "add": lambda a, b, alpha=1: add(a, times(b, alpha)),
    "addcdiv": lambda c, a, b, *, value=1: add(c, times(divide(a, b), value)),
    "addcmul": lambda c, a, b, *, value=1: add(c, times(multiply(a, b), value)),
    "amax": _largest,
    "amin": _smallest,
    "cat": lambda parts, dim=0: tensors.concatenate(parts, dim),
    "celu": lambda x, alpha=1.0: functions.celu(x, alpha),
    "clamp": functions.clip,
    "clamp_max": functions.minimum,
    "clamp_min": functions.maximum,
    "constant_pad_nd": _pad,
    "convolution": _convolution,
    "cosh": lambda x: functions.hyperbolic(x, 1),
    "cumsum": tensors.cumulative_sum,
    "div": _divide,
    "elu": lambda x, alpha=1.0, scale=1.0, rate=1.0: functions.elu(x, alpha, scale, rate),
    "erfc": lambda x: subtract(elementwise.ONE, apply(activations.erf, x)),
    "expm1": functions.expm1,
    "fill": lambda x, value: tensors.expand(value, x.shape),
    "gelu": functions.gelu,
    "glu": _glu,
    "hardsigmoid": functions.hard_sigmoid,
    "hardswish": functions.hard_swish,
    "hardtanh": lambda x, low=-elementwise.ONE, high=elementwise.ONE: functions.clip(x, low, high),
    "leaky_relu": lambda x, slope=0.01: apply(decomposed.leaky(float(slope)), x),
    "lerp": lambda a, b, weight: add(a, multiply(weight, subtract(b, a))),
    "linalg_vector_norm": lambda x, order=2, dim=None, keepdim=False: functions.norm(
        x, order, dim or None, keepdim
    ),
    "log1p": functions.log1p,
    "log_sigmoid_forward": lambda x: negative(apply(activations.softplus, negative(x))),
    "logaddexp": functions.log_add_exp,
    "logsumexp": _reduction(functions.log_sum_exp),
    "masked_fill": lambda x, mask, value: tensors.where(mask, value, x),
    "max": _largest,
    "maximum": functions.maximum,
    "mean": _reduction(tensors.mean),
    "min": _smallest,
    "minimum": functions.minimum,
    "mul": multiply,
    "native_batch_norm": _batch_norm,
    # As torch 2.8 exports it.
    "_native_batch_norm_legit_no_training": lambda x, gain, bias, mean, variance, momentum, epsilon: (
        _batch_norm(x, gain, bias, mean, variance, False, momentum, epsilon)
    ),
    "native_group_norm": lambda x, gain, bias, batch, channels, size, groups, epsilon: functions.group_norm(
        x, groups, gain, bias, epsilon
    ),
    "native_layer_norm": _layer_norm,
    "neg": negative,
    "pow": elementwise.power,
    "prod": _reduction(partial(tensors.folded, multiply)),
    "reciprocal": partial(divide, elementwise.ONE),
    "rsqrt": partial(apply, activations.power(-0.5)),
    "rsub": lambda a, b, alpha=1: subtract(b, times(a, alpha)),
    "sinh": lambda x: functions.hyperbolic(x, -1),
    "softplus": _softplus,
    "stack": lambda parts, dim=0: tensors.stack(parts, dim),
    "std": lambda *args, **options: apply(activations.sqrt, _variance(*args, **options)),
    "sub": lambda a, b, alpha=1: subtract(a, times(b, alpha)),
    "sum": _reduction(tensors.total),
    "tan": functions.tan,
    "var": _variance,
    "where": tensors.where,
}
