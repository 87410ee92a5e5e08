"""What ``amite bound`` and ``amite compare`` share: a box, a search that Ctrl-C ends, and the report."""

import argparse
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import InputError
from ..files import to_json
from . import DONE, UNDECIDED, VIOLATED

SEARCH_OPTIONS = ("rtol", "atol", "timeout", "device")


def add_arguments(parser: argparse.ArgumentParser, box_required: bool) -> None:
    for end in ("lower", "upper"):
        parser.add_argument(
            f"--{end}",
            type=float,
            nargs="+",
            required=box_required,
            metavar="X",
            help=f"{end} end of each input",
        )
    parser.add_argument(
        "--rtol", type=float, help="relative gap to an attained range at which to stop (0.01)"
    )
    parser.add_argument("--atol", type=float, help="absolute gap at which to stop (1e-9)")
    parser.add_argument("--timeout", type=float, help="seconds after which the bound so far is given (10)")
    parser.add_argument("--device", help="cpu (default) or cuda")
    parser.add_argument("--json", action="store_true", help="print JSON")


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The options that were typed, so that the library's defaults stand for the rest."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


@contextmanager
def stop_on_interrupt() -> Iterator[Callable[[], bool]]:
    """The first Ctrl-C asks the search to stop; a second one ends the command."""
    asked = threading.Event()

    def ask(*_: object) -> None:
        asked.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, ask)
    try:
        yield asked.is_set
    finally:
        signal.signal(signal.SIGINT, before)


def report(result: Any, as_json: bool) -> int:
    print(to_json(result.to_dict()).rstrip() if as_json else result)
    if result.verdict in ("violated", "different"):
        return VIOLATED
    return UNDECIDED if result.verdict in ("undecided", "inconclusive") else DONE


def refuse(arguments: argparse.Namespace, names: tuple[str, ...], subject: str) -> None:
    for name in given(arguments, *names):
        raise InputError(f"--{name.replace('_', '-')} does not apply to {subject}; leave it out")
