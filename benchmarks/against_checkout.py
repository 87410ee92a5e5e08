"""This engine and another checkout's, turn about: their time to prove ranges to 1%, and their pace on long searches.

    python -m benchmarks.against_checkout OTHER_CHECKOUT

The networks are handed over as .npz weights, which every release reads. A time under a second is the best of five.
A long search is on a box too large to finish, for 10 s; both run in processes that have answered before.
``sooner`` is how many times sooner this engine reached the width that the other ended with.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import amite_core as amite

from .cases import load_cases
from .policies import POLICIES

WORKER = """
import json, sys
import amite_core as amite
for line in sys.stdin:
    path, lower, upper = json.loads(line)
    net, runs = amite.load_network(path), []
    while len(runs) < 5 and sum(run.seconds for run in runs) < 1:
        runs.append(amite.bound_range(net, lower, upper))
    best = min(runs, key=lambda run: run.seconds)
    course = zip(best.history["seconds"].tolist(), (best.history["upper"] - best.history["lower"]).sum(axis=1).tolist())
    print(json.dumps([best.seconds, best.boxes, best.converged, list(course)]), flush=True)
"""
FIELDS = ("seconds", "boxes", "converged", "course")
# The tanh policies of 64 × 64 neurons on which every release converges.
TANH_POLICIES = ("godot_flyby", "godot_12")
# A case's network, and the radius about zero of each box for a long search. ACAS Xu's inputs span about ±0.5.
LONG = {"acasxu_1_1_relu_wide": (0.2, 0.5), "godot_flyby_0.3": (1.0, 2.0)}

Problem = tuple[str, str, amite.Network, list[float], list[float]]


def save(net: amite.Network, path: Path) -> None:
    arrays = {f"weight_{index}": layer.matrix for index, layer in enumerate(net.layers)}
    arrays |= {f"bias_{index}": layer.bias for index, layer in enumerate(net.layers)}
    names = [layer.activation.name if layer.activation else "linear" for layer in net.layers]
    np.savez(path, activations=names, **arrays)


def problems() -> list[Problem]:
    found = [
        ("earlier", each.name, each.net, each.lower.tolist(), each.upper.tolist()) for each in load_cases()
    ]
    for case in json.loads((POLICIES / "cases.json").read_text()):
        if case["name"].startswith(TANH_POLICIES):
            net = amite.load_network(POLICIES / case["file"], outputs=case["output"])
            found.append(("policy", case["name"], net, case["lower"], case["upper"]))
    return found + [
        ("long", f"{name.rpartition('_')[0]} ±{radius}", net, [-radius] * net.inputs, [radius] * net.inputs)
        for _, name, net, *_ in found
        for radius in LONG.get(name, ())
    ]


def start_worker(checkout: Path, scratch: str) -> subprocess.Popen:
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=scratch, env=environment, text=True, **pipes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the root of another checkout")
    other, rows = parser.parse_args().other, []
    with (
        tempfile.TemporaryDirectory() as scratch,
        start_worker(Path(__file__).parents[1], scratch) as ours,
        start_worker(other, scratch) as theirs,
    ):
        for kind, name, net, lower, upper in problems():
            save(net, Path(scratch) / "net.npz")
            row = {"kind": kind, "case": name}
            for prefix, worker in (("", ours), ("other_", theirs)):
                print(json.dumps(["net.npz", lower, upper]), file=worker.stdin, flush=True)
                answer = json.loads(worker.stdout.readline())
                row |= {prefix + field: value for field, value in zip(FIELDS, answer, strict=True)}
            course, width = row.pop("course"), row.pop("other_course")[-1][1]
            if kind == "long":
                as_tight = min((seconds for seconds, reached in course if reached <= width), default=np.inf)
                row |= {"width_ratio": course[-1][1] / width, "sooner": row["other_seconds"] / as_tight}
            rows.append(row)
    table = (
        pd.DataFrame(rows)
        .eval("speedup = other_seconds / seconds")
        .eval("box_rate = speedup * boxes / other_boxes")
    )
    print(
        table[(table.kind != "earlier") | (table.other_seconds > 0.1)].to_string(
            index=False, float_format="%.3g"
        )
    )
    earlier = table[table.kind == "earlier"]
    print(
        f"\nThe {len(earlier)} earlier cases: {earlier.converged.sum()} converge, in {earlier.seconds.sum():.2f} s against "
        f"{earlier.other_seconds.sum():.2f} s; geometric mean of the speed-ups {np.exp(np.log(earlier.speedup).mean()):.2f}; "
        f"median of the time added {1000 * (earlier.seconds - earlier.other_seconds).median():.1f} ms"
    )


if __name__ == "__main__":
    main()
