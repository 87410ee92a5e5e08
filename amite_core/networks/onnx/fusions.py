"""Where onnxruntime's integer kernels compute something other than the operators that they replace."""

from dataclasses import replace
from enum import Enum, auto
from typing import Any

import onnx

from ...errors import UnsupportedError
from ..formats.quantiser import quantiser
from ..lowering.constants import Constant
from ..lowering.reading import Unread
from .moves import MOVES
from .quantised import Codes

# The runtime removes these, or moves quantisers past them, before it fuses.
_PASSED = (*MOVES, "Cast", "Clip", "Dropout", "MaxPool", "Relu")
_PRODUCTS = ("Conv", "ConvTranspose", "Gemm", "MatMul")
_FOLDED = ("Add", "BatchNormalization", "Mul")


class _Stage(Enum):
    DEQUANTISED = auto()
    # Operators on dequantised data, which are fused if their result is quantised.
    SUMS = auto()
    SUMS_WITH_FLOATS = auto()
    SOFTMAX = auto()
    OVERHANGING_POOL = auto()


_REFUSALS = {
    _Stage.SUMS_WITH_FLOATS: "a layer between two quantisers has float weights or biases, which onnxruntime "
    "rounds as it loads the model; quantise that layer too, with its bias",
    _Stage.OVERHANGING_POOL: "onnxruntime's quantised AveragePool divides otherwise than the operator does with "
    "ceil_mode and count_include_pad; turn one of them off",
}


class Fusions:
    """Follows the nodes as they are evaluated, and corrects or refuses the codes that a fused kernel makes."""

    def __init__(self, values: dict[str, Any]) -> None:
        self._values = values
        self._stages: dict[str, _Stage | None] = {}

    def follow(self, node: onnx.NodeProto) -> None:
        self._stages.update(dict.fromkeys(filter(None, node.output), self._stage(node)))
        if not isinstance(codes := self._values.get(node.output[0]), Codes):
            return
        stage, grid = self._stages.get(node.input[0]), codes.quantiser
        if stage in _REFUSALS:
            self._values[node.output[0]] = Unread(
                UnsupportedError(f"{node.input[0]!r}: {_REFUSALS[stage]}"), codes.shape
            )
        elif stage is _Stage.SOFTMAX:
            short = quantiser(grid.step, grid.least, grid.greatest, may_fall_short=True)
            self._values[node.output[0]] = replace(codes, quantiser=short)

    def _stage(self, node: onnx.NodeProto) -> _Stage | None:
        operator, stages = node.op_type, [self._stages.get(name) for name in node.input]
        if operator == "DequantizeLinear":
            return _Stage.DEQUANTISED
        first = next(iter(stages), None)
        if operator in _PASSED:
            return first
        floats = _Stage.SUMS_WITH_FLOATS in stages or any(
            isinstance(self._values.get(name), Constant) and stage is None
            for name, stage in zip(node.input, stages, strict=True)
        )
        if (operator in _PRODUCTS and first is _Stage.DEQUANTISED) or (
            operator in _FOLDED and {_Stage.SUMS, _Stage.SUMS_WITH_FLOATS}.intersection(stages)
        ):
            return _Stage.SUMS_WITH_FLOATS if floats else _Stage.SUMS
        if first is not _Stage.DEQUANTISED:
            return None
        if {"ceil_mode", "count_include_pad"} <= {each.name for each in node.attribute if each.i}:
            return _Stage.OVERHANGING_POOL
        return _Stage.SOFTMAX if operator == "Softmax" else None
