"""``amite compare``: a design against measurements, or against a second network."""

import argparse
import sys
import zipfile
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..network import Network
from ..readers import MODEL_SUFFIXES, load_network
from . import proving

_FILE_OPTIONS = ("input_columns", "output_columns", "sheet", "decimal")
_TEST_OPTIONS = ("method", "false_alarm_rate", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", help="the network as designed")
    parser.add_argument("other", help="measurements (CSV, TSV, .xlsx, .npz), or a second network with a box")
    parser.add_argument(
        "--tolerance",
        type=float,
        nargs="+",
        metavar="T",
        help="allowed deviation, for all outputs or each: RMS for measurements, worst case for a network",
    )
    proving.add_arguments(parser, box_required=False)
    measured = parser.add_argument_group("for measurements")
    measured.add_argument("--method", choices=("residual", "paper"), help="the test (residual)")
    measured.add_argument(
        "--false-alarm-rate", type=float, help="chance of calling a good device different (0.01)"
    )
    measured.add_argument("--seed", type=int, help="of the test's random choices (0)")
    measured.add_argument("--input-columns", nargs="+", metavar="COLUMN", help="by name, or by number from 1")
    measured.add_argument(
        "--output-columns", nargs="+", metavar="COLUMN", help="by name, or by number from 1"
    )
    measured.add_argument("--sheet", help="of a workbook, by name or by number from 1")
    measured.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")


def run(arguments: argparse.Namespace) -> int:
    design = load_network(arguments.design)
    if arguments.tolerance and len(arguments.tolerance) == 1:
        arguments.tolerance = arguments.tolerance[0]
    compare = _with_network if _is_network(Path(arguments.other)) else _with_measurements
    return proving.report(compare(design, arguments), arguments.json)


def _with_network(design: Network, arguments: argparse.Namespace) -> Any:
    from ..bounding.api import bound_difference

    _refuse(arguments, _FILE_OPTIONS + _TEST_OPTIONS, "a second network")
    other = load_network(arguments.other)
    if arguments.lower is None or arguments.upper is None:
        raise InputError("two networks are compared over a box; give --lower and --upper")
    options = proving.given(arguments, "tolerance", *proving.SEARCH_OPTIONS)
    with proving.stop_on_interrupt() as stop:
        return bound_difference(design, other, arguments.lower, arguments.upper, stop=stop, **options)


def _with_measurements(design: Network, arguments: argparse.Namespace) -> Any:
    from ..equivalence.check import check_equivalence
    from ..readers.measurements import read_measurements

    _refuse(arguments, proving.SEARCH_OPTIONS, "measurements")
    options = proving.given(arguments, *_FILE_OPTIONS)
    x, y, columns = read_measurements(arguments.other, design.inputs, design.outputs, **options)
    options = proving.given(arguments, "tolerance", "lower", "upper", *_TEST_OPTIONS)
    result = check_equivalence(design, x, y, **options)
    # Columns in another order read without error, so say which were taken. stdout stays the result alone.
    inputs, outputs = (
        ", ".join(map(str, part)) for part in (columns[: design.inputs], columns[design.inputs :])
    )
    print(f"Input columns: {inputs}. Output columns: {outputs}.", file=sys.stderr)
    return result


def _is_network(path: Path) -> bool:
    """Model formats that are refused count too, as the network reader says how to export them."""
    if path.suffix.lower() == ".npz" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return any(name.startswith("weight") for name in archive.namelist())
    return path.suffix.lower() in MODEL_SUFFIXES


def _refuse(arguments: argparse.Namespace, names: tuple[str, ...], subject: str) -> None:
    for name in proving.given(arguments, *names):
        raise InputError(f"--{name.replace('_', '-')} does not apply to {subject}; leave it out")
