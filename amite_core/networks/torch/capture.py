"""From a module to a graph of pure ATen operators, through ``torch.export``.

Export runs forward on tensors that hold no numbers, so nothing can branch on the data unseen.
"""

import contextlib
import io
import math
import pickle
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import fx, nn
from torch.export import Dim, ExportedProgram
from torch.fx.experimental.proxy_tensor import make_fx
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map_only

from ...errors import InputError, UnsupportedError
from .subject import Subject, summary

LEAVES_TORCH = (
    "the data or a random number leaves torch, as in a branch on its value; "
    "forward must apply the same operations to every input"
)
STATE = "it keeps state from one call to the next, which is not supported; pass the state as an argument"
# These turn a tensor into plain Python or NumPy values, or into the shape of their result.
_PEEKS = frozenset(
    {"__array__", "__bool__", "__float__", "__format__", "__index__", "__int__"}
    | {"allclose", "equal", "is_nonzero", "item", "numpy"}
    | {"argwhere", "nonzero", "unique", "unique_consecutive"}
)
_CONSTRUCTORS = frozenset({"as_tensor", "asarray", "new_tensor", "tensor"})


@dataclass(frozen=True)
class Capture:
    """``program`` returns the named outputs, and then each tensor whose numbers forward peeked at."""

    program: fx.GraphModule
    outputs: list[str]
    peeks: list[str]
    # Whether export showed that forward does the same for every batch of two or more.
    for_all_batches: bool


def capture(subject: Subject, arguments: tuple[torch.Tensor, ...], *, free_batch: bool = False) -> Capture:
    before = [each.clone() for each in subject.module.buffers()]
    with _Peeks() as rehearsal:
        names = list(subject(*arguments))
    if not _same(before, list(subject.module.buffers())):
        raise UnsupportedError(STATE)
    wrapper = _Wrapper(subject, rehearsal)
    try:
        # Export prints the graph so far when it fails.
        with contextlib.redirect_stderr(io.StringIO()):
            exported, free = _export(wrapper, arguments, free_batch)
            program = _functional(exported, arguments)
    except InputError:
        raise
    except Exception as error:
        raise UnsupportedError(
            f"torch.export cannot follow forward ({summary(error)[:160]}); perhaps {LEAVES_TORCH}"
        ) from error
    if rehearsal.seen and not _same(program(*arguments)[len(names) :], rehearsal.seen):
        raise UnsupportedError("the module's function changes between calls; make it fixed")
    return Capture(program, names, rehearsal.names, free)


def check_repeatable(subject: Subject, arguments: tuple[torch.Tensor, ...]) -> None:
    """Export takes for constants whatever forward keeps in plain attributes, or draws outside torch."""
    generators = _generator_states(subject.module)
    first = [each.clone() for each in subject(*arguments).values()]
    if generators != _generator_states(subject.module):
        raise UnsupportedError(
            "forward draws random numbers from Python or NumPy; read the policy without them"
        )
    for extreme in (math.inf, -math.inf, math.nan):
        with contextlib.suppress(Exception):
            subject(*(torch.full_like(each, extreme) for each in arguments))
        if not _same(first, list(subject(*arguments).values())):
            raise UnsupportedError(f"forward's result depends on earlier inputs: {STATE}")


def _generator_states(module: nn.Module) -> bytes:
    kinds = np.random.Generator | np.random.RandomState | random.Random
    own = [each for part in module.modules() for each in vars(part).values() if isinstance(each, kinds)]
    return pickle.dumps((random.getstate(), np.random.get_state(), own))


def _export(
    wrapper: nn.Module, arguments: tuple[torch.Tensor, ...], free_batch: bool
) -> tuple[ExportedProgram, bool]:
    if free_batch:
        # Where a symbolic size cannot be followed, the fixed one below still may be.
        with contextlib.suppress(Exception):
            exported = torch.export.export(
                wrapper, (arguments,), dynamic_shapes=(({0: Dim.AUTO},) * len(arguments),)
            )
            limits = exported.range_constraints.values()
            return exported, bool(limits) and all(each.upper > 2**31 for each in limits)
    return torch.export.export(wrapper, (arguments,)), False


def _functional(exported: ExportedProgram, arguments: tuple[torch.Tensor, ...]) -> fx.GraphModule:
    """With fixed shapes and no writes in place. ``run_decompositions`` would do, but takes ten times as long."""
    for part in exported.graph_module.modules():
        for node in part.graph.nodes:
            if getattr(node.target, "namespace", "") == "higher_order" and "set_grad" not in node.name + str(
                node.target
            ):
                raise UnsupportedError(f"the operator {node.target.name()} is not supported")
    stored = {**exported.state_dict, **exported.constants}
    specs = exported.graph_signature.input_specs

    def run(*tensors: torch.Tensor) -> Any:
        given = iter(tensors)
        return fx.Interpreter(exported.graph_module).run(
            *(stored[each.target] if each.target else next(given) for each in specs)
        )

    with torch.backends.mkldnn.flags(enabled=False), torch.no_grad(), fx.traceback.preserve_node_meta():
        program = make_fx(run, _error_on_data_dependent_ops=False)(*arguments)
        if any(map(writes_in_place, program.graph.nodes)):
            program = make_fx(_without_writes(program), _error_on_data_dependent_ops=False)(*arguments)
    return program


