"""Ranges of deployed policies with many inputs, with the defaults, against recorded alpha-CROWN and attained values.

python -m benchmarks.policies [FOLDER] [--match PART] [--timeout SECONDS]
"""

import argparse
import json
from pathlib import Path

import numpy as np

import amite_core as amite
from amite_core import text

from .cases import DEFAULT_FOLDER

POLICIES = DEFAULT_FOLDER.with_name("policies")
# One reference was found with its normalisation folded into a layer.
REFERENCE_ROUNDING = 1e-9


def measure(folder: Path, case: dict, timeout: float) -> tuple[object, ...]:
    net = amite.load_network(folder / case["file"], outputs=case["output"])
    bound = amite.bound_range(net, case["lower"], case["upper"], timeout=timeout)
    low, high = (np.array(case["attained"][end]) for end in ("lower", "upper"))
    if (bound.lower > low + REFERENCE_ROUNDING).any() or (bound.upper < high - REFERENCE_ROUNDING).any():
        raise AssertionError(f"{case['name']}: the bound misses a value that was attained")
    width, peer = bound.upper - bound.lower, case["peers"]["alpha_crown"]
    ratios = (
        (width / (high - low)).max(),
        (width / np.subtract(peer["upper"], peer["lower"])).max(),
        ((bound.attained_upper - bound.attained_lower) / (high - low)).min(),
    )
    return (
        case["name"],
        net.inputs,
        *(f"{each:.3f}" for each in ratios),
        bound.converged,
        f"{bound.seconds:.2g}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", nargs="?", type=Path, default=POLICIES, help="holds cases.json and its files"
    )
    parser.add_argument("--match", default="", help="a part of the cases' names")
    parser.add_argument("--timeout", type=float, default=10, help="for each case")
    arguments = parser.parse_args()
    cases = json.loads((arguments.folder / "cases.json").read_text())
    header = ("case", "inputs", "over attained", "over alpha-CROWN", "own attained", "converged", "seconds")
    chosen = [case for case in cases if arguments.match in case["name"]]
    print(text.table(header, [measure(arguments.folder, case, arguments.timeout) for case in chosen]))


if __name__ == "__main__":
    main()
