"""Following an ONNX graph from its inputs to the chosen outputs."""

import re
from collections.abc import Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import onnx

from ...errors import InputError, UnsupportedError
from ..formats.device import QUANTISED
from ..formats.quantiser import is_quantised
from ..lowering.reading import (
    FORWARD_IS_NOT_PREDICT,
    Inputs,
    Outputs,
    Reading,
    Unread,
    chosen_outputs,
    for_any_batch,
)
from ..lowering.signal import BatchMixingError, Signal
from .file import NARROW_TYPES, REAL_TYPES, open_model, read_sparse_tensor, read_tensor
from .fusions import Fusions
from .nodes import Evaluator
from .quantised import EXACT_SUMS, WHAT_WORKS

_FREE = 0
_STABLE_BASELINES_WEIGHT = re.compile(r"\b(mlp_extractor\.policy_net|latent_pi|actor\.mu)\.")


def read_onnx(path: Path, outputs: Outputs = None) -> Reading:
    model = _Model(open_model(path), path.parent, outputs)
    shapes = list(model.shapes.values())
    if all(_FREE in shape for shape in shapes):
        return for_any_batch(model.read)
    batches = {shape[0] if len(shape) > 1 and _FREE not in shape else 1 for shape in shapes}
    try:
        return model.read(batches.pop() if len(batches) == 1 else 1)
    except BatchMixingError:
        if any(shape[1:] != [1] for shape in shapes):
            raise
        return model.read(1)  # A column vector, as in W·x.


class _Model:
    """The part of a model that leads to the chosen outputs."""

    def __init__(self, model: onnx.ModelProto, folder: Path, outputs: Outputs) -> None:
        self.model, self.folder, graph = model, folder, model.graph
        self.outputs = _output_names(graph, outputs)
        needed, self.nodes = set(self.outputs), list[tuple[int, onnx.NodeProto]]()
        for position, node in reversed(_in_order(graph.node)):
            if needed.intersection(filter(None, node.output)):
                needed.update(node.input)
                self.nodes.append((position, node))
        self.values: dict[str, Any] = {}
        self.types: dict[str, int] = {}
        for tensor in (each for each in graph.initializer if each.name in needed):
            self.values[tensor.name], self.types[tensor.name] = read_tensor(tensor, folder), tensor.data_type
        for sparse in (each for each in graph.sparse_initializer if each.values.name in needed):
            self.values[sparse.values.name] = read_sparse_tensor(sparse, folder)
            self.types[sparse.values.name] = sparse.values.data_type
        self.shapes: dict[str, list[int]] = {}
        for entry in (each for each in graph.input if each.name in needed - self.values.keys()):
            self.types[entry.name] = entry.type.tensor_type.elem_type
            try:
                self.shapes[entry.name] = _sizes(entry)
            except InputError as error:
                self.values[entry.name] = Unread(error)

    def read(self, batch: int) -> Reading:
        given = list(self.shapes.values())
        inputs = Inputs(
            [[size or batch for size in shape] for shape in given],
            batch,
            [shape.index(_FREE) if _FREE in shape else 0 for shape in given],
        )
        values = self.values | dict(zip(self.shapes, inputs.signals, strict=True))
        evaluator = Evaluator(self.model, self.folder, values, dict(self.types))
        fusions = Fusions(values)
        for position, node in reversed(self.nodes):
            evaluator.run(node, position)
            fusions.follow(node)
        reading = inputs.reading({name: values.get(name) for name in self.outputs})
        arithmetic = self._arithmetic(reading, evaluator)
        notes: tuple[str, ...] = (EXACT_SUMS,) if arithmetic == QUANTISED else ()
        if any(_STABLE_BASELINES_WEIGHT.search(str(name)) for name in self.values):
            notes += (FORWARD_IS_NOT_PREDICT,)
        return replace(reading, notes=notes, arithmetic=arithmetic)

    def _arithmetic(self, reading: Reading, evaluator: Evaluator) -> str:
        """The narrowest that the data pass through. How the weights are stored does not count."""
        used = {
            evaluator.types.get(name) for name, value in evaluator.values.items() if isinstance(value, Signal)
        }
        found = [name for kind, name in NARROW_TYPES.items() if kind in used]
        if is_quantised(reading.graph):
            found.append(QUANTISED)
        elif any(node.op_type == "DequantizeLinear" for _, node in self.nodes):
            raise UnsupportedError(f"its weights are quantised but its data are not; {WHAT_WORKS}")
        if len(found) > 1:
            raise UnsupportedError(f"it computes in both {' and '.join(found)}; export it with one of them")
        return found[0] if found else "real"


def _in_order(nodes: Sequence[onnx.NodeProto]) -> list[tuple[int, onnx.NodeProto]]:
    """With their positions. onnxruntime's float16 converter puts its casts last, wherever they belong."""
    results = [(name, at) for at, node in enumerate(nodes) for name in node.output if name]
    if len(makers := dict(results)) < len(results):
        raise InputError("two nodes give results of one name; export the model again")
    needs = {at: [makers[name] for name in node.input if name in makers] for at, node in enumerate(nodes)}
    try:
        return [(at, nodes[at]) for at in TopologicalSorter(needs).static_order()]
    except CycleError:
        raise InputError("its nodes depend on each other in a circle; export the model again") from None


def _output_names(graph: onnx.GraphProto, choice: Outputs) -> list[str]:
    """Any inner tensor may be chosen by its name, such as the scores before an ArgMax."""
    names = [each.name for each in graph.output]
    inner = [name for node in graph.node for name in node.output if name and name not in names]
    candidates = names + inner
    return [candidates[at] for at in chosen_outputs(names, choice, inner)]


def _sizes(entry: onnx.ValueInfoProto) -> list[int]:
    """An input's shape, with _FREE for a batch of any size."""
    tensor = entry.type.tensor_type
    if tensor.elem_type not in REAL_TYPES:
        raise UnsupportedError(f"the input {entry.name!r} is not a floating-point tensor; export it as one")
    sizes = [max(dimension.dim_value, _FREE) for dimension in tensor.shape.dim]
    free = [axis for axis, size in enumerate(sizes) if size == _FREE]
    recurrent = free == [1] and len(sizes) == 3  # Shaped (steps or layers, batch, size).
    if not tensor.HasField("shape") or not (free in ([], [0]) or recurrent):
        raise UnsupportedError(
            f"the input {entry.name!r} has an unknown size; export it with only the first (batch) axis free"
        )
    return sizes
