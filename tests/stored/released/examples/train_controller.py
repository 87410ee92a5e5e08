"""Train the example controller from a seed: ``python examples/train_controller.py [OUTPUT.onnx]``.

It holds a pendulum upright. Its inputs are the angle (rad) and the angular rate (rad/s), and its output is a
torque (N·m). It imitates a law that cancels gravity and saturates at 2 N·m, but nothing makes it obey that limit.
"""

import sys
from pathlib import Path

import torch

from amite_core.files import atomic_path

SEED = 0


def control_law(state: torch.Tensor) -> torch.Tensor:
    angle, rate = state[:, :1], state[:, 1:]
    return torch.clamp(-1.5 * torch.sin(angle) - angle - 0.8 * rate, -2, 2)


def train() -> torch.nn.Module:
    torch.manual_seed(SEED)
    linear, tanh = torch.nn.Linear, torch.nn.Tanh
    model = torch.nn.Sequential(linear(2, 16), tanh(), linear(16, 16), tanh(), linear(16, 1))
    states = 2 * torch.rand(1024, 2) - 1
    optimiser = torch.optim.Adam(model.parameters(), lr=0.01)
    for _ in range(1500):
        optimiser.zero_grad()
        torch.nn.functional.mse_loss(model(states), control_law(states)).backward()
        optimiser.step()
    return model.eval()


if __name__ == "__main__":
    target = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("controller.onnx")
    with atomic_path(target) as scratch:
        torch.onnx.export(train(), (torch.zeros(1, 2),), scratch, dynamo=False)
