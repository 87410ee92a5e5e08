"""Fitting a deep network to noisy pairs, from a random start."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from ..checks import Floats
from ..expansions.activation import Activation
from ..networks.network import Network
from .replication import one_thread, torch_device, value_and_slope

_ROUNDS = 4
_ITERATIONS = 120


class _Activate(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, v: torch.Tensor, activation: Activation) -> torch.Tensor:
        value, ctx.slope = value_and_slope(activation, v.detach())
        return value

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None]:
        return gradient * ctx.slope, None


def fit_replica(
    x: Floats, y: Floats, hidden: Sequence[int], activation: Activation, rng: np.random.Generator, device: str
) -> Network:
    """Least squares by L-BFGS, with a unit Gaussian prior on the weights of the standardised problem.

    The noise variance, which sets the prior's weight, is estimated afresh from each round's residuals.
    """
    where = torch_device(device)
    x_mean, y_mean = x.mean(axis=0), y.mean(axis=0)
    x_scale, y_scale = (np.where(np.ptp(each, axis=0) > 0, each.std(axis=0), 1.0) for each in (x, y))
    points = torch.tensor((x - x_mean) / x_scale, device=where)
    targets = torch.tensor((y - y_mean) / y_scale, device=where)
    # Each layer is one matrix, whose last row is its bias.
    shapes = [(rows + 1, columns) for rows, columns in itertools.pairwise([x.shape[1], *hidden, y.shape[1]])]

    def unpacked(values: torch.Tensor) -> list[torch.Tensor]:
        pieces = values.split([rows * columns for rows, columns in shapes])
        return [piece.view(shape) for piece, shape in zip(pieces, shapes, strict=True)]

    def squared_error(values: torch.Tensor) -> torch.Tensor:
        signal = points
        for index, layer in enumerate(unpacked(values)):
            signal = torch.addmm(
                layer[-1], _Activate.apply(signal, activation) if index else signal, layer[:-1]
            )
        return (signal - targets).square().sum()

    def objective(vector: Floats, variance: float) -> tuple[float, Floats]:
        values = torch.tensor(vector, device=where, requires_grad=True)
        loss = squared_error(values) / variance + values @ values
        return loss.item(), torch.autograd.grad(loss, values)[0].cpu().numpy()

    vector = np.concatenate([rng.uniform(-1, 1, rows * columns) / rows**0.5 for rows, columns in shapes])
    variance = 0.01
    with one_thread(), threadpool_limits(1), torch.enable_grad():
        for _ in range(_ROUNDS):
            options = {"maxiter": _ITERATIONS, "maxcor": 20}
            vector = minimize(objective, vector, (variance,), "L-BFGS-B", jac=True, options=options).x
            variance = max(squared_error(torch.tensor(vector, device=where)).item() / y.size, 1e-12)
    layers = [layer.numpy() for layer in unpacked(torch.tensor(vector))]
    weights, biases = [layer[:-1].T for layer in layers], [layer[-1] for layer in layers]
    weights[0] = weights[0] / x_scale
    biases[0] = biases[0] - weights[0] @ x_mean
    weights[-1], biases[-1] = y_scale[:, None] * weights[-1], y_scale * biases[-1] + y_mean
    return Network(weights, biases, activation)
