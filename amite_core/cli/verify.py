"""``amite verify``: one requirement, or a list of instances."""

import argparse
import os
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import text
from ..errors import AmiteError, ContradictionError, InputError
from ..files import to_json, write_text
from ..networks.loading import MODEL_SUFFIXES
from ..requirements.api import verify
from ..requirements.instances import Instance, read_instances
from ..requirements.result import Verification
from . import BAD_INPUT, DONE, FAILED, UNDECIDED, VIOLATED, boxes, proving

_TIMEOUT = 60
# The first of these that any instance of a list has gives the exit code.
_EXIT_CODES = {
    "failed": FAILED,
    "error": BAD_INPUT,
    "violated": VIOLATED,
    "undecided": UNDECIDED,
    "holds": DONE,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "network", help="the network; or alone, a CSV list of networks, VNN-LIB files and timeouts"
    )
    # With nargs="?", argparse would not look for it after a flag.
    parser.add_argument(
        "requirement", help='a VNN-LIB file, or text such as "y0 - y1 >= 0.5"'
    ).required = False
    parser.add_argument(
        "--result",
        metavar="FILE",
        help="write VNN-COMP's result file; for a list, a folder with one for each row",
    )
    proving.add_network_arguments(parser)
    boxes.add_arguments(parser)
    proving.add_search_arguments(parser, _TIMEOUT)


def run(arguments: argparse.Namespace) -> int:
    if arguments.requirement is None:
        return _run_list(arguments)
    _reset(arguments.result, arguments.network, arguments.requirement)
    with proving.watched() as watch:
        result = _verify(
            arguments, arguments.network, arguments.requirement, arguments.timeout, arguments.result, watch
        )
    return proving.report(result, arguments.json)


def _verify(
    arguments: argparse.Namespace,
    network: str | Path,
    requirement: str | Path,
    timeout: float | None,
    result_file: str | Path | None,
    watch: dict[str, Any],
) -> Verification:
    net = proving.network(arguments, str(network))
    lower, upper = boxes.box(arguments, net.inputs) if boxes.is_given(arguments) else (None, None)
    seconds = _TIMEOUT if timeout is None else timeout
    result = verify(
        net, requirement, lower, upper, timeout=seconds, **watch, **proving.given(arguments, "device")
    )
    if result_file is not None:
        write_text(result_file, result.to_competition())
    return result


def _reset(result_file: str | Path | None, *inputs: str | Path) -> None:
    """Whatever ends the command, an earlier run's verdict is not left to be taken for this one's."""
    if result_file is None:
        return
    path = Path(result_file)
    is_input = os.path.realpath(path) in map(os.path.realpath, inputs)
    if is_input or path.is_dir() or {".vnnlib", ".npz", *MODEL_SUFFIXES} & set(path.suffixes):
        raise InputError(f"--result would overwrite {path}; name a file such as result.txt")
    write_text(path, "error\n")


def _result_file(arguments: argparse.Namespace, number: int) -> Path | None:
    return None if arguments.result is None else Path(arguments.result) / f"{number}.txt"


def _run_list(arguments: argparse.Namespace) -> int:
    if not {".csv", ".tsv", ".txt"} & set(Path(arguments.network.lower()).suffixes):
        raise InputError('give a requirement after the network: a VNN-LIB file, or text such as "y0 >= 0"')
    instances, rows = read_instances(arguments.network), []
    for number, instance in enumerate(instances, 1):
        _reset(_result_file(arguments, number), instance.network, instance.requirement)
    with proving.watched() as watch:
        for number, instance in enumerate(instances, 1):
            show = _numbered(watch["progress"], f"{number} of {len(instances)}, {instance.requirement.name}")
            rows.append(_row(arguments, number, instance, watch | {"progress": show}))
    print(to_json(rows).rstrip() if arguments.json else _table(rows))
    return next(code for name, code in _EXIT_CODES.items() if any(row["verdict"] == name for row in rows))


def _numbered(show: Callable[[str], None] | None, title: str) -> Callable[[str], None] | None:
    if show is None:
        return None
    show(title)
    return lambda line: show(f"{title}: {line}")


def _row(
    arguments: argparse.Namespace, number: int, instance: Instance, watch: dict[str, Any]
) -> dict[str, Any]:
    """A bad instance costs its own row and no more."""
    row = {"row": number, "network": instance.columns["onnx"], "requirement": instance.columns["vnnlib"]}
    if watch["stop"]():
        return row | {"verdict": "undecided", "status": "interrupted", "seconds": 0.0}
    timeout = min((each for each in (instance.timeout, arguments.timeout) if each is not None), default=None)
    result_file, start = _result_file(arguments, number), time.perf_counter()
    try:
        found = _verify(
            arguments, instance.network, instance.requirement, timeout, result_file, watch
        ).to_dict()
    except AmiteError as error:
        found = {
            "verdict": "failed" if isinstance(error, ContradictionError) else "error",
            "notes": [str(error)],
        }
    return row | found | {"seconds": time.perf_counter() - start}


def _table(rows: list[dict[str, Any]]) -> str:
    header = ("row", "network", "requirement", "verdict", "seconds")
    table = text.table(
        header, [[*(row[name] for name in header[:-1]), f"{row['seconds']:.2f}"] for row in rows]
    )
    counts = ", ".join(
        f"{count} {name}" for name, count in Counter(row["verdict"] for row in rows).most_common()
    )
    arithmetic = next((f", for {row['arithmetic']} arithmetic" for row in rows if "arithmetic" in row), "")
    notes = [f"Row {row['row']}: {note}" for row in rows for note in row.get("notes", ())]
    return "\n".join(
        [table, f"{counts}, in {sum(row['seconds'] for row in rows):.1f} s{arithmetic}.", *notes]
    )
