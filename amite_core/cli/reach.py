"""``amite reach``: whether a plant under its controller meets its requirements."""

import argparse
from pathlib import Path

from .. import checks
from ..closed_loop.api import TIMEOUT, reach
from ..files import atomic_path
from . import proving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", help="a YAML file with the controller, the plant and the requirements")
    proving.add_network_arguments(parser)
    parser.add_argument(
        "--timeout", type=float, help=f"seconds after which the result so far is given ({TIMEOUT})"
    )
    parser.add_argument("--json", action="store_true", help="print JSON, with the ranges at every step")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the tube, as .png, .pdf or .svg")


def run(arguments: argparse.Namespace) -> int:
    if arguments.plot:
        checks.choice("kind of picture", arguments.plot.suffix.lower(), (".png", ".pdf", ".svg"))
    with proving.watched() as watch:
        result = reach(
            arguments.problem,
            outputs=arguments.output,
            **watch,
            **proving.given(arguments, "timeout", "arithmetic"),
        )
    code = proving.report(result, arguments.json)
    if arguments.plot:
        with atomic_path(arguments.plot) as scratch:
            result.plot().savefig(scratch)
    return code
