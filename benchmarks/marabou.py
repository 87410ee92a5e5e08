"""Whole commands side by side: ``amite verify`` and Marabou, on a sample of VNN-COMP's instances.

    python -m benchmarks.marabou [FOLDER] [--marabou COMMAND] [--every N] [--timeout SECONDS] [--csv FILE]

Each time is wall time from start to exit, after one warm-up run of each tool. Both get the same unpacked files and
their default settings, and --timeout in place of the instances' own limits. A run that decides nothing counts as the
whole timeout, so a ratio is a lower bound where Marabou timed out. Instances on which Marabou stops with an error are
listed and left out of the mean.
"""

import argparse
import math
import os
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from amite_core import text

from .competition import VERDICTS, add_sample_arguments, contents, described, disagree, sample, write_rows

# Both tools are stopped this long after their own timeout.
GRACE_SECONDS = 1
# An installed package has its bytecode, so the warm-up run must be allowed to write it.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
ANSWERS = (
    VERDICTS
    | {each: each for each in VERDICTS.values()}
    | dict.fromkeys(("timeout", "undecided"), "undecided")
)


def timed(command: list[str], files: list[Path], timeout: float) -> tuple[str, float]:
    """The verdict that the command printed, and its seconds."""
    words, start = [*command, *map(str, files), "--timeout", str(math.ceil(timeout))], time.perf_counter()
    try:
        done = subprocess.run(
            words, capture_output=True, text=True, timeout=timeout + GRACE_SECONDS, env=ENVIRONMENT
        )
    except subprocess.TimeoutExpired:
        return "undecided", timeout
    seconds = time.perf_counter() - start
    starts = (line.partition(" ")[0].lower() for line in done.stdout.splitlines())
    verdict = next((ANSWERS[word] for word in starts if word in ANSWERS), "error")
    return verdict, seconds if verdict in VERDICTS.values() else timeout


def summary(rows: list[dict[str, Any]]) -> str:
    compared, lines = [row for row in rows if row["ratio"] is not None], []
    for name in [*dict.fromkeys(row["family"] for row in compared), "all"] if compared else []:
        members = [row for row in compared if name in (row["family"], "all")]
        decided = (sum(row[tool] in VERDICTS.values() for row in members) for tool in ("amite", "marabou"))
        means = (
            f"{statistics.geometric_mean(row[column] for row in members):.2f}"
            for column in ("amite_seconds", "marabou_seconds", "ratio")
        )
        lines.append([name, len(members), *decided, *means])
    header = ("family", "instances", "amite decided", "Marabou decided", "amite s", "Marabou s", "ratio")
    return (
        f"{text.table(header, lines)}\nTimes and ratios are geometric means. Marabou failed on "
        f"{len(rows) - len(compared)} of {len(rows)} instances. "
        f"The tools disagree on {sum(disagree(row['amite'], row['marabou']) for row in rows)}."
    )


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_sample_arguments(parser, every=40, timeout=20)
    parser.add_argument(
        "--marabou",
        default=shlex.join([sys.executable, "-m", "maraboupy"]),
        help="its command, with any flags",
    )
    arguments, rows = parser.parse_args(words), []
    ours, peer = (
        [sys.executable, "-m", "amite_core", "verify"],
        [*shlex.split(arguments.marabou), "--verbosity", "0"],
    )
    if not shutil.which(peer[0]) or subprocess.run([*peer, "--version"], capture_output=True).returncode:
        sys.exit("Marabou does not start; pip install maraboupy, or give --marabou PATH/bin/Marabou")
    for instance in sample(arguments):
        with tempfile.TemporaryDirectory() as folder:
            files = [Path(folder) / "network.onnx", Path(folder) / "property.vnnlib"]
            for file, source in zip(files, (instance.network, instance.requirement), strict=True):
                file.write_bytes(contents(source))
            if not rows:
                timed(ours, files, 1)
            theirs, their_seconds = timed(peer, files, arguments.timeout)
            mine, my_seconds = (
                ("not run", None) if theirs == "error" else timed(ours, files, arguments.timeout)
            )
        row = described(instance) | {"amite": mine, "marabou": theirs}
        row |= {"amite_seconds": my_seconds, "marabou_seconds": my_seconds and their_seconds}
        rows.append(row | {"ratio": my_seconds and their_seconds / my_seconds})
        print(
            *(
                f"{name}={each:.2f}" if isinstance(each, float) else f"{name}={each}"
                for name, each in rows[-1].items()
            ),
            flush=True,
        )
        write_rows(arguments.csv, rows)
    print(summary(rows))
    return int(any(disagree(row["amite"], row["recorded"]) for row in rows))


if __name__ == "__main__":
    sys.exit(main())
