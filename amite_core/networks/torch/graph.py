"""Following a captured graph of ATen operators from its inputs to its outputs."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import fx
from torch.utils._pytree import tree_leaves, tree_map_only

from ...errors import InputError, UnsupportedError
from ..lowering import tensors
from ..lowering.constants import Constant
from ..lowering.elementwise import Comparison, Value, naming
from ..lowering.reading import Inputs, Reading, Unread
from ..lowering.signal import Signal
from .capture import LEAVES_TORCH, STATE, Capture, writes_in_place
from .operators import (
    CHOICES,
    FACTORIES,
    LIKES,
    MOVES,
    MOVES_AMONG_ZEROS,
    NUMBERS_AS_TENSORS,
    OPERATORS,
    SCATTERS,
)

_WIDE_FLOATS = (torch.float32, torch.float64)
_CONDITIONS = {"where": 0, "masked_fill": 1}
_UNINITIALISED = frozenset({"empty", "empty_like", "empty_strided", "new_empty"})


def read_capture(capture: Capture, batch: int, dtype: torch.dtype, labels: dict[str, str]) -> Reading:
    """``dtype`` is the module's own, and ``labels`` names its parts by their paths."""
    nodes = list(capture.program.graph.nodes)
    arguments = [node for node in nodes if node.op == "placeholder"]
    inputs = Inputs([tuple(node.meta["val"].shape) for node in arguments], batch)
    values: dict[fx.Node, Any] = dict(zip(arguments, inputs.signals, strict=True))
    # The tensors that may differ from call to call.
    data, stored = set(arguments), functools.cache(_constant)
    for node in nodes:
        if node.op == "get_attr":
            values[node] = stored(operator.attrgetter(node.target)(capture.program))
        elif node.op == "call_function":
            name = _name(node)
            inherits = name not in LIKES | _UNINITIALISED and data.intersection(node.all_input_nodes)
            if inherits or _is_random(node):
                data.add(node)
            place = f"{name.strip('_')} in {_place(node, labels)}"
            with naming(place):
                _check_followable(node, data)
            try:
                with naming(place):
                    values[node] = _evaluate(node, values, dtype)
            except InputError as error:
                values[node] = Unread(error)
    results = tree_leaves(nodes[-1].args)
    for name, node in zip(capture.peeks, results[len(capture.outputs) :], strict=True):
        if node in data:
            raise UnsupportedError(f"{name} in {labels['']}: {LEAVES_TORCH}")
    return inputs.reading({name: values[node] for name, node in zip(capture.outputs, results, strict=False)})


def _name(node: fx.Node) -> str:
    target: Any = node.target
    if target is operator.getitem:
        return "getitem"
    return target.overloadpacket.__name__ if getattr(target, "namespace", "") == "aten" else str(target)


def _is_random(node: fx.Node) -> bool:
    return torch.Tag.nondeterministic_seeded in getattr(node.target, "tags", ())


def _place(node: fx.Node, labels: dict[str, str]) -> str:
    paths = [path.partition(".")[2] for path, _ in node.meta.get("nn_module_stack", {}).values()]
    return labels.get(paths[-1] if paths else "", labels[""])


def _check_followable(node: fx.Node, data: set[fx.Node]) -> None:
    """These faults spoil the whole capture, even where their result seems to be unused."""
    target: Any = node.target
    if target is operator.getitem:
        return
    if writes_in_place(node):
        raise UnsupportedError(STATE)
    deciding = tree_leaves(node.args[1:]) if _name(node) == "index" else node.all_input_nodes
    if {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape} & set(target.tags):
        by_integers = _name(node) == "index" and all(
            each.meta["val"].dtype == torch.int64 for each in deciding if each
        )
        if data.intersection(deciding) and not by_integers:
            raise UnsupportedError(LEAVES_TORCH)


