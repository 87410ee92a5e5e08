"""Reading a ``torch.nn.Module`` from the operations that its forward really performs."""

import copy
import math
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.utils._pytree import tree_leaves

from ... import checks
from ...errors import InputError, TooLargeError, UnsupportedError
from ..graph import MAX_WEIGHTS, Graph
from ..layers import is_chain, layers_of
from ..lowering.constants import check_size
from ..lowering.functions import TRAINING
from ..lowering.reading import Reading, for_any_batch
from ..lowering.signal import Signal
from .trace import Trace

Shape = tuple[int, ...]
_CHECK_SCALES = (0.1, 1.0, 1.0, 10.0)


def read_module(module: nn.Module, inputs: int | Sequence[int] | None = None) -> Graph:
    """``inputs`` is a count or one sample's shape. Only copies of the module are ever run."""
    _check_readable(module)
    with (
        torch.random.fork_rng(devices=[]),
        torch.inference_mode(False),
        torch.no_grad(),
        torch.compiler.set_stance("force_eager") if "torch._dynamo" in sys.modules else nullcontext(),
        np.errstate(all="ignore"),
    ):
        shape, batched = _Copy(module, evaluating=True).input_shape(inputs)
        evaluated = _Copy(module, evaluating=True)
        network = evaluated.read(shape, batched)
        evaluated.cross_check(network, (1, *shape) if batched else shape)
        training = [(name, part) for name, part in module.named_modules() if part.training]
        if training and not _Copy(module, evaluating=False).reads_as(network, shape, batched):
            modal = nn.modules.dropout._DropoutNd | nn.modules.batchnorm._NormBase
            culprit = next((each for each in training if isinstance(each[1], modal)), training[0])
            raise UnsupportedError(f"{_label(*culprit)}: {TRAINING}")
    return network.graph


def _check_readable(module: nn.Module) -> None:
    if not isinstance(module, nn.Module):
        raise InputError(f"expected a torch.nn.Module, not {type(module).__name__}")
    for name, part in module.named_modules():
        if isinstance(part, torch.jit.ScriptModule):
            raise UnsupportedError(
                f"{_label(name, part)} is TorchScript; give the original module or export it to ONNX"
            )
        for hook in (*part._forward_pre_hooks.values(), *part._forward_hooks.values()):
            what = getattr(hook, "__name__", type(hook).__name__)
            raise UnsupportedError(f"{_label(name, part)} has the forward hook {what}; remove it first")
    total = sum(parameter.numel() for parameter in module.parameters() if parameter.ndim > 1)
    if total > MAX_WEIGHTS:
        raise TooLargeError(f"the module has {total:,} weights; the limit is {MAX_WEIGHTS:,}")


def _label(name: str, module: nn.Module) -> str:
    return f"{type(module).__name__} {name!r}" if name else type(module).__name__


