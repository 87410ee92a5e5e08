"""Following an ONNX graph from its input to its output."""

import inspect
from pathlib import Path
from typing import Any

import onnx
from onnx import checker, helper

from ...errors import InputError, UnsupportedError
from ..lowering.decomposed import Comparison
from ..lowering.signal import BatchMixingError, Signal, for_any_batch
from ..network import Network
from .file import REAL_TYPES, first_line, open_model, read_tensor
from .operators import OPERATORS


def read_onnx(path: Path) -> Network:
    graph = _Graph(open_model(path), path.parent)
    sizes = graph.input_sizes()
    if sizes[:1] == [0]:
        return for_any_batch(lambda batch: graph.read([batch, *sizes[1:]], batch))
    try:
        return graph.read(sizes, sizes[0] if len(sizes) > 1 else 1)
    except BatchMixingError:
        if sizes[1:] != [1]:
            raise
        return graph.read(sizes, 1)  # A column vector, as in W·x.


class _Graph:
    def __init__(self, model: onnx.ModelProto, folder: Path) -> None:
        self.graph, self.folder = model.graph, folder
        self.context = checker.C.CheckerContext()
        self.context.ir_version = model.ir_version
        self.opsets = {_domain(entry.domain): entry.version for entry in model.opset_import}
        self.context.opset_imports = self.opsets
        self.constants = {tensor.name: read_tensor(tensor, folder) for tensor in self.graph.initializer}
        inputs = [each for each in self.graph.input if each.name not in self.constants]
        for kind, ends in (("input", inputs), ("output", self.graph.output)):
            if len(ends) != 1:
                names = ", ".join(repr(each.name) for each in ends[:5])
                raise UnsupportedError(
                    f"the model has {len(ends)} {kind} tensors ({names}); export it with one, which may hold many values"
                )
        self.input = inputs[0]

    def input_sizes(self) -> list[int]:
        """The input's shape, with 0 for a batch of any size."""
        tensor = self.input.type.tensor_type
        if tensor.elem_type not in REAL_TYPES:
            raise UnsupportedError(
                f"the input {self.input.name!r} is not a floating-point tensor; export it as one"
            )
        sizes = [max(dimension.dim_value, 0) for dimension in tensor.shape.dim]
        if not tensor.HasField("shape") or 0 in sizes[1:]:
            raise UnsupportedError(
                f"the input {self.input.name!r} has an unknown size; export it with only the first (batch) axis free"
            )
        return sizes

    def read(self, shape: list[int], batch: int) -> Network:
        values: dict[str, Any] = {**self.constants, self.input.name: Signal.start(shape, batch)}
        types = {tensor.name: tensor.data_type for tensor in self.graph.initializer}
        types[self.input.name] = self.input.type.tensor_type.elem_type
        for position, node in enumerate(self.graph.node):
            label = f"{node.op_type} (node {node.name or position!r})"
            try:
                values[node.output[0]] = self._evaluate(node, values, types)
                types[node.output[0]] = _result_type(node, types)
            except InputError as error:
                error.args = (f"{label}: {error}",)
                raise
            except (
                ValueError,
                IndexError,
                KeyError,
                TypeError,
                OverflowError,
                checker.ValidationError,
            ) as error:
                raise InputError(
                    f"{label} is not valid ({first_line(error)}); export the model again"
                ) from None
        output = values.get(self.graph.output[0].name)
        if not isinstance(output, Signal):
            raise UnsupportedError(
                f"the output {self.graph.output[0].name!r} is not a real function of the input"
            )
        return output.network()

    def _evaluate(self, node: onnx.NodeProto, values: dict[str, Any], types: dict[str, int]) -> Any:
        domain = _domain(node.domain)
        name = f"{domain}.{node.op_type}" if domain else node.op_type
        if name not in OPERATORS:
            raise UnsupportedError(
                f"the operator {name} is not supported; docs/networks.md lists those that are"
            )
        for operand in filter(None, node.input):
            if operand not in values:
                raise InputError(f"its operand {operand!r} is not the first result of an earlier node")
            if isinstance(values[operand], Comparison) and (name, operand) != ("Where", node.input[0]):
                raise UnsupportedError("a comparison is supported only as the condition of Where")
        operands: list[Any] = [values[operand] if operand else None for operand in node.input]
        attributes = {each.name: self._attribute(each) for each in node.attribute}
        understood = inspect.getfullargspec(OPERATORS[name]).kwonlyargs
        for attribute in attributes:
            if attribute not in understood:
                raise UnsupportedError(f"the attribute {attribute!r} is not supported")
        if node.input:  # The checker would look for a Constant's side file in the working folder.
            node.domain = domain
            checker.check_node(node, self.context)
        if self.opsets.get("", 0) < 7:
            if "is_test" in understood:
                attributes.setdefault("is_test", 0)
            if name == "PRelu" and len(operands[1].shape) == 1:  # Slopes were per channel then.
                spare = [1] * (len(operands[0].shape) - 2)
                operands[1] = operands[1].moved(lambda slopes: slopes.reshape(-1, *spare))
        if name == "BatchNormalization" and any(node.output[1:]):
            attributes["training_mode"] = 1
        if name == "CastLike":
            attributes["to"] = types[node.input[1]]
        return OPERATORS[name](*operands, **attributes)

    def _attribute(self, attribute: onnx.AttributeProto) -> Any:
        value = helper.get_attribute_value(attribute)
        if isinstance(value, onnx.TensorProto):
            return read_tensor(value, self.folder)
        return value.decode(errors="replace") if isinstance(value, bytes) else value


def _domain(name: str) -> str:
    return "" if name == "ai.onnx" else name


def _result_type(node: onnx.NodeProto, types: dict[str, int]) -> int:
    """The element type of a node's result, which a later CastLike may refer to."""
    for attribute in node.attribute:
        if attribute.name in ("to", "value"):
            return attribute.i or attribute.t.data_type
        if attribute.name in ("value_int", "value_ints"):
            return onnx.TensorProto.INT64
    if node.op_type == "Shape":
        return onnx.TensorProto.INT64
    if node.op_type in ("Constant", "ConstantOfShape") or _domain(node.domain):
        return onnx.TensorProto.FLOAT
    return types[node.input[-1 if node.op_type in ("CastLike", "Where") else 0]]