def _evaluate(node: fx.Node, values: dict[fx.Node, Any], dtype: torch.dtype) -> Any:
    name, result = _name(node), tree_leaves(node.meta.get("val"))[0]
    if name == "getitem":
        results, at = values[node.all_input_nodes[0]], node.args[1]
        if isinstance(results, list | Unread):
            return results if isinstance(results, Unread) else results[at]  # type: ignore[index]
        if at:
            raise UnsupportedError("only the first result of this operator is supported; indices jump")
        return results
    if _is_random(node):
        raise UnsupportedError("it is random, as dropout in training is; only fixed functions are supported")
    if name in _UNINITIALISED:
        raise UnsupportedError("uninitialised memory is used as numbers; start from zeros")
    if name in LIKES:
        return _run(node, lambda each: torch.zeros(each.meta["val"].shape, dtype=each.meta["val"].dtype))
    # A copy takes only its shape from the tensor that it overwrites.
    sources = node.all_input_nodes[-1:] if name == "copy" else node.all_input_nodes
    condition = node.args[_CONDITIONS[name]] if name in _CONDITIONS else None
    for source in sources:
        if isinstance(values[source], Unread):
            return values[source]
        if isinstance(values[source], Comparison) and source is not condition:
            raise UnsupportedError("a comparison is supported only as the condition of where")
    if not torch.is_tensor(result):
        return None  # An assertion, or a constant's number that the capture already holds.
    if result.is_complex():
        raise UnsupportedError("complex numbers are not supported")
    if (name in FACTORIES or not result.is_floating_point()) and all(
        isinstance(values[each], Constant) for each in node.all_input_nodes
    ):
        return _run(node, lambda each: _tensor(values[each], each))
    if name in ("_to_copy", "copy"):
        return tensors.expand(_converted(values[sources[0]], sources[0], result.dtype, dtype), result.shape)
    if name in MOVES | SCATTERS:
        return _moved(node, values)
    if name in MOVES_AMONG_ZEROS:
        origins = _run(node, lambda each: torch.tensor(tensors.places(values[each]) + 1)).values - 1
        return tensors.overwritten(Constant(np.zeros(origins.shape)), origins, values[sources[0]])
    if name in CHOICES:
        raise UnsupportedError(
            "a choice among scores jumps, so it has no useful range; give the module that returns the scores"
        )
    if name not in OPERATORS:
        raise UnsupportedError(f"the operator {name} is not supported; docs/networks.md lists those that are")
    if node.kwargs.get("dtype") not in (None, dtype, *_WIDE_FLOATS):
        raise UnsupportedError(f"a cast to {node.kwargs['dtype']} is not supported")
    args, options = fx.node.map_arg(
        (node.args, {k: v for k, v in node.kwargs.items() if k != "dtype"}), values.get
    )
    count = NUMBERS_AS_TENSORS.get(name, 0)
    args = (*tree_map_only((int, float), Constant.of, tuple(args[:count])), *args[count:])
    try:
        value = OPERATORS[name](*args, **options)
    except InputError:
        raise
    except (TypeError, ValueError, LookupError, ArithmeticError) as error:
        raise UnsupportedError(f"this form of the operator is not supported ({error})") from error
    if value.shape != result.shape:
        raise UnsupportedError("this form of the operator is not supported")
    return value


def _moved(node: fx.Node, values: dict[fx.Node, Any]) -> Any:
    """Run the operator itself on the places of its operand's elements, to see where each one goes."""
    name, first = _name(node), node.all_input_nodes[0]
    if name == "t":
        return tensors.transpose(values[first]) if len(values[first].shape) == 2 else values[first]
    plain = first.meta["val"].is_contiguous() and not getattr(first.target, "is_view", False)
    if torch.dtype in map(type, node.args) or (name == "as_strided" and not plain):
        raise UnsupportedError("reinterpreted memory is not supported")
    if name == "index_put" and any(node.args[3:]):
        raise UnsupportedError("accumulating into indexed places is not supported")
    moved = node.args[2 if name == "index_put" else 1] if name in SCATTERS else first

    def operand(each: fx.Node) -> torch.Tensor:
        if each is moved:
            return torch.from_numpy(tensors.places(values[each]))
        if each is first:
            return torch.full(values[each].shape, -1)
        if isinstance(values[each], Signal):
            raise UnsupportedError("indices that depend on the data are not supported")
        return _tensor(values[each], each)

    places = _run(node, operand)
    if name in SCATTERS and moved is not first:
        return tensors.overwritten(values[first], places.values, values[moved])  # type: ignore[index]
    return tree_map_only(Constant, lambda each: tensors.take(values[first], each.values), places)


def _run(node: fx.Node, operand: Callable[[fx.Node], torch.Tensor]) -> Any:
    args, options = fx.node.map_arg((node.args, node.kwargs), operand)
    result = node.target(*args, **options)  # type: ignore[operator]
    return _constant(result) if torch.is_tensor(result) else [_constant(each) for each in result]


def _constant(tensor: torch.Tensor) -> Constant | Unread:
    if not torch.is_tensor(tensor) or tensor.is_complex() or tensor.is_quantized:
        return Unread(UnsupportedError("complex numbers and quantised weights are not supported"))
    plain = tensor.detach().to_dense().resolve_neg()
    return Constant((plain.double() if plain.is_floating_point() else plain).numpy().copy())


def _tensor(constant: Constant, node: fx.Node) -> torch.Tensor:
    return torch.tensor(
        constant.values if constant.is_whole else constant.exact, dtype=node.meta["val"].dtype
    )


def _converted(value: Value, source: fx.Node, target: torch.dtype, own: torch.dtype) -> Value:
    """A cast to the module's own format is part of its rounding."""
    if source.meta["val"].dtype == target:
        return value
    if target != own and target not in _WIDE_FLOATS:
        raise UnsupportedError(f"a cast to {target} is not supported; keep the data in float32 or float64")
    if isinstance(value, Signal) or value.radius is not None:
        return value
    return Constant(torch.tensor(value.floats).to(target).double().numpy())
