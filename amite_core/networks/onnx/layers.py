"""The ONNX operators that are whole layers: dense, convolutional, pooling, normalising and recurrent."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError, UnsupportedError
from ...expansions.activations import sigmoid, tanh
from ..lowering import functions, tensors, windows
from ..lowering.constants import Constant
from ..lowering.elementwise import Value, add, apply, multiply, subtract
from .moves import Operator, flatten

# Attributes are float32, and so are their defaults.
_MOMENTUM = float(np.float32(0.9))
_EPSILON = float(np.float32(1e-5))


def _gemm(
    a: Value,
    b: Value,
    c: Value | None = None,
    *,
    opset: int,
    alpha: float = 1.0,
    beta: float = 1.0,
    transA: int = 0,
    transB: int = 0,
    broadcast: int = 0,
) -> Value:
    # MATLAB's early exports pass an image-shaped tensor, which Gemm flattened in its first versions.
    if opset < 29 and len(a.shape) > 2:
        a = flatten(a)
    if len(a.shape) < (2 if opset < 29 else 1) or len(b.shape) != 2:
        raise InputError(f"it multiplies matrices, not shapes {a.shape} and {b.shape}")
    a = tensors.transpose(a) if transA and len(a.shape) > 1 else a
    return tensors.gemm(a, tensors.transpose(b) if transB else b, c, alpha, beta)


def _window(
    x: Value,
    kernel: Sequence[int],
    auto_pad: str,
    pads: Sequence[int],
    strides: Sequence[int],
    dilations: Sequence[int],
    ceil_mode: int = 0,
) -> windows.Window:
    rank = len(kernel)
    strides, dilations = strides or [1] * rank, dilations or [1] * rank
    if auto_pad in ("NOTSET", ""):
        before, after = np.reshape(pads or [0] * 2 * rank, (2, rank)).tolist()
        return windows.Window(kernel, strides, dilations, before, after, bool(ceil_mode))
    if auto_pad not in ("VALID", "SAME_UPPER", "SAME_LOWER") or any(pads):
        raise InputError(
            f"auto_pad={auto_pad!r} with pads={list(pads)} has no meaning; export the model again"
        )
    # SAME pads until there is one output per stride.
    needed = np.multiply(dilations, np.subtract(kernel, 1)) - np.subtract(x.shape[2:], 1) % strides
    if ceil_mode if auto_pad == "VALID" else needed.min() < -1 or max(dilations) > 1:
        raise UnsupportedError(
            f"runtimes disagree on auto_pad={auto_pad} with ceil_mode, dilations or such long strides; "
            "export the model with explicit pads"
        )
    total = needed.clip(0) * (auto_pad != "VALID")
    before = (total + (auto_pad == "SAME_LOWER")) // 2
    return windows.Window(kernel, strides, dilations, before.tolist(), (total - before).tolist())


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
    window = _window(x, _kernel(weight, kernel_shape), auto_pad, pads, strides, dilations)
    return windows.convolution(x, weight, bias, window, group)


def _conv_transpose(
    x: Value,
    weight: Value,
    bias: Value | None = None,
    *,
    auto_pad: str = "NOTSET",
    dilations: Sequence[int] = (),
    group: int = 1,
    kernel_shape: Sequence[int] = (),
    output_padding: Sequence[int] = (),
    pads: Sequence[int] = (),
    strides: Sequence[int] = (),
) -> Value:
    if auto_pad.startswith("SAME"):
        raise UnsupportedError(f"auto_pad={auto_pad} is not supported; export the model with explicit pads")
    window = _window(x, _kernel(weight, kernel_shape), auto_pad, pads, strides, dilations)
    return windows.transposed_convolution(x, weight, bias, window, group, output_padding)


def _kernel(weight: Value, stated: Sequence[int]) -> Sequence[int]:
    if stated and tuple(stated) != weight.shape[2:]:
        raise InputError(f"kernel_shape={stated} contradicts the weights' shape {weight.shape}")
    return weight.shape[2:]


def _average_pool(
    x: Value,
    *,
    kernel_shape: Sequence[int],
    auto_pad: str = "NOTSET",
    ceil_mode: int = 0,
    count_include_pad: int = 0,
    dilations: Sequence[int] = (),
    pads: Sequence[int] = (),
    strides: Sequence[int] = (),
) -> Value:
    window = _window(x, kernel_shape, auto_pad, pads, strides, dilations, ceil_mode)
    return windows.average_pool(x, window, count_padding=bool(count_include_pad))


def _max_pool(
    x: Value,
    *,
    kernel_shape: Sequence[int],
    auto_pad: str = "NOTSET",
    ceil_mode: int = 0,
    dilations: Sequence[int] = (),
    pads: Sequence[int] = (),
    storage_order: int = 0,
    strides: Sequence[int] = (),
) -> Value:
    return windows.max_pool(x, _window(x, kernel_shape, auto_pad, pads, strides, dilations, ceil_mode))


def _batch_normalization(
    x: Value,
    gain: Value,
    bias: Value,
    mean: Value,
    variance: Value,
    *,
    opset: int,
    results: int,
    epsilon: float = _EPSILON,
    momentum: float = _MOMENTUM,
    spatial: int = 1,
    is_test: int = 0,
    training_mode: int = 0,
) -> Value:
    if training_mode or results > 1 or (opset < 7 and not is_test):
        raise UnsupportedError(functions.TRAINING)
    return functions.batch_norm(x, gain, bias, mean, variance, epsilon)


def _dropout(
    x: Value,
    rate: Value | None = None,
    training: Value | None = None,
    *,
    opset: int,
    ratio: float = 0.5,
    seed: int = 0,
    is_test: int = 0,
) -> Value:
    evaluating = training is None or (isinstance(training, Constant) and not training.values.any())
    if not evaluating or (opset < 7 and not is_test):
        raise UnsupportedError(functions.TRAINING)
    return x


def _layer_norm(*, centre: bool) -> Operator:
    def read(
        x: Value,
        gain: Value,
        bias: Value | None = None,
        *,
        axis: int = -1,
        epsilon: float = _EPSILON,
        stash_type: int = 1,
    ) -> Value:
        axes = range(len(x.shape))[axis:]
        return functions.rescaled(functions.standardised(x, axes, epsilon, centre=centre), gain, bias)

    return read


def _gru(
    x: Value,
    weight: Value,
    recurrence: Value,
    bias: Value | None = None,
    lengths: Value | None = None,
    state: Value | None = None,
    *,
    hidden_size: int | None = None,
    direction: str = "forward",
    layout: int = 0,
    linear_before_reset: int = 0,
    activations: Sequence[bytes] = (b"Sigmoid", b"Tanh"),
) -> list[Value]:
    if direction != "forward" or lengths or tuple(activations) != (b"Sigmoid", b"Tanh"):
        raise UnsupportedError(
            "only a forward GRU with the usual activations and no sequence_lens is supported"
        )
    size, time = recurrence.shape[-1], layout

    def gate(operand: Value, parameters: Value, which: int, side: int) -> Value:
        rows = np.arange(which * size, (which + 1) * size)
        product = tensors.matmul(operand, parameters.moved(lambda values: values[0, rows].T))
        return add(product, bias.moved(lambda values: values[0, 3 * size * side + rows])) if bias else product

    h = tensors.reshape(state, (-1, size)) if state else Constant(np.zeros((x.shape[1 - time], size)))
    states = []
    for step in range(x.shape[time]):
        now = tensors.take(x, np.moveaxis(tensors.places(x), time, 0)[step])
        update, reset = (
            apply(sigmoid, add(gate(now, weight, k, 0), gate(h, recurrence, k, 1))) for k in (0, 1)
        )
        if linear_before_reset:
            memory = multiply(reset, gate(h, recurrence, 2, 1))
        else:
            memory = gate(multiply(reset, h), recurrence, 2, 1)
        candidate = apply(tanh, add(gate(now, weight, 2, 0), memory))
        h = add(candidate, multiply(update, subtract(h, candidate)))
        states.append(tensors.stack([h], time))
    return [tensors.stack(states, time), states[-1]]


def _scaler(x: Value, *, offset: Sequence[float] = (0.0,), scale: Sequence[float] = (1.0,)) -> Value:
    return multiply(subtract(x, Constant(np.array(offset))), Constant(np.array(scale)))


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
    return tensors.gemm(
        x, Constant(np.reshape(coefficients, (targets, -1)).T), Constant(np.array(intercepts))
    )


LAYERS: dict[str, Operator] = {
    "AveragePool": _average_pool,
    "BatchNormalization": _batch_normalization,
    "Conv": _conv,
    "ConvTranspose": _conv_transpose,
    "Dropout": _dropout,
    "GRU": _gru,
    "Gemm": _gemm,
    "GlobalAveragePool": lambda x: tensors.mean(x, range(2, len(x.shape)), keep=True),
    "GlobalMaxPool": lambda x: tensors.folded(functions.maximum, x, range(2, len(x.shape)), keep=True),
    "InstanceNormalization": lambda x, gain, bias, *, epsilon=_EPSILON: functions.group_norm(
        x, x.shape[1], gain, bias, epsilon
    ),
    "LayerNormalization": _layer_norm(centre=True),
    "MaxPool": _max_pool,
    "RMSNormalization": _layer_norm(centre=False),
    "ai.onnx.ml.LinearRegressor": _linear_regressor,
    "ai.onnx.ml.Scaler": _scaler,
    # It only labels a classifier's scores.
    "ai.onnx.ml.ZipMap": lambda x, *, classlabels_int64s=(), classlabels_strings=(): x,
}
