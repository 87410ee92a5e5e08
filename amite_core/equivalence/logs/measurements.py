"""Measured input/output pairs, from delimited text, .xlsx, .npz, .mat or Parquet, with or without gzip."""

import os
import warnings
from contextlib import closing
from itertools import islice
from pathlib import Path

from ... import checks
from ...archives import members, read_arrays, reading, unpacked
from ...checks import Floats
from ...errors import InputError, UnsupportedError
from .array_files import read_matlab, read_parquet
from .columns import Column, Selection, choose_columns
from .layout import find_layout
from .measurement_arrays import from_arrays
from .rows import HEAD_ROWS, SAVE_AS, Table, TextTable, Worksheet
from .samples import read_samples

_ARRAY_READERS = {"npz": read_arrays, "mat": read_matlab, "parquet": read_parquet}
_REFUSED: dict[bytes | tuple[bytes, ...], str] = {
    b"\xd0\xcf\x11\xe0": f"an .xls or password-protected workbook; {SAVE_AS}",
    b"\x89HDF": f"an HDF5 file; {SAVE_AS}",
    b"\x93NUMPY": f"an .npy file; {SAVE_AS}",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "compressed twice, or not with gzip; unpack it",
    (b"MATLAB 7.3 MAT", b"MATLAB 7.0 MAT"): (
        "a MATLAB v7.3 file, which is HDF5; convert it in MATLAB with "
        "s = load('log.mat'); save('log_v7.mat', '-struct', 's', '-v7')"
    ),
}


def load_measurements(
    path: str | os.PathLike[str],
    inputs: int,
    outputs: int,
    *,
    input_columns: Selection = None,
    output_columns: Selection = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
) -> tuple[Floats, Floats]:
    """x as (samples, inputs) and y as (samples, outputs), given the design's counts of each.

    Columns and the sheet are chosen by name or by number from 1. By default the numeric columns, times and
    row numbers aside, are the inputs and then the outputs. ``decimal`` is "." or ",". ``header_row`` is the
    row of names, from 1 as in an editor, and all above it is passed over.
    """
    x, y, _ = read_measurements(
        path, inputs, outputs, input_columns, output_columns, sheet, decimal, header_row
    )
    return x, y


def read_measurements(
    path: str | os.PathLike[str],
    inputs: int,
    outputs: int,
    input_columns: Selection = None,
    output_columns: Selection = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
) -> tuple[Floats, Floats, list[Column]]:
    """x, y and the columns that they came from, which a report should show."""
    inputs, outputs = checks.whole_number("inputs", inputs, 1), checks.whole_number("outputs", outputs, 1)
    if decimal is not None:
        checks.choice("decimal mark", decimal, ".,")
    if header_row is not None:
        header_row = checks.whole_number("header_row (--header-row)", header_row, 1)
    with reading(path) as given, unpacked(given) as file:
        kind = _kind(file)
        if sheet is not None and kind != "xlsx":
            raise InputError("only an .xlsx workbook has sheets; leave sheet (--sheet) out")
        if kind in _ARRAY_READERS:
            if header_row:
                raise InputError("only text and .xlsx have a header row; leave header_row (--header-row) out")
            arrays = _ARRAY_READERS[kind](file)
            values, columns = from_arrays(arrays, inputs, outputs, input_columns, output_columns)
        else:
            first = header_row or 1
            table: Table = Worksheet.find(file, sheet, first) if kind == "xlsx" else TextTable(file, first)
            with closing(table.rows()) as rows:
                layout = find_layout(list(islice(rows, HEAD_ROWS)), table.delimiter, header_row)
            columns = choose_columns(layout.columns, inputs, outputs, input_columns, output_columns)
            values, doubts = read_samples(table, layout, columns, decimal)
            for doubt in doubts:
                warnings.warn(f"{given}: {doubt}", stacklevel=3)
    return values[:, :inputs].copy(), values[:, inputs:].copy(), columns


def _kind(file: Path) -> str:
    """By content, since names such as log.dat or a CSV called .xls say little."""
    with file.open("rb") as stream:
        start = stream.read(16)
    for marks, refusal in _REFUSED.items():
        if start.startswith(marks):
            raise UnsupportedError(f"it is {refusal}")
    # Version 4, which some instruments write, has no mark but starts with a small integer.
    if start.startswith(b"MATLAB 5.0 MAT") or (file.suffix.lower() == ".mat" and b"\0\0" in start[:4]):
        return "mat"
    if start.startswith(b"PAR1\x15"):
        return "parquet"
    if not start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "text"
    names = members(file)
    if "xl/workbook.xml" in names:
        return "xlsx"
    if all(name.endswith(".npy") for name in names):
        return "npz"
    raise UnsupportedError(f"it is a zip archive or an unsupported kind of workbook; {SAVE_AS}")
