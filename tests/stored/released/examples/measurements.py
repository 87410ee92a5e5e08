"""Simulate a bench test of the example controller: ``python examples/measurements.py [OUTPUT.csv]``.

The device stores the controller's weights in fixed point with 8 fractional bits, and the torque sensor adds
0.01 N·m of noise. Each of 250 states is applied twice, which lets ``amite compare`` tell deviation from noise.
"""

import sys
from pathlib import Path

import numpy as np

import amite_core as amite
from amite_core.files import write_text

SEED = 0
STEP = 2.0**-8
NOISE = 0.01


def measure() -> str:
    layers = amite.load_network(Path(__file__).with_name("controller.onnx")).layers
    device = amite.Network(
        [np.round(layer.matrix / STEP) * STEP for layer in layers],
        [np.round(layer.bias / STEP) * STEP for layer in layers],
        [layer.activation for layer in layers],
    )
    rng = np.random.default_rng(SEED)
    states = np.tile(rng.uniform(-1, 1, (250, 2)).round(4), (2, 1))
    torques = device(states) + rng.normal(0, NOISE, (len(states), 1))
    rows = [",".join(f"{value:.4f}" for value in row) for row in np.hstack([states, torques])]
    return "\n".join(["angle,rate,torque", *rows, ""])


if __name__ == "__main__":
    write_text(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("measurements.csv"), measure())
