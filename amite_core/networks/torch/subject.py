"""A private copy of the user's module, and the ways in which it may be called."""

import copy
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.distributions import Distribution
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_flatten_with_path

from ... import checks
from ...arithmetic.threads import process_lock
from ...errors import InputError, TooLargeError, UnsupportedError
from ..graph import MAX_WEIGHTS
from ..lowering.constants import check_size
from ..lowering.reading import Outputs, chosen_outputs

Shape = tuple[int, ...]
# A count, one sample's shape, or a shape for each argument or for each key of a dictionary.
Shapes = int | Sequence[int] | Sequence[Sequence[int]] | Mapping[str, int | Sequence[int]] | None
# Tracing, and several of the settings that it needs, belong to the whole process.
_ONE_AT_A_TIME = process_lock()
_GIVE_SHAPES = (
    "give Network.from_torch(module, inputs) a count, one sample's shape, or a list or dictionary of shapes"
)


class Subject:
    """The module as it is now, in its own mode, on the CPU."""

    def __init__(self, module: nn.Module, inputs: Shapes, outputs: Outputs) -> None:
        _check_readable(module)
        try:
            with _Detaching():
                self.module = copy.deepcopy(module).cpu()
        except Exception as error:
            raise UnsupportedError(
                f"the module cannot be copied to the CPU ({summary(error)}); export it to ONNX"
            ) from error
        self.inputs, self.outputs = inputs, outputs
        self.stored = (*self.module.parameters(), *self.module.buffers())
        self.dtype = next(
            (each.dtype for each in self.stored if each.is_floating_point()), torch.get_default_dtype()
        )

    def __call__(self, *arguments: torch.Tensor) -> dict[str, torch.Tensor]:
        """The chosen outputs. forward gets copies, as it may change its arguments."""
        copies = [each.clone() for each in arguments]
        if isinstance(self.inputs, Mapping):
            result = self.module(dict(zip(self.inputs, copies, strict=True)))
        else:
            result = self.module(*copies)
        paths, leaves = zip(*(tree_flatten_with_path(result)[0] or [((), None)]), strict=True)
        names = [".".join(str(each).strip("[].'") for each in path) or "0" for path in paths]
        tensors = [at for at, leaf in enumerate(leaves) if torch.is_tensor(leaf)]
        chosen = (
            tensors if self.outputs is None and len(tensors) == 1 else chosen_outputs(names, self.outputs)
        )
        for at in set(chosen).difference(tensors):
            raise UnsupportedError(
                f"forward returns a {type(leaves[at]).__name__}, not a tensor; wrap the module to return the output wanted"
            )
        return {names[at]: leaves[at] for at in chosen}

    def zeros(self, shapes: Sequence[Shape], batch: int | None) -> tuple[torch.Tensor, ...]:
        """Arguments for a batch, or for one sample without a batch axis."""
        whole = [shape if batch is None else (batch, *shape) for shape in shapes]
        return tuple(torch.zeros(check_size(shape), dtype=self.dtype).reshape(shape) for shape in whole)

    def attempt(self, shapes: Sequence[Shape], batch: int | None) -> int | Exception:
        """How many values come out, or what forward raises."""
        arguments = self.zeros(shapes, batch)
        try:
            return sum(each.numel() for each in self(*arguments).values())
        except InputError:
            raise
        except Exception as error:  # forward is the user's code, and may raise anything.
            return error

    def input_shapes(self, batched: bool | None) -> tuple[list[Shape], bool]:
        """One sample's shape for each argument, and whether the module takes a batch axis before it."""
        candidates = self._plausible_shapes() if self.inputs is None else [_given_shapes(self.inputs)]
        failures = []
        for with_batch in (True, False) if batched is None else (batched,):
            fitting: dict[int, list[Shape]] = {}
            for shapes in candidates:
                if isinstance(result := self.attempt(shapes, 1 if with_batch else None), Exception):
                    failures.append(
                        f"an input of shape {', '.join(map(str, shapes))} fails ({summary(result)})"
                    )
                else:
                    fitting.setdefault(check_size(shapes[0]), shapes)
            if len(fitting) == 1:
                return fitting.popitem()[1], with_batch
            if fitting:
                raise InputError(
                    f"the module accepts {' or '.join(map(str, fitting))} inputs; {_GIVE_SHAPES}"
                )
        reason = failures[0] if failures else "the module's number of inputs cannot be inferred"
        raise InputError(f"{reason}; {_GIVE_SHAPES}")

    def _plausible_shapes(self) -> list[list[Shape]]:
        shapes = [tuple(each.shape[1:]) for each in self.module.parameters() if each.ndim > 1]
        if not any(isinstance(part, nn.Linear | nn.modules.conv._ConvNd) for part in self.module.modules()):
            shapes += [(size,) for each in self.stored if each.ndim == 2 for size in each.shape]
        return [[shape] for shape in dict.fromkeys(shapes)]


