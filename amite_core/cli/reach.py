"""``amite reach``: whether a plant under its controller meets its requirements."""

import argparse

from ..closed_loop.api import TIMEOUT, reach
from . import pictures, proving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", help="a YAML file with the controller, the plant and the requirements")
    proving.add_network_arguments(parser)
    parser.add_argument(
        "--timeout", type=float, help=f"seconds after which the result so far is given ({TIMEOUT})"
    )
    parser.add_argument("--json", action="store_true", help="print JSON, with the ranges at every step")
    pictures.add_argument(parser, "the tube")


def run(arguments: argparse.Namespace) -> int:
    pictures.check(arguments)
    with proving.watched() as watch:
        result = reach(
            arguments.problem,
            outputs=arguments.output,
            **watch,
            **proving.given(arguments, "timeout", "arithmetic"),
        )
    code = proving.report(result, arguments.json)
    pictures.save(arguments, result)
    return code
