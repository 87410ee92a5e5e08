"""Verdicts and times on closed-loop problems from ARCH-COMP, ReachNN, POLAR and Verisig.

    python -m benchmarks.closed_loop [FOLDER] [--match TEXT ...] [--timeout SECONDS] [--csv FILE]

``seconds`` is the whole call of ``reach``, reading the files included. ``widening`` is the proved width of the
final states over the simulated one, on the state where that is largest. Published times are from other machines.
The exit code is 1 if a verdict differs from the recorded one, or a proved range misses a simulated state.
"""

import argparse
import json
import statistics
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from amite_core.closed_loop.api import reach

from .competition import disagree, write_rows

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "closed_loop"
# Of the recorded simulations.
ACCURACY = 1e-7


def measure(folder: Path, reference: dict[str, Any], timeout: float) -> dict[str, Any]:
    start, cpu = time.perf_counter(), time.process_time()
    result = reach(folder / f"{reference['name']}.yaml", timeout)
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    low, high = np.array([reference["simulated_final"][name] for name in result.states]).T
    contained = (result.lower[-1] <= low + ACCURACY).all() and (high - ACCURACY <= result.upper[-1]).all()
    widening = (result.upper[-1] - result.lower[-1]) / np.maximum(high - low, 1e-6)
    published = (
        f"{tool} {each['seconds']:.3g} s"
        for tool, each in reference["published"].items()
        if each["verdict"] in ("verified", "falsified")
    )
    return {
        "problem": reference["name"],
        "recorded": reference["verdict"],
        "verdict": result.verdict,
        "wrong": disagree(result.verdict, reference["verdict"]) or not contained,
        "seconds": round(seconds, 3),
        "cpu_seconds": round(cpu, 3),
        "boxes": result.boxes,
        "widening": float(f"{widening.max():.3g}"),
        "published": ", ".join(published),
        "reason": result.reason,
    }


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path, default=DEFAULT_FOLDER, help="holds references.json")
    parser.add_argument("--match", nargs="+", default=[""], help="problems with one of these in their names")
    parser.add_argument("--timeout", type=float, default=200, help="for each problem (200)")
    parser.add_argument("--csv", type=Path)
    arguments, rows = parser.parse_args(words), []
    for reference in json.loads((arguments.folder / "references.json").read_text("utf-8")):
        if any(each in reference["name"] for each in arguments.match):
            rows.append(row := measure(arguments.folder, reference, arguments.timeout))
            print(
                f"{row['problem']:28}{row['verdict']:10}{row['seconds']:7.2f} s {row['boxes']:6,} boxes",
                f" widening {row['widening']:<8g}{'WRONG ' * row['wrong']}({row['published']})",
                *[row["reason"]] * (row["verdict"] == "undecided"),
                flush=True,
            )
            write_rows(arguments.csv, rows)
    if not rows:
        sys.exit("no problem matches")
    medians = [statistics.median(row[name] for row in rows) for name in ("seconds", "cpu_seconds")]
    print(
        f"{sum(row['verdict'] != 'undecided' for row in rows)} of {len(rows)} decided,",
        f"{sum(row['wrong'] for row in rows)} wrong; median of all {medians[0]:.2f} s ({medians[1]:.2f} CPU s)",
    )
    return int(any(row["wrong"] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
