"""What the proving commands share: a network, a search that Ctrl-C ends, and the report."""

import argparse
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import InputError
from ..files import to_json
from ..networks.loading import load_network
from ..networks.network import Network
from . import DONE, UNDECIDED, VIOLATED

SEARCH_OPTIONS = ("rtol", "atol", "timeout", "device")


def add_network_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", nargs="+", metavar="NAME", help="the model's outputs, by name or position from 0"
    )
    parser.add_argument(
        "--arithmetic",
        metavar="TEXT",
        help='how the device computes: float32, float16, bfloat16 or "ap_fixed<16,6>", and any options',
    )


def design(arguments: argparse.Namespace, path: str) -> Network:
    """As the file has it, whatever --arithmetic says."""
    return load_network(path, arguments.output)


def network(arguments: argparse.Namespace, path: str) -> Network:
    net = design(arguments, path)
    return net if arguments.arithmetic is None else net.with_arithmetic(arguments.arithmetic)


def add_tightness_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rtol", type=float, help="relative gap to an attained range at which to stop (0.01)"
    )
    parser.add_argument("--atol", type=float, help="absolute gap at which to stop (1e-9)")


def add_search_arguments(parser: argparse.ArgumentParser, timeout: float = 10) -> None:
    parser.add_argument(
        "--timeout", type=float, help=f"seconds after which the result so far is given ({timeout})"
    )
    parser.add_argument("--device", help="cpu (default) or cuda")
    parser.add_argument("--json", action="store_true", help="print JSON")


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The options that were typed, so that the library's defaults stand for the rest."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


@contextmanager
def watched() -> Iterator[dict[str, Any]]:
    """A search's ``stop`` and ``progress``. The first Ctrl-C asks it to stop; a second one ends the command."""
    asked = threading.Event()

    def ask(*_: object) -> None:
        asked.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, ask)
    show = _show_progress if sys.stderr.isatty() else None
    try:
        yield {"stop": asked.is_set, "progress": show}
    finally:
        if show:
            show("")
        signal.signal(signal.SIGINT, before)


def _show_progress(line: str) -> None:
    print(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K", end="", file=sys.stderr, flush=True)


def report(result: Any, as_json: bool) -> int:
    print(to_json(result.to_dict()).rstrip() if as_json else result)
    if result.verdict in ("violated", "different"):
        return VIOLATED
    return UNDECIDED if result.verdict in ("undecided", "inconclusive") else DONE


def refuse(arguments: argparse.Namespace, names: tuple[str, ...], subject: str) -> None:
    for name in given(arguments, *names):
        raise InputError(f"--{name.replace('_', '-')} does not apply to {subject}; leave it out")
