"""The half of ``amite compare`` that takes measurements."""

import argparse
import sys
import warnings
from typing import Any

from ..networks.network import Network
from . import pictures, proving

_FILE_OPTIONS = ("input_columns", "output_columns", "sheet", "decimal", "header_row")
_TEST_OPTIONS = ("method", "false_alarm_rate", "seed", "lag", "input_noise", "output_step", "independent")
OPTIONS = (*_FILE_OPTIONS, *_TEST_OPTIONS, "plot")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    measured = parser.add_argument_group("for measurements")
    measured.add_argument("--method", choices=("residual", "paper"), help="the test (residual)")
    measured.add_argument(
        "--false-alarm-rate", type=float, help="chance of calling a good device different (0.01)"
    )
    measured.add_argument("--seed", type=int, help="of the test's random choices (0)")
    measured.add_argument("--lag", type=int, metavar="ROWS", help="by which the output is logged late (0)")
    measured.add_argument(
        "--input-noise", type=float, nargs="+", metavar="SD", help="of the logged inputs, for all or each (0)"
    )
    measured.add_argument(
        "--output-step",
        type=float,
        nargs="+",
        metavar="Q",
        help="of the outputs' converter, for all or each (0)",
    )
    measured.add_argument(
        "--independent", action="store_true", default=None, help="the noise has no drift, hum or colour"
    )
    pictures.add_argument(measured, "the residuals")
    measured.add_argument("--input-columns", nargs="+", metavar="COLUMN", help="by name, or by number from 1")
    measured.add_argument(
        "--output-columns", nargs="+", metavar="COLUMN", help="by name, or by number from 1"
    )
    measured.add_argument("--sheet", help="of a workbook, by name or by number from 1")
    measured.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    measured.add_argument("--header-row", type=int, metavar="ROW", help="the row of names, counted from 1")


def compare(design: Network, arguments: argparse.Namespace) -> Any:
    from ..equivalence.check import check_equivalence
    from ..equivalence.logs.measurements import read_measurements

    proving.refuse(arguments, proving.SEARCH_OPTIONS, "measurements")
    pictures.check(arguments)
    options = proving.given(arguments, *_FILE_OPTIONS)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as doubts:
        x, y, columns = read_measurements(arguments.other, design.inputs, design.outputs, **options)
    for doubt in doubts:
        print("amite: warning:", *str(doubt.message).split(), file=sys.stderr)
    options = proving.given(arguments, "tolerance", "lower", "upper", *_TEST_OPTIONS)
    result = check_equivalence(design, x, y, **options)
    pictures.save(arguments, result)
    # Columns in another order read without error, so say which were taken. stdout stays the result alone.
    inputs, outputs = (
        ", ".join(map(str, part)) for part in (columns[: design.inputs], columns[design.inputs :])
    )
    print(f"Input columns: {inputs}. Output columns: {outputs}.", file=sys.stderr)
    return result
