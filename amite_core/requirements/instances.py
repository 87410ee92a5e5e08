"""A list of instances: rows of a network, a VNN-LIB file and perhaps a timeout, as VNN-COMP writes them."""

import csv
import os
from dataclasses import dataclass, field
from pathlib import Path

from ..archives import reading
from ..errors import InputError
from .expressions import quoted
from .text_files import read_text

MAX_BYTES = 10_000_000
_HEADINGS = {"network": "onnx", "model": "onnx", "property": "vnnlib", "requirement": "vnnlib"}


@dataclass(frozen=True)
class Instance:
    network: Path
    requirement: Path
    timeout: float | None
    # The whole row, by its headings.
    columns: dict[str, str] = field(repr=False)


def read_instances(path: str | os.PathLike[str]) -> list[Instance]:
    """Paths are relative to the list. With a row of headings, the columns may be more and in any order."""
    with reading(path) as file:
        headings, instances = ["onnx", "vnnlib", "timeout"], []
        for number, cells in _rows(read_text(file, MAX_BYTES)):
            names = [_HEADINGS.get(cell.lower(), cell.lower()) for cell in cells]
            if {"onnx", "vnnlib"} <= set(names):
                headings = names
                continue
            columns = dict(zip(headings, cells, strict=False))
            if not (columns.get("onnx") and columns.get("vnnlib")):
                raise InputError(
                    f"row {number} must name a network and a VNN-LIB file, then perhaps a timeout"
                )
            paths = (_beside(file, columns[name]) for name in ("onnx", "vnnlib"))
            instances.append(
                Instance(next(paths), next(paths), _seconds(number, columns.get("timeout")), columns)
            )
        if not instances:
            raise InputError("it lists no instance")
        return instances


def _rows(text: str) -> list[tuple[int, list[str]]]:
    lines = ["" if line.lstrip(' "').startswith(("#", "sep=")) else line for line in text.split("\n")]
    delimiter = max(",;\t|", key=lambda mark: sum(mark in line for line in lines) + (mark != ",") / 2)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"row {reader.line_num} cannot be read ({error}); save the list as CSV") from None
    return [row for row in rows if any(row[1])]


def _beside(file: Path, name: str) -> Path:
    """The competition's lists leave out the .gz that its files are stored with."""
    path = file.parent / name.replace("\\", "/")
    packed = Path(f"{path}.gz")
    return packed if not os.path.exists(path) and os.path.exists(packed) else path  # noqa: PTH110


def _seconds(number: int, cell: str | None) -> float | None:
    try:
        if not cell or float(cell) >= 0:
            return float(cell) if cell else None
    except ValueError:
        pass
    raise InputError(f"row {number}: the timeout must be a number of seconds, not {quoted(str(cell))}")
