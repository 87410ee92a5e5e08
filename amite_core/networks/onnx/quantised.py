"""QuantizeLinear and DequantizeLinear, in the pairs that onnxruntime's static quantiser writes."""

from dataclasses import dataclass

import numpy as np
from onnx import TensorProto, helper

from ...errors import InputError, UnsupportedError
from .. import graph
from ..formats.quantiser import Quantiser, quantiser
from ..lowering.constants import Constant
from ..lowering.elementwise import Value, fixed
from ..lowering.signal import Signal

WHAT_WORKS = (
    "the quantised models that can be read are those of onnxruntime's quantize_static, "
    "with quant_format=QuantFormat.QDQ and 8-bit types, from a float32 model"
)
# The operators of the other forms: dynamic, operator-oriented, and weights alone.
OTHER_FORMS = ("Quant", "QLinear", "QGemm", "Integer", "NBits", "Bnb4")
EXACT_SUMS = (
    "The sums of 8-bit products are taken to be exact. On x86 without VNNI, onnxruntime's can saturate "
    "unless the session option session.x64quantprecision is 1 or the model was quantised with reduce_range."
)


@dataclass(frozen=True)
class Codes:
    """The integers that the data were quantised to. All that may follow is to dequantise them."""

    signal: Signal
    quantiser: Quantiser
    zero: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.signal.shape


def quantize(
    x: Value,
    scale: Value,
    zero: Value | None = None,
    *,
    axis: int = 1,
    saturate: int = 1,
    block_size: int = 0,
    output_dtype: int = 0,
    precision: int = 0,
) -> Codes | Constant:
    kind = helper.tensor_dtype_to_np_dtype(output_dtype or TensorProto.UINT8)
    steps, zeros = _parameters(
        x.shape, scale, zero or Constant(np.zeros((), kind)), axis, block_size, precision
    )
    if zeros.dtype not in (np.int8, np.uint8):
        raise _refusal(f"codes of type {zeros.dtype}")
    ends = np.iinfo(zeros.dtype)
    if isinstance(x, Constant):
        codes = np.rint(x.exact.astype(np.float32) / steps) + zeros
        return Constant(np.clip(codes, ends.min, ends.max).astype(zeros.dtype))
    if steps.size > 1 or zeros.size > 1:
        raise _refusal("data quantised by channel")
    middle = int(zeros.item())
    return Codes(x, quantiser(steps.item(), ends.min - middle, ends.max - middle), middle)


def dequantize(
    x: Value | Codes,
    scale: Value,
    zero: Value | None = None,
    *,
    axis: int = 1,
    block_size: int = 0,
    output_dtype: int = 0,
) -> Value:
    steps, zeros = _parameters(x.shape, scale, zero or Constant(np.array(0)), axis, block_size, output_dtype)
    if isinstance(x, Constant) and x.values.dtype in (np.int8, np.uint8, np.int32):
        return Constant(x.values.astype(np.int64) - zeros) * Constant(steps)
    if not isinstance(x, Codes):
        raise _refusal("codes that are neither stored 8-bit weights nor the result of QuantizeLinear")
    if (steps != x.quantiser.step).any() or (zeros != x.zero).any():
        raise _refusal("data dequantised with another scale or zero point than they were quantised with")
    return x.signal.then(graph.apply(x.quantiser, x.signal.node))


def _parameters(
    shape: tuple[int, ...], scale: Value, zero: Value, axis: int, block_size: int, real_type: int
) -> tuple[np.ndarray, np.ndarray]:
    """The scale and the zero point, shaped to broadcast along the axis."""
    steps, zeros = fixed(scale).values, fixed(zero).values
    if block_size or steps.ndim > 1:
        raise _refusal("quantisation by blocks")
    if real_type not in (0, TensorProto.FLOAT):
        raise _refusal("scaling in another format than float32")
    if steps.dtype != np.float32 or not (np.isfinite(steps) & (steps >= np.finfo(np.float32).tiny)).all():
        raise InputError("a scale is not a normal float32 above zero; quantise the model again")

    def along_axis(values: np.ndarray) -> np.ndarray:
        if values.size == 1:
            return values.reshape(())
        return values.reshape(shape[axis], *[1] * (len(shape) - 1 - axis % len(shape)))

    return along_axis(steps), along_axis(zeros)


def _refusal(what: str) -> UnsupportedError:
    return UnsupportedError(f"there is no rule for {what}; {WHAT_WORKS}")
