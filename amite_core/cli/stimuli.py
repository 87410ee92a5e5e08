"""``amite stimuli``: a test plan as CSV, which ``amite compare`` reads once the measured outputs are added."""

import argparse
import sys
from pathlib import Path

from ..equivalence.plan import plan_stimuli
from ..errors import InputError
from ..files import write_text
from . import DONE, boxes, proving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", nargs="?", help="the network; not needed if the flags list each input")
    parser.add_argument("--points", type=int, help="distinct stimuli (256)")
    parser.add_argument("--repeats", type=int, help="how often each is applied (2)")
    parser.add_argument("--seed", type=int, help="of the points and their order (0)")
    parser.add_argument("-o", "--out", type=Path, metavar="FILE", help="a new CSV file (standard output)")
    proving.add_network_arguments(parser)
    boxes.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.out and arguments.out.suffix.lower() in (".xlsx", ".npz", ".mat", ".parquet", ".gz"):
        raise InputError(f"a plan is written as CSV; name it {arguments.out.stem}.csv")
    if arguments.out and arguments.out.exists():
        raise InputError(
            f"{arguments.out} exists, and may hold measurements; choose another name or remove it"
        )
    inputs = _inputs(arguments)
    x = plan_stimuli(*boxes.box(arguments, inputs), **proving.given(arguments, "points", "repeats", "seed"))
    lines = [
        ",".join(f"x{index}" for index in range(inputs)),
        *(",".join(map(repr, row)) for row in x.tolist()),
    ]
    if arguments.out:
        write_text(arguments.out, "\n".join(lines) + "\n")
    else:
        print(*lines, sep="\n")
    print(
        f"Apply the {len(x):,} rows in this order, add a column for each measured output, and run amite compare.",
        file=sys.stderr,
    )
    return DONE


def _inputs(arguments: argparse.Namespace) -> int:
    if arguments.design is not None:
        return proving.network(arguments, arguments.design).inputs
    if arguments.output:
        raise InputError("--output chooses a design's outputs; to name the plan's file, use --out")
    typed = proving.given(arguments, "lower", "upper", "center", "radius")
    if not typed:
        raise InputError("give the design and a box, or --lower and --upper with a value for each input")
    return max(map(len, typed.values()))
