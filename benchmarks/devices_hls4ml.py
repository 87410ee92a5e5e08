"""The fixed-point emulator against models that hls4ml compiles with g++: python -m benchmarks.devices_hls4ml

Exits with 1 unless the outputs with hls4ml's own tables are equal bit for bit, and those with proved word lengths
stay within their proof. The entries of such fine tables depend on the last bit of the C library's tanhf.
"""

import contextlib
import io
import itertools
import sys
import tempfile
from pathlib import Path

import hls4ml
import numpy as np
import torch
from torch import nn

import amite_core as amite
from amite_core import text
from amite_core.networks import matrices

SAMPLES = 10_000
MODULES = {
    "relu": nn.ReLU,
    "tanh": nn.Tanh,
    "sigmoid": nn.Sigmoid,
    "leaky_relu(0.3)": lambda: nn.LeakyReLU(0.3),
}


def compiled(net: amite.Network, device: amite.Network, folder: str):
    """The network in hls4ml, with the device's types and its constants already rounded to them."""
    modules, settings = [], {"x": {"Precision": {"result": str(device._device.input)}}}
    for layer, types in zip(net.layers, device._device.layers, strict=True):
        linear = nn.Linear(layer.inputs, layer.outputs, dtype=torch.float64)
        linear.weight.data = torch.tensor(types.weight(matrices.dense(layer.weight)))
        linear.bias.data = torch.tensor(types.bias(layer.bias))
        kinds = {
            "weight": types.weight,
            "bias": types.bias,
            "accum": types.accumulator,
            "result": types.result,
        }
        settings[f"_{len(modules)}"] = {"Precision": {name: str(kind) for name, kind in kinds.items()}}
        modules.append(linear)
        if layer.activation is not None:
            kinds = {"result": types.activation, "table": types.table, "param": types.weight}
            settings[f"_{len(modules)}"] = {
                "Precision": {name: str(kind) for name, kind in kinds.items()},
                "TableSize": types.table_size,
                "table_t": str(types.table),
            }
            modules.append(MODULES[layer.activation.name]())
    model = nn.Sequential(*modules).eval()
    settings["input_1"] = settings.pop("x")
    with contextlib.redirect_stdout(io.StringIO()):
        config = hls4ml.utils.config_from_pytorch_model(model, (net.inputs,), granularity="model")
        converted = hls4ml.converters.convert_from_pytorch_model(
            model, output_dir=folder, hls_config=config | {"LayerName": settings}, backend="Vitis"
        )
        converted.compile()
    return converted


def main() -> int:
    rng, sizes = np.random.default_rng(0), [3, 12, 12, 12, 12, 2]
    weights = [rng.normal(size=(outputs, inputs)) for inputs, outputs in itertools.pairwise(sizes)]
    mixed = amite.Network(weights, [rng.normal(size=size) for size in sizes[1:]], [*MODULES, None])
    controller = amite.load_network(Path(__file__).parents[1] / "examples" / "controller.onnx")
    words = amite.find_word_lengths(controller, -1, 1, 0.01, timeout=30)
    cases = [
        ("wrapping", mixed, "ap_fixed<16,6>", 20),
        ("saturating", mixed, "ap_fixed<12,3,AP_RND_CONV,AP_SAT>", 4),
        ("words for 0.01", controller, words.arithmetic, 1),
    ]
    rows, failed = [], False
    for name, net, arithmetic, reach in cases:
        device, x = net.with_arithmetic(arithmetic), rng.uniform(-reach, reach, (SAMPLES, net.inputs))
        with tempfile.TemporaryDirectory() as folder:
            theirs = compiled(net, device, folder).predict(x).reshape(SAMPLES, -1)
        unequal, deviation = int((theirs != device(x)).sum()), np.abs(theirs - net(x)).max()
        overflow = amite.check_overflow(device, -reach, reach).place or "none"
        rows.append((name, overflow, theirs.size, unequal, f"{deviation:.2g}"))
        failed |= bool(deviation > words.deviation.max() if net is controller else unequal)
    print(text.table(("model", "overflow", "outputs", "unequal", "from the design"), rows))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
