"""Replication in torch: per-sample SGD on a whole stack of one-hidden-layer networks at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch

from .. import checks
from ..checks import Floats
from ..errors import UnsupportedError
from ..expansions import activations
from ..expansions.activation import Activation
from ..polynomials.psi import Shallow


@dataclass(frozen=True)
class Fit:
    """The rate is multiplied by ``plateau_factor`` after each epoch whose loss is not the lowest so far."""

    epochs: int = 5
    learning_rate: float = 1e-3
    weight_decay: float = 0.0
    plateau_factor: float = 1.0

    def __post_init__(self) -> None:
        checks.whole_number("epochs", self.epochs, 1)
        checks.positive_number("learning_rate", self.learning_rate)
        checks.positive_number("weight_decay", self.weight_decay, or_zero=True)
        checks.positive_number("plateau_factor", self.plateau_factor)


def torch_device(device: str) -> torch.device:
    if checks.choice("device", device, ("cpu", "cuda")) == "cuda" and not torch.cuda.is_available():
        raise UnsupportedError(
            "device=cuda needs a CUDA device and a CUDA build of torch, and torch finds none; use device=cpu"
        )
    return torch.device(device)


@contextmanager
def one_thread() -> Iterator[None]:
    """The tensors are too small to gain from threads, and one thread gives the same sums on any core count."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def value_and_slope(activation: Activation, v: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    if activation is activations.tanh:
        value = torch.tanh(v)
        return value, 1 - value * value
    if activation is activations.relu:
        value = torch.relu(v)
        return value, torch.sign(value)
    # A central difference serves any activation, users' own included, and is ample for descent.
    step, points = 1e-6, v.cpu().numpy()
    slope = (activation(points + step) - activation(points - step)) / (2 * step)
    return v.new_tensor(activation(points)), v.new_tensor(slope)


def replicate(
    activation: Activation, start: Shallow, x: Floats, y: Floats, fit: Fit, device: str = "cpu"
) -> Shallow:
    """Fit each network to its own pairs, in their order: x is (networks, samples, inputs), and y likewise.

    The gradients of the mean squared error are written out, as autograd would cost more than the arithmetic.
    """
    where = torch_device(device)
    with one_thread(), torch.inference_mode():
        weight, bias, outer, offset, points, targets = (
            torch.tensor(part, dtype=torch.float64, device=where) for part in (*start, x, y)
        )
        # The bias is the weight of an extra input that is always one.
        inner = torch.cat([weight.mT, bias[:, None]], dim=1)
        points = torch.cat([points, torch.ones_like(points[..., :1])], dim=-1)
        offset = offset[..., None]
        steps = list(zip(points[..., None].unbind(1), targets[..., None].unbind(1), strict=True))
        rate = torch.full_like(offset[:, :1], fit.learning_rate)
        lowest = torch.full_like(rate, torch.inf)
        for _ in range(fit.epochs):
            loss = torch.zeros_like(offset)
            descent, shrink = -2 * rate / offset.shape[1], 1 - rate * fit.weight_decay
            for point, target in steps:
                hidden, slope = value_and_slope(activation, (point * inner).sum(1, keepdim=True))
                error = (outer * hidden).sum(2, keepdim=True).add_(offset).sub_(target)
                loss.addcmul_(error, error)
                error.mul_(descent)
                slope.mul_(error * outer if offset.shape[1] == 1 else error.mT @ outer)
                if fit.weight_decay:
                    for part in (inner, outer, offset):
                        part.mul_(shrink)
                inner.addcmul_(point, slope)
                outer.addcmul_(error, hidden)
                offset.add_(error)
            loss = loss.sum(1, keepdim=True)
            rate = torch.where(loss < lowest, rate, rate * fit.plateau_factor)
            lowest = torch.minimum(loss, lowest)
        return Shallow(
            *(part.cpu().numpy() for part in (inner[:, :-1].mT, inner[:, -1], outer, offset[..., 0]))
        )
