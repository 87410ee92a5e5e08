"""Comparing a module with its reading: the last guard against whatever export cannot see."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from flint import arb
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from ...arithmetic.formulas import BALL_BITS, precision
from ...checks import Floats
from ...errors import UnsupportedError
from ..evaluation import in_balls, in_floats
from ..lowering.reading import Reading
from .subject import Shape, Subject, summary, undisturbed

_MOST_POINTS = 256
_MOST_SUSPECTS = 4
# Differences within this many roundings of the largest output need no closer look.
_PLAIN_ROUNDINGS = 64
_NOISY_RUNS, _NOISE_ROUNDINGS, _NOISE_MARGIN = 6, 4, 20
# Inside these, numbers near one cancel or squares underflow, so their error does not shrink with their result.
_CANCELLING = ("elu", "hardswish", "log_s", "logaddexp", "logsumexp", "mish", "norm", "softplus", "std")


@dataclass(frozen=True)
class Audit:
    """Called with (samples, inputs), it raises if the module and its reading differ by more than rounding."""

    subject: Subject
    shapes: Sequence[Shape]
    batch: int | None
    reading: Reading

    def __call__(self, points: Floats) -> None:
        spaced = points[np.linspace(0, len(points) - 1, min(len(points), _MOST_POINTS)).astype(int)]
        with undisturbed():
            rounded = torch.tensor(spaced).to(self.subject.dtype).double().numpy()
            rounded = rounded[np.isfinite(rounded).all(axis=1)]
            if not len(rounded):
                return
            actual = np.array([self._run(point) for point in rounded])
            expected = in_floats(self.reading.graph, rounded)
            comparable = np.isfinite(actual) & np.isfinite(expected)
            scale = np.max(np.abs(actual), axis=0, where=comparable, initial=1e-300)
            gaps = np.where(comparable, np.abs(actual - expected) / scale, 0).max(axis=1)
            for at in np.argsort(-gaps)[:_MOST_SUSPECTS]:
                if gaps[at] > _PLAIN_ROUNDINGS * _epsilon(self.subject.dtype):
                    self._examine(rounded[at], actual[at], expected[at])

    def _run(self, point: Floats, noise: "_Noise | None" = None) -> Floats:
        arguments, start = list(self.subject.zeros(self.shapes, self.batch)), 0
        for at in self.reading.inputs:
            end = start + arguments[at].numel()
            arguments[at].copy_(torch.tensor(point[start:end]).reshape(arguments[at].shape))
            start = end
        try:
            with noise or torch.no_grad():
                outputs = self.subject(*arguments)
            values = torch.cat([each.double().ravel() for each in outputs.values()]).numpy()
            return values.reshape(self.reading.graph.output.size)
        except Exception as error:
            raise UnsupportedError(f"the module fails on some inputs ({summary(error)})") from error

    def _examine(self, point: Floats, actual: Floats, expected: Floats) -> None:
        """Rounding is measured rather than guessed, by running the module with more of it put in."""
        noise = _Noise()
        spread = np.max([np.abs(self._run(point, noise) - actual) for _ in range(_NOISY_RUNS)], axis=0)
        allowance = _NOISE_MARGIN * (spread + _epsilon(self.subject.dtype) * np.abs(actual))
        if noise.overflowed or not (np.abs(actual - expected) > allowance).any():
            return
        with precision(BALL_BITS):  # The reading's own float64 value may be the inaccurate one.
            balls = in_balls(self.reading.graph, [arb(x) for x in point.tolist()])
            for at, ball in enumerate(balls):
                if math.isfinite(allowance[at]) and abs(ball - float(actual[at])) > float(allowance[at]):
                    raise UnsupportedError(
                        f"the module's output {at} is {actual[at]:.7g} at {np.array2string(point, threshold=8, max_line_width=999)}, "
                        f"which differs from the {float(ball):.7g} of the operations it was seen to perform; "
                        "forward must use torch operations alone, and keep no state"
                    )


def _epsilon(dtype: torch.dtype) -> float:
    """Never below float32's: a float64 module may cast to it, and torch's softplus switches to v."""
    return float(max(torch.finfo(dtype).eps, torch.finfo(torch.float32).eps))


class _Noise(TorchDispatchMode):
    """Disturbs every operand by a few roundings."""

    def __init__(self) -> None:
        super().__init__()
        self.overflowed = False
        self._generator = torch.Generator().manual_seed(0)

    def __torch_dispatch__(self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if func.is_view or torch.Tag.inplace_view in func.tags:
            return func(*args, **kwargs)
        if func._schema.is_mutable:
            result = func(args[0], *tree_map_only(torch.Tensor, self._disturbed, args[1:]), **kwargs)
        else:
            result = func(*tree_map_only(torch.Tensor, self._disturbed, args), **kwargs)
        first = next(iter(tree_leaves(result)), None)
        if torch.is_tensor(first) and first.is_floating_point() and "empty" not in func.name():
            # The next operator may square these and hide the overflow, as LayerNorm does.
            safe = math.sqrt(torch.finfo(torch.promote_types(first.dtype, torch.float32)).max) / 1e4
            self.overflowed |= not (first.double().abs() < safe).all()
            first.copy_(self._disturbed(first, any(part in func.name() for part in _CANCELLING)))
        return result

    def _disturbed(self, tensor: torch.Tensor, absolutely: bool = False) -> torch.Tensor:
        if not tensor.is_floating_point() or tensor.layout != torch.strided:
            return tensor
        size = _epsilon(tensor.dtype) * (tensor.double().abs() + absolutely) + torch.finfo(tensor.dtype).tiny
        noise = (
            _NOISE_ROUNDINGS * size.nan_to_num(0, 0) * torch.randn(tensor.shape, generator=self._generator)
        )
        return tensor.clone().add_(noise.to(tensor.dtype))
