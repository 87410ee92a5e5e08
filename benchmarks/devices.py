"""Proofs about devices on the shared controllers: python -m benchmarks.devices [float32] [words] [--match TEXT]

"float32" proves the deviation on each wide box, as a ratio to the first-order estimate in rounding.md, and checks
that torch's own run stays inside it. "words" finds word lengths for a tolerance of 0.001 on each bench box.
"""

import argparse
import re
import time
from pathlib import Path

import numpy as np
import torch

import amite_core as amite
from amite_core import text
from amite_core.devices.overflow import sample_points
from benchmarks.cases import DEFAULT_FOLDER, Case, load_cases

TOLERANCE = 1e-3
SAMPLES = 20_000


def in_torch(net: amite.Network, x: np.ndarray) -> np.ndarray:
    values = torch.tensor(x, dtype=torch.float32)
    for layer in net.layers:
        weight, bias = (torch.tensor(each, dtype=torch.float32) for each in (layer.matrix, layer.bias))
        values = torch.nn.functional.linear(values, weight, bias)
        values = values if layer.activation is None else getattr(torch, layer.activation.name)(values)
    return values.double().numpy()


def float32_row(case: Case, first_order: float, timeout: float) -> tuple[str, ...]:
    start = time.process_time()
    bound = amite.bound_difference(
        case.net, case.net.with_arithmetic("float32"), case.lower, case.upper, timeout=timeout
    )
    seconds, x = time.process_time() - start, sample_points(case.lower, case.upper, SAMPLES)
    gaps = case.net(x) - in_torch(case.net, x)
    if (gaps < bound.lower).any() or (gaps > bound.upper).any():
        raise amite.ContradictionError(f"{case.name}: torch's run is outside the bound")
    proved = max(-bound.lower[0], bound.upper[0])
    return f"{np.abs(gaps[:, 0]).max():.1e}", f"{proved:.1e}", f"{proved / first_order:.2f}", f"{seconds:.1f}"


def words_row(case: Case, timeout: float) -> tuple[str, ...]:
    start = time.process_time()
    found = amite.find_word_lengths(case.net, case.lower, case.upper, TOLERANCE, timeout=timeout)
    seconds = f"{time.process_time() - start:.1f}"
    if found.device is None:
        return "none", "", "", seconds
    x = sample_points(case.lower, case.upper, SAMPLES // 10)
    seen = np.abs(case.net(x) - found.device(x)).max(axis=0)
    if (seen > found.deviation).any():
        raise amite.ContradictionError(f"{case.name}: the emulator is outside the bound")
    widths = " ".join(str(row["integer"] + row["fraction"]) for row in found.layers)
    return widths, f"{seen.max():.1e}", "yes" if found.minimal else "no", seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["float32", "words"])
    parser.add_argument("--match", default="", help="a regular expression for the networks' names")
    parser.add_argument("--timeout", type=float, default=10)
    parser.add_argument("--folder", type=Path, default=DEFAULT_FOLDER)
    arguments = parser.parse_args()
    cases = {case.name: case for case in load_cases(arguments.folder)}
    table = re.findall(
        r"^\| (\w+) \| \S+ \| (\d\S+) \|", (arguments.folder / "rounding.md").read_text(), re.MULTILINE
    )
    estimates = {name: float(value) for name, value in table if re.search(arguments.match, name)}
    if "float32" in arguments.parts:
        rows = [
            (name, *float32_row(cases[f"{name}_wide"], estimates[name], arguments.timeout))
            for name in estimates
        ]
        print(text.table(("network", "seen in torch", "proved", "over first order", "CPU s"), rows))
    if "words" in arguments.parts:
        rows = [(name, *words_row(cases[f"{name}_bench"], arguments.timeout)) for name in estimates]
        print(text.table(("network", "widths, from the input", "seen", "minimal", "CPU s"), rows))


if __name__ == "__main__":
    main()
