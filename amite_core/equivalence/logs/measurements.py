"""Measured input/output pairs, from CSV and other delimited text, .xlsx or .npz."""

import os
from contextlib import closing
from itertools import islice
from pathlib import Path

from ... import checks
from ...archives import members, read_arrays, reading
from ...checks import Floats
from ...errors import InputError, UnsupportedError
from .columns import Column, Selection, choose_columns
from .layout import find_layout
from .measurement_arrays import from_arrays
from .rows import HEAD_ROWS, Table, TextTable, Worksheet
from .samples import read_samples

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "an .npy file",
    b"MATLAB 5": "a MATLAB file",
    b"MATLAB 7": "a MATLAB file",
    b"PAR1\x15": "a Parquet file",
}
_SAVE_AS = "save the measurements as CSV, .xlsx or .npz"


def load_measurements(
    path: str | os.PathLike[str],
    inputs: int,
    outputs: int,
    *,
    input_columns: Selection = None,
    output_columns: Selection = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> tuple[Floats, Floats]:
    """x as (samples, inputs) and y as (samples, outputs), given the design's counts of each.

    Columns and the sheet are chosen by name or by number from 1. By default the numeric columns, times and
    row numbers aside, are the inputs and then the outputs. ``decimal`` is "." or ",".
    """
    x, y, _ = read_measurements(path, inputs, outputs, input_columns, output_columns, sheet, decimal)
    return x, y


def read_measurements(
    path: str | os.PathLike[str],
    inputs: int,
    outputs: int,
    input_columns: Selection = None,
    output_columns: Selection = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> tuple[Floats, Floats, list[Column]]:
    """x, y and the columns that they came from, which a report should show."""
    inputs, outputs = checks.whole_number("inputs", inputs, 1), checks.whole_number("outputs", outputs, 1)
    if decimal is not None:
        checks.choice("decimal mark", decimal, ".,")
    with reading(path) as file:
        kind = _kind(file)
        if sheet is not None and kind != "xlsx":
            raise InputError("only an .xlsx workbook has sheets; leave sheet (--sheet) out")
        if kind == "npz":
            values, columns = from_arrays(read_arrays(file), inputs, outputs, input_columns, output_columns)
        else:
            table: Table = Worksheet.find(file, sheet) if kind == "xlsx" else TextTable(file)
            with closing(table.rows()) as rows:
                layout = find_layout(list(islice(rows, HEAD_ROWS)), table.delimiter)
            columns = choose_columns(layout.columns, inputs, outputs, input_columns, output_columns)
            values = read_samples(table, layout, columns, decimal)
    return values[:, :inputs].copy(), values[:, inputs:].copy(), columns


def _kind(file: Path) -> str:
    """By content, since names such as log.dat or a CSV called .xls say little."""
    with file.open("rb") as stream:
        start = stream.read(8)
    for mark, what in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise UnsupportedError(f"it is {what}; {_SAVE_AS}")
    if not start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "text"
    names = members(file)
    if "xl/workbook.xml" in names:
        return "xlsx"
    if all(name.endswith(".npy") for name in names):
        return "npz"
    raise UnsupportedError(f"it is a zip archive or an unsupported kind of workbook; {_SAVE_AS}")
