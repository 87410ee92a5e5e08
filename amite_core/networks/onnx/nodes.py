"""Evaluating an ONNX graph's nodes, one at a time."""

import inspect
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, checker, helper, numpy_helper, shape_inference

from ...errors import InputError, UnsupportedError
from ..lowering.constants import STORE_IT, Constant, check_size
from ..lowering.elementwise import Comparison, naming
from ..lowering.reading import Unread
from .file import NEWEST_OPSETS, first_line, read_sparse_tensor, read_tensor
from .moves import MOVES
from .operators import OPERATORS, WHOLE_OPERATORS
from .quantised import OTHER_FORMS, WHAT_WORKS, Codes

_INVALID = (ValueError, LookupError, TypeError, ArithmeticError, checker.ValidationError)
_SHAPE_ONLY = ("Shape", "Size")
_CHOICES = ("ArgMax", "ArgMin", "Hardmax", "Multinomial", "TopK")


class Evaluator:
    """``values`` and ``types`` hold each named tensor and its element type, and grow as nodes are run."""

    def __init__(
        self, model: onnx.ModelProto, folder: Path, values: dict[str, Any], types: dict[str, int]
    ) -> None:
        self.model, self.folder, self.values, self.types = model, folder, values, types
        self.opsets = {_domain(entry.domain): entry.version for entry in model.opset_import}
        # Constants that are exact here, but that the model's own format rounds.
        self.rounded: set[str] = set()
        self.context = checker.C.CheckerContext()
        self.context.ir_version = model.ir_version
        self.context.opset_imports = self.opsets

    def run(self, node: onnx.NodeProto, position: int) -> None:
        label = f"{node.op_type} (node {node.name or position!r})"
        operands: list[Any] = [self.values.get(name) for name in node.input]
        results: list[Any] = []
        try:
            failure = next((each.error for each in operands if _spoils(each, node)), None)
            if failure is None:
                with naming(label):
                    results = self._evaluate(node, operands)
                    self.types.update(dict.fromkeys(node.output, self._result_type(node)))
                    self._follow_rounding(node, results)
        except InputError as error:
            failure = error
        except _INVALID as error:
            failure = InputError(f"{label} is not valid ({first_line(error)}); export the model again")
        if failure is not None:
            results = [Unread(failure, shape) for shape in self._inferred_shapes(node)]
        results += [Unread(UnsupportedError(f"{label}: only its first result is supported"))] * len(
            node.output
        )
        self.values.update((name, result) for name, result in zip(node.output, results, strict=False) if name)

    def _evaluate(self, node: onnx.NodeProto, operands: list[Any]) -> list[Any]:
        name = self._checked_name(node, operands)
        attributes = {each.name: self._attribute(each) for each in node.attribute}
        if name == "CastLike":
            name, operands, attributes["to"] = "Cast", operands[:1], self.types[node.input[1]]
        whole = [isinstance(each, Constant) and each.is_whole for each in operands]
        on_integers = name in WHOLE_OPERATORS and all(whole)
        function: Any = (WHOLE_OPERATORS if on_integers else OPERATORS).get(name)
        if function is None and any(mark in name for mark in OTHER_FORMS):
            raise UnsupportedError(f"the operator {name} is not supported; {WHAT_WORKS}")
        if function is None:
            raise UnsupportedError(
                f"the operator {name} is not supported; docs/networks.md lists those that are"
            )
        understood = inspect.getfullargspec(function).kwonlyargs if inspect.isfunction(function) else []
        given = {"opset": self.opsets.get("", 0), "results": len([each for each in node.output if each])}
        for attribute in attributes:
            if attribute not in understood or attribute in given:
                raise UnsupportedError(f"the attribute {attribute!r} is not supported")
        if node.input:  # The checker would look for a Constant's side file in the working folder.
            node.domain = _domain(node.domain)
            checker.check_node(node, self.context)
        attributes |= {key: value for key, value in given.items() if key in understood}
        if on_integers:
            check_size(np.broadcast_shapes(*(each.shape for each in operands)))
            with np.errstate(divide="raise"):
                return [Constant(np.asarray(function(*(each.values for each in operands), **attributes)))]
        result = function(*operands, **attributes)
        if (
            whole[:1] == [True]
            and name not in ("Cast", "DequantizeLinear")
            and name not in MOVES
            and "." not in name
        ):
            return [_still_whole(result, operands[0])]
        return result if isinstance(result, list) else [result]

    def _checked_name(self, node: onnx.NodeProto, operands: list[Any]) -> str:
        domain = _domain(node.domain)
        name = f"{domain}.{node.op_type}" if domain else node.op_type
        newest = min(NEWEST_OPSETS.get(domain, 2**31), 2**31 if domain else onnx.defs.onnx_opset_version())
        if self.opsets.get(domain, 0) > newest:
            raise UnsupportedError(
                f"opset {self.opsets[domain]} is newer than {newest}, the last that is known; "
                f"export the model with opset_version={min(newest, 20)}"
            )
        if name in _CHOICES:
            raise UnsupportedError(
                "a choice among scores jumps, so it has no useful range; bound the scores, "
                f"with outputs={node.input[0]!r} in Python or --output on the command line"
            )
        if name.startswith(("Random", "Bernoulli")):
            raise UnsupportedError("it is random; export the deterministic policy")
        for at, (operand, value) in enumerate(zip(node.input, operands, strict=True)):
            if operand and value is None:
                raise InputError(f"its operand {operand!r} is not the result of an earlier node")
            if isinstance(value, Codes) and name not in ("DequantizeLinear", *_SHAPE_ONLY):
                raise UnsupportedError(f"it computes with quantised integers; {WHAT_WORKS}")
            if isinstance(value, Comparison) and (name, at) != ("Where", 0) and name not in _SHAPE_ONLY:
                raise UnsupportedError("a comparison is supported only as the condition of Where")
        return name

    def _follow_rounding(self, node: onnx.NodeProto, results: list[Any]) -> None:
        """An integer or a mask would turn a rounding into a jump: int(10 · 0.7) is 7 in float32, and else 6."""
        inherited = node.op_type not in _SHAPE_ONLY and self.rounded.intersection(node.input)
        for name, result in zip(node.output, results, strict=False):
            if not isinstance(result, Constant):
                continue
            if inherited and result.is_whole:
                raise UnsupportedError(f"it decides on a constant that is computed with rounding; {STORE_IT}")
            own = helper.tensor_dtype_to_np_dtype(self.types[name])
            if inherited or not (result.is_whole or (result.values.astype(own) == result.values).all()):
                self.rounded.add(name)

    def _attribute(self, attribute: onnx.AttributeProto) -> Any:
        value = helper.get_attribute_value(attribute)
        if isinstance(value, TensorProto):
            return read_tensor(value, self.folder)
        if isinstance(value, onnx.SparseTensorProto):
            return read_sparse_tensor(value, self.folder)
        return value.decode(errors="replace") if isinstance(value, bytes) else value

    def _result_type(self, node: onnx.NodeProto) -> int:
        """The element type of a node's result, which a later CastLike may refer to."""
        for attribute in node.attribute:
            if attribute.name == "to" or attribute.HasField("t"):
                return attribute.i or attribute.t.data_type
        if node.op_type in (*_SHAPE_ONLY, "Constant") and not any(
            "float" in each.name for each in node.attribute
        ):
            return TensorProto.INT64
        if node.op_type.startswith(("Equal", "Greater", "Less")):
            return TensorProto.BOOL
        if node.op_type in ("Constant", "ConstantOfShape") or _domain(node.domain):
            return TensorProto.FLOAT
        if node.op_type == "DequantizeLinear":
            return self.types[node.input[1]]
        return self.types[node.input[-1 if node.op_type in ("CastLike", "Where") else 0]]

    def _inferred_shapes(self, node: onnx.NodeProto) -> list[tuple[int, ...] | None]:
        """Of the results of a node that cannot be read, as they may be used for their shapes alone."""
        try:
            operands = {name: self.values[name] for name in node.input if name}
            inferred = shape_inference.infer_node_outputs(
                onnx.defs.get_schema(node.op_type, self.opsets[_domain(node.domain)], _domain(node.domain)),
                node,
                {
                    name: helper.make_tensor_type_proto(self.types[name], each.shape)
                    for name, each in operands.items()
                },
                {
                    name: numpy_helper.from_array(each.values)
                    for name, each in operands.items()
                    if isinstance(each, Constant) and each.is_whole
                },
                opset_imports=list(self.model.opset_import),
            )
        except (*_INVALID, RuntimeError, onnx.defs.SchemaError, shape_inference.InferenceError):
            inferred = {}
        tensors = [inferred.get(name, onnx.TypeProto()).tensor_type for name in node.output]
        self.types.update((name, each.elem_type) for name, each in zip(node.output, tensors, strict=True))
        return [_known_shape(each) for each in tensors]


def _known_shape(tensor: onnx.TypeProto.Tensor) -> tuple[int, ...] | None:
    known = tensor.HasField("shape") and all(size.HasField("dim_value") for size in tensor.shape.dim)
    return tuple(size.dim_value for size in tensor.shape.dim) if known else None


def _spoils(operand: Any, node: onnx.NodeProto) -> bool:
    return isinstance(operand, Unread) and (node.op_type not in _SHAPE_ONLY or operand.shape is None)


def _still_whole(result: Any, operand: Constant) -> Any:
    """An operator on integers gives integers. Where the real result is not whole, runtimes differ."""
    if isinstance(result, Comparison) or (isinstance(result, Constant) and result.values.dtype == bool):
        return result
    if isinstance(result, Constant) and result.radius is None:
        converted = result.cast(operand.values.dtype)
        if (converted.values == result.values).all():
            return converted
    raise UnsupportedError("it rounds to integers; export the model with floating-point constants")


def _domain(name: str) -> str:
    return "" if name == "ai.onnx" else name
