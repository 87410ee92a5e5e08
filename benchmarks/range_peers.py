"""Soundness, tightness and time to 1% on the reference cases, against CROWN with the same bisection.

    python -m benchmarks.range_peers [FOLDER] [--csv FILE]

Both sides get the same search, threads and timeout, and a warm-up call. A time under a second is the best of three.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

import amite_core as amite
from amite_core.bounding.clock import Clock
from amite_core.bounding.problem import Problem
from amite_core.bounding.ranges import prove_range
from amite_core.files import write_text

from .cases import DEFAULT_FOLDER, Case, load_cases
from .crown import CrownBounder

# The recorded attained values are float64 evaluations.
REFERENCE_ROUNDING = 1e-13


def best_time(bound: Callable[[float], amite.RangeBound], timeout: float) -> amite.RangeBound:
    bound(0.05)
    results = [bound(timeout)]
    if results[0].seconds < 1:
        results += [bound(timeout), bound(timeout)]
    return min(results, key=lambda result: result.seconds)


def measure(case: Case, timeout: float) -> dict[str, object]:
    crown = CrownBounder(case.net)
    ours = best_time(
        lambda limit: amite.bound_range(case.net, case.lower, case.upper, timeout=limit), timeout
    )
    peer = best_time(
        lambda limit: prove_range(Problem(case.net, case.lower, case.upper, Clock(limit)), crown),
        timeout,
    )
    row: dict[str, object] = {"case": case.name, "kind": case.kind}
    for prefix, found in (("", ours), ("crown_", peer)):
        below = found.lower <= case.attained_lower + REFERENCE_ROUNDING
        above = found.upper >= case.attained_upper - REFERENCE_ROUNDING
        values = {
            "sound": (below & above).all(),
            "converged": found.converged,
            "boxes": found.boxes,
            "seconds": found.seconds,
        }
        row |= {prefix + name: value for name, value in values.items()}
    width = ours.upper - ours.lower
    return row | {
        "over_best_recorded": (width / case.best_peer_width).max(),
        "over_attained": (width / (ours.attained_upper - ours.attained_lower)).max(),
        "speedup": peer.seconds / ours.seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", nargs="?", type=Path, default=DEFAULT_FOLDER, help="holds cases.json and its networks"
    )
    parser.add_argument("--timeout", type=float, default=10)
    parser.add_argument("--csv", type=Path, help="where to write every case's row")
    arguments = parser.parse_args()
    if not (arguments.folder / "cases.json").is_file():
        parser.error(
            f"{arguments.folder} has no cases.json; docs/benchmarks.md says where the cases come from"
        )
    rows = pd.DataFrame([measure(case, arguments.timeout) for case in tqdm(load_cases(arguments.folder))])
    if arguments.csv:
        write_text(arguments.csv, rows.to_csv(index=False, float_format="%.4g"))
    counts = rows.groupby("kind")[["sound", "converged", "crown_sound", "crown_converged"]].sum()
    print(counts.assign(cases=rows.groupby("kind").size()))
    print(f"\nWidest against the best recorded peer: {rows.over_best_recorded.max():.4f} times")
    both = rows[rows.converged & rows.crown_converged]
    for kind, group in (("all", both), *both.groupby("kind")):
        print(
            f"Speed-up on the {len(group)} cases that both finish ({kind}): {np.exp(np.log(group.speedup).mean()):.1f}"
        )
    lost = ~rows.converged | (rows.crown_converged & (rows.speedup < 1)) | (rows.over_best_recorded > 1.01)
    print("\nNot converged, slower than CROWN, or over 1% wider than a recorded peer:")
    print(rows[lost].to_string(index=False) if lost.any() else "none")


if __name__ == "__main__":
    main()
