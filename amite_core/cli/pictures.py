"""The ``--plot`` flag."""

import argparse
from pathlib import Path
from typing import Any

from .. import checks
from ..files import atomic_path


def add_argument(parser: Any, subject: str) -> None:
    parser.add_argument("--plot", type=Path, metavar="FILE", help=f"save {subject} as PNG, PDF or SVG")


def save(arguments: argparse.Namespace, result: Any) -> None:
    if arguments.plot:
        with atomic_path(arguments.plot) as scratch:
            result.plot().savefig(scratch, dpi=150)


def check(arguments: argparse.Namespace) -> None:
    """Before any work is done."""
    if arguments.plot:
        checks.choice("plot file ending", arguments.plot.suffix.lower(), (".png", ".pdf", ".svg"))