@contextmanager
def undisturbed() -> Iterator[None]:
    """Run modules plainly and quietly, whatever the caller's settings are, and leave those as they were."""
    with (
        _ONE_AT_A_TIME,
        ExitStack() as undo,
        warnings.catch_warnings(action="ignore"),
        torch.random.fork_rng(devices=[]),
        torch.inference_mode(False),
        torch.no_grad(),
        torch.autocast("cpu", enabled=False),
        torch.compiler.set_stance("force_eager") if "torch._dynamo" in sys.modules else nullcontext(),
        np.errstate(all="ignore"),
    ):
        undo.callback(Distribution.set_default_validate_args, Distribution._validate_args)
        # A distribution's check of its arguments is a branch on the data, but changes no result.
        Distribution.set_default_validate_args(False)
        yield


def label(name: str, module: nn.Module) -> str:
    return f"{type(module).__name__} {name!r}" if name else type(module).__name__


def summary(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".strip().partition("\n")[0]


def _given_shapes(inputs: Any) -> list[Shape]:
    if isinstance(inputs, Mapping) and inputs:
        parts = list(inputs.values())
    else:
        several = isinstance(inputs, Sequence) and any(isinstance(each, Sequence) for each in inputs)
        parts = inputs if several else [inputs]
    shapes = [each if isinstance(each, Sequence) else [each] for each in parts]
    return [tuple(checks.whole_number("inputs", size, 1) for size in shape) for shape in shapes]


def _check_readable(module: nn.Module) -> None:
    if not isinstance(module, nn.Module):
        advice = "; use Network.from_stable_baselines(model)" * hasattr(module, "policy")
        raise InputError(f"expected a torch.nn.Module, not {type(module).__name__}{advice}")
    for name, part in module.named_modules():
        if isinstance(part, torch.jit.ScriptModule):
            raise UnsupportedError(
                f"{label(name, part)} is TorchScript; give the original module, or export it with "
                "torch.onnx.export(model.eval(), (torch.zeros(1, inputs),), 'model.onnx', dynamo=False)"
            )
        for hook in (*part._forward_pre_hooks.values(), *part._forward_hooks.values()):
            what = getattr(hook, "__name__", type(hook).__name__)
            raise UnsupportedError(f"{label(name, part)} has the forward hook {what}; remove it first")
    total = sum(parameter.numel() for parameter in module.parameters() if parameter.ndim > 1)
    if total > MAX_WEIGHTS:
        raise TooLargeError(f"the module has {total:,} weights; the limit is {MAX_WEIGHTS:,}")


class _Detaching(TorchFunctionMode):
    """Results kept from an earlier call belong to an autograd graph, which deepcopy refuses."""

    def __torch_function__(self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None) -> Any:
        if func is torch.Tensor.__deepcopy__ and not args[0].is_leaf:
            return args[0].detach().clone()
        return func(*args, **(kwargs or {}))
