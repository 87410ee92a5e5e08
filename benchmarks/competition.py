"""Verdicts and times on the instances of VNN-COMP, with each counterexample replayed in onnxruntime.

    python -m benchmarks.competition [FOLDER] [--family NAME ...] [--every N] [--timeout SECONDS] [--csv FILE]

``seconds`` is the whole call of ``verify``: reading the property, the search, and confirming a counterexample.
Reading the network is timed apart. The exit code is 1 if a verdict differs from the recorded one.
"""

import argparse
import csv
import gzip
import io
import sys
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

from amite_core import text
from amite_core.errors import AmiteError
from amite_core.files import write_text
from amite_core.networks.loading import load_network
from amite_core.requirements.api import verify
from amite_core.requirements.instances import Instance, read_instances

DEFAULT_FOLDER = Path(__file__).resolve().parents[2] / "shared" / "competition"
VERDICTS = {"unsat": "holds", "sat": "violated"}


def add_sample_arguments(parser: argparse.ArgumentParser, every: int, timeout: float) -> None:
    parser.add_argument("folder", nargs="?", type=Path, default=DEFAULT_FOLDER, help="holds instances.csv")
    parser.add_argument("--family", nargs="+", default=[""], help="families whose names start so")
    parser.add_argument("--without", nargs="+", default=[], help="families to leave out")
    parser.add_argument(
        "--match", default="", help="instances with this in their network's or property's path"
    )
    parser.add_argument(
        "--every", type=int, default=every, help=f"each family's every N-th instance ({every})"
    )
    parser.add_argument("--timeout", type=float, default=timeout, help=f"cap on each timeout ({timeout})")
    parser.add_argument("--csv", type=Path)


def sample(arguments: argparse.Namespace) -> list[Instance]:
    families = defaultdict(list)
    for instance in read_instances(arguments.folder / "instances.csv"):
        name, paths = family_of(instance), f"{instance.network} {instance.requirement}"
        chosen = name.startswith(tuple(arguments.family)) and not name.startswith(tuple(arguments.without))
        if chosen and arguments.match in paths:
            families[name].append(instance)
    if not families:
        sys.exit("no instance matches")
    return [instance for members in families.values() for instance in members[:: arguments.every]]


def family_of(instance: Instance) -> str:
    return instance.columns.get("family", instance.network.parent.parent.name)


def described(instance: Instance) -> dict[str, Any]:
    return {
        "family": family_of(instance),
        "network": instance.network.name,
        "property": instance.requirement.name,
        "recorded": VERDICTS.get(instance.columns.get("verdict", ""), "unknown"),
    }


def disagree(first: str, second: str) -> bool:
    return {first, second} == set(VERDICTS.values())


def write_rows(path: Path | None, rows: list[dict[str, Any]]) -> None:
    if path is not None:
        writer = csv.DictWriter(stream := io.StringIO(), list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        write_text(path, stream.getvalue())


def contents(path: Path) -> bytes:
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def replays(network: Path, requirement: Path, point: np.ndarray) -> bool:
    """Whether the point and onnxruntime's outputs meet a VNN-LIB 1.0 file, which is read here independently."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    session = onnxruntime.InferenceSession(contents(network), options)
    (given,) = session.get_inputs()
    shape = [size if isinstance(size, int) else 1 for size in given.shape]
    kind = np.float64 if given.type == "tensor(double)" else np.float32
    outputs = np.concatenate(
        [each.ravel() for each in session.run(None, {given.name: point.astype(kind).reshape(shape)})]
    )
    values = {
        f"{name}_{i}": value
        for name, row in (("X", point), ("Y", outputs))
        for i, value in enumerate(row.tolist())
    }
    lines = [line.partition(";")[0] for line in contents(requirement).decode().splitlines()]
    stack: list[list[Any]] = [[]]
    for word in " ".join(lines).replace("(", " ( ").replace(")", " ) ").split():
        if word == "(":
            stack.append([])
        elif word == ")":
            head, *operands = stack.pop()
            stack[-1].append(True if head == "declare-const" else _OPERATIONS[head](*operands))
        else:
            stack[-1].append(
                values.get(word, word) if word[0].isalpha() or word in _OPERATIONS else float(word)
            )
    return all(stack[0])


_OPERATIONS = {
    "assert": bool,
    "and": lambda *parts: all(parts),
    "or": lambda *parts: any(parts),
    "<=": lambda left, right: left <= right,
    ">=": lambda left, right: left >= right,
    "+": lambda *parts: sum(parts),
    "-": lambda first, *rest: first - sum(rest) if rest else -first,
    "*": lambda *parts: np.prod(parts),
}


def measure(instance: Instance, cap: float) -> dict[str, Any]:
    row = described(instance) | {"verdict": "error", "status": "", "wrong": False, "replayed": ""}
    row |= {"boxes": 0, "seconds": 0.0, "cpu_seconds": 0.0, "reading_seconds": 0.0}
    try:
        start = time.perf_counter()
        network = load_network(instance.network)
        row["reading_seconds"], cpu = round(time.perf_counter() - start, 3), time.process_time()
        result = verify(network, instance.requirement, timeout=min(cap, instance.timeout or cap))
    except AmiteError as error:
        return row | {"status": f"{type(error).__name__}: {error}"}
    row |= {
        "verdict": result.verdict,
        "status": result.status,
        "wrong": disagree(result.verdict, row["recorded"]),
    }
    row |= {
        "boxes": result.boxes,
        "seconds": round(result.seconds, 3),
        "cpu_seconds": round(time.process_time() - cpu, 3),
    }
    if result.counterexample is not None:
        row["replayed"] = replays(instance.network, instance.requirement, result.counterexample)
    return row


def summary(rows: list[dict[str, Any]]) -> str:
    lines = []
    for name in [*dict.fromkeys(row["family"] for row in rows), "all"]:
        members = [row for row in rows if name in (row["family"], "all")]
        verdicts = [row["verdict"] for row in members]
        times = [row["seconds"] for row in members if row["verdict"] in VERDICTS.values()]
        lines.append(
            [
                *(name, len(members), len(times), verdicts.count("undecided"), verdicts.count("error")),
                sum(row["wrong"] for row in members),
                f"{sum(row['replayed'] is True for row in members)} of {verdicts.count('violated')}",
                *(f"{sum(row[each] for row in members):.2f}" for each in ("seconds", "cpu_seconds")),
                f"{max(times, default=0):.2f}",
            ]
        )
    counts = ("family", "instances", "decided", "undecided", "errors", "wrong", "replayed")
    return text.table((*counts, "seconds", "CPU seconds", "slowest decided"), lines)


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_sample_arguments(parser, every=1, timeout=30)
    arguments, rows = parser.parse_args(words), []
    for instance in sample(arguments):
        rows.append(row := measure(instance, arguments.timeout))
        remarks = ["WRONG"] * row["wrong"] + ["NOT REPLAYED"] * (row["replayed"] is False)
        print(
            f"{row['verdict']:9} (recorded {row['recorded']:8}) {row['seconds']:7.2f} s {row['boxes']:9,} boxes ",
            *(row["family"], row["network"], row["property"], *remarks, row["status"].removeprefix("done")),
            flush=True,
        )
        write_rows(arguments.csv, rows)
    print(summary(rows))
    return int(any(row["wrong"] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