class _Copy:
    """A private copy of the user's module, on the CPU."""

    def __init__(self, module: nn.Module, *, evaluating: bool) -> None:
        # Results kept from an earlier call belong to an autograd graph, which deepcopy refuses.
        attributes = tree_leaves([vars(part) for part in module.modules()])
        kept = {
            id(each): each.detach().clone()
            for each in attributes
            if torch.is_tensor(each) and not each.is_leaf
        }
        try:
            self.module = copy.deepcopy(module, kept).cpu()
            if evaluating:
                self.module.eval()
        except Exception as error:
            raise UnsupportedError(
                f"the module cannot be copied to the CPU ({_summary(error)}); export it to ONNX"
            ) from error
        stored = (*self.module.parameters(), *self.module.buffers())
        self.dtype = next(
            (each.dtype for each in stored if each.is_floating_point()), torch.get_default_dtype()
        )

    def input_shape(self, inputs: int | Sequence[int] | None) -> tuple[Shape, bool]:
        """One sample's shape, and whether the module takes a batch axis before it."""
        if inputs is None:
            shapes = self._plausible_shapes()
        else:
            sizes = inputs if isinstance(inputs, Sequence) else [inputs]
            shapes = [tuple(checks.whole_number("inputs", size, 1) for size in sizes)]
        failures = []
        for batched in (True, False):
            fitting: dict[int, Shape] = {}
            for shape in shapes:
                size = check_size(shape)
                try:
                    self.module(torch.zeros((1, *shape) if batched else shape, dtype=self.dtype))
                    fitting.setdefault(size, shape)
                except Exception as error:  # forward is the user's code, and may raise anything.
                    failures.append(f"an input of shape {shape} fails ({_summary(error)})")
            if len(fitting) == 1:
                return fitting.popitem()[1], batched
            if fitting:
                failures = [f"the module accepts {' or '.join(map(str, fitting))} inputs"]
                break
        reason = failures[0] if failures else "the module's number of inputs cannot be inferred"
        raise InputError(f"{reason}; give Network.from_torch(module, inputs) a count or one sample's shape")

    def _plausible_shapes(self) -> list[Shape]:
        shapes = [tuple(each.shape[1:]) for each in self.module.parameters() if each.ndim > 1]
        if not any(isinstance(part, nn.Linear | nn.modules.conv._ConvNd) for part in self.module.modules()):
            stored = (*self.module.parameters(), *self.module.buffers())
            shapes += [(size,) for each in stored if each.ndim == 2 for size in each.shape]
        return list(dict.fromkeys(shapes))

    def read(self, shape: Shape, batched: bool) -> Reading:
        return for_any_batch(
            lambda batch: self._trace((batch, *shape), batch) if batched else self._trace(shape, 1)
        )

    def reads_as(self, network: Reading, shape: Shape, batched: bool) -> bool:
        try:
            return self.read(shape, batched).same_function(network)
        except InputError:
            return False

    def _trace(self, shape: Shape, batch: int) -> Reading:
        check_size(shape)
        x = torch.zeros(shape, dtype=self.dtype)
        trace = Trace(x, batch)
        labels = {part: _label(name, part) for name, part in self.module.named_modules()}

        def leave(*_: Any) -> None:
            trace.modules.pop()

        hooks = [
            part.register_forward_pre_hook(lambda part, _: trace.modules.append(labels[part]))
            for part in labels
        ]
        hooks += [part.register_forward_hook(leave) for part in labels]
        try:
            result = trace.run(self.module, x)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"the module fails on an input of shape {shape} ({_summary(error)})") from error
        finally:
            for hook in hooks:
                hook.remove()
        output = trace.read(_only_tensor(result))
        if not isinstance(output, Signal):
            raise UnsupportedError(
                "the module's output is not a real function of its input that can be followed"
            )
        return trace.inputs.reading({"0": output})

    def cross_check(self, network: Reading, shape: Shape) -> None:
        """A last guard against whatever tracing cannot see, such as Python's random numbers."""
        if not is_chain(network.graph):
            return
        generator = torch.Generator().manual_seed(0)
        epsilon = max(torch.finfo(self.dtype).eps, torch.finfo(torch.float32).eps)
        for scale in _CHECK_SCALES:
            x = (scale * torch.randn(shape, generator=generator)).to(self.dtype)
            point = checks.real_array("x", x).reshape(1, -1)
            try:
                actual = checks.real_array("the module's output", _only_tensor(self.module(x))).ravel()
            except Exception as error:
                raise UnsupportedError(f"the module fails on some inputs ({_summary(error)})") from error
            expected, allowance = _with_rounding_allowance(network, point, epsilon)
            # An overflow in the module's own arithmetic says nothing about the reading.
            if (
                actual.size != expected.size
                or (np.isfinite(actual) & (np.abs(actual - expected) > allowance)).any()
            ):
                raise UnsupportedError(
                    "the module's output differs from that of the operations it was seen to perform; "
                    "forward must use torch operations alone, and keep no state"
                )


def _with_rounding_allowance(
    network: Reading, x: checks.Floats, epsilon: float
) -> tuple[checks.Floats, checks.Floats]:
    """The output, and a generous estimate of how far arithmetic of this precision may stray from it."""
    error = np.zeros_like(x)
    for layer in layers_of(network.graph):
        rounding = epsilon * (8 + math.sqrt(layer.inputs))
        spread, size = error + rounding * np.abs(x), np.abs(layer.weight)
        error = (spread * size if layer.elementwise else spread @ size.T) + rounding * (
            1 + np.abs(layer.bias)
        )
        if layer.activation is not None:
            error *= max(1.2, abs(float(layer.activation(-1.0))))
        x = layer(x)
    return x, error


def _only_tensor(result: Any) -> torch.Tensor:
    leaves = tree_leaves(result)
    if len(leaves) != 1 or not isinstance(leaves[0], torch.Tensor):
        raise UnsupportedError(
            f"forward returns a {type(result).__name__}, not one tensor; wrap the module to return the output wanted"
        )
    return leaves[0]


def _summary(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".strip().partition("\n")[0]