def _without_writes(program: fx.GraphModule) -> Callable[..., Any]:
    """The stored tensors become arguments too: functionalize follows only what is computed from arguments."""
    reads = program.graph.find_nodes(op="get_attr")
    stored = {node.target: getattr(program, node.target) for node in reads}

    def run(own: dict[str, torch.Tensor], *tensors: torch.Tensor) -> Any:
        return fx.Interpreter(program).run(*tensors, initial_env={node: own[node.target] for node in reads})

    return lambda *tensors: torch.func.functionalize(run)(stored, *tensors)


def writes_in_place(node: fx.Node) -> bool:
    return hasattr(node.target, "_schema") and node.target._schema.is_mutable


def _same(first: Sequence[torch.Tensor], second: Sequence[torch.Tensor]) -> bool:
    return len(first) == len(second) and all(
        a.shape == b.shape and bool(((a == b) | (a.isnan() & b.isnan())).all())
        for a, b in zip(first, second, strict=True)
    )


class _Peeks(TorchFunctionMode):
    """Lets forward read the numbers of its own weights, as in ``if self.gain > 0``, which export alone refuses.

    A rehearsal on real tensors records each answer, and the export is given them in turn. The tensors that were
    asked become outputs of the graph, where they are then shown not to depend on the data.
    """

    def __init__(self, rehearsal: "_Peeks | None" = None) -> None:
        super().__init__()
        self.seen: list[torch.Tensor] = []
        self.names: list[str] = []
        self.answers: list[tuple[str, Any]] = []
        self._replayed = None if rehearsal is None else iter(rehearsal.answers)

    def __torch_function__(self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None) -> Any:
        name, kwargs = getattr(func, "__name__", ""), kwargs or {}
        if getattr(func, "__self__", None) is torch.Tensor.data:
            if name != "__get__":
                raise UnsupportedError("assignment to .data cannot be followed; use the new tensor itself")
            return args[0].detach()
        if name == "tolist":  # Export's tensors do this number by number, and both runs must ask alike.
            return self._listed(args[0])
        if name in _PEEKS or (name == "where" and len(args) + len(kwargs) == 1):
            return self._peek(func, *args, **kwargs)
        if name == "__getitem__":
            index = args[1] if isinstance(args[1], tuple) else (args[1],)
            if any(map(_is_mask, index)):
                args = (args[0], tuple(each for part in index for each in self._positions(part)))
        if name in _CONSTRUCTORS:  # torch.tensor([a[0], a[1]]) copies numbers out too.
            args = [
                tree_map_only(torch.Tensor, lambda each: self._peek(torch.Tensor.item, each), argument)
                if isinstance(argument, list | tuple)
                else argument
                for argument in args
            ]
        return func(*args, **kwargs)

    def _positions(self, index: Any) -> tuple[Any, ...]:
        return self._peek(torch.nonzero, index, as_tuple=True) if _is_mask(index) else (index,)

    def _listed(self, tensor: torch.Tensor) -> Any:
        return list(map(self._listed, tensor)) if tensor.ndim else self._peek(torch.Tensor.item, tensor)

    def _peek(self, func: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        asked = [each.detach().clone() for each in tree_leaves((args, kwargs)) if torch.is_tensor(each)]
        self.seen += asked
        self.names += [func.__name__.strip("_")] * len(asked)
        if self._replayed is None:
            answer = func(*args, **kwargs)
            self.answers.append((func.__name__, _copied(answer)))
            return answer
        question, answer = next(self._replayed, (None, None))
        if question != func.__name__:
            raise UnsupportedError(LEAVES_TORCH)
        return _copied(answer)


def _is_mask(index: Any) -> bool:
    return torch.is_tensor(index) and index.dtype == torch.bool and index.ndim > 0


def _copied(answer: Any) -> Any:
    """forward may change an answer in place."""
    return (
        np.copy(answer)
        if isinstance(answer, np.ndarray)
        else tree_map_only(torch.Tensor, torch.clone, answer)
    )


class _Wrapper(nn.Module):
    def __init__(self, subject: Subject, rehearsal: _Peeks) -> None:
        super().__init__()
        self.module = subject.module
        self._call, self._peeks = subject.__call__, lambda: _Peeks(rehearsal)

    def forward(self, arguments: tuple[torch.Tensor, ...]) -> tuple[torch.Tensor, ...]:
        with self._peeks() as peeks:
            outputs = self._call(*arguments)
        return (*outputs.values(), *peeks.seen)
