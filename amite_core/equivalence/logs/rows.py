"""The rows of a text file or a worksheet, numbered as an editor or a spreadsheet shows them."""

import csv
import os
import re
import warnings
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from ...archives import decoding
from ...encoding import detect_encoding
from ...errors import InputError
from .cells import Cell, is_blank, is_number

Row = tuple[int, list[Cell]]
# The layout of a table is worked out from this many rows.
HEAD_ROWS = 500
UNCALCULATED = "#UNCALCULATED!"
SAVE_AS = "save the measurements as CSV, .xlsx, .npz, .mat or Parquet"
_HEAD_BYTES = 1 << 20
_DELIMITERS = "\t;|, "


class TextTable:
    def __init__(self, path: Path, first_row: int) -> None:
        self.path, self.first_row = path, first_row
        with path.open("rb") as stream:
            start = stream.read(_HEAD_BYTES)
            stream.seek(-min(len(start), 4), os.SEEK_END)
            self.ends_in_number = bool(re.search(rb"[\d.]\0*\Z", stream.read()))
        self.encoding = detect_encoding(start, guess_code_page=True)
        with self._lines() as lines:
            head = list(islice(filter(str.strip, lines), HEAD_ROWS))
        if "".join(head[:5]).count("\0") > 3:
            raise InputError(f"it is not a text file; {SAVE_AS}")
        self.delimiter = _delimiter(head)

    def rows(self) -> Generator[Row, None, None]:
        with self._lines() as lines:
            reader = _split(lines, self.delimiter)
            number = self.first_row
            try:
                for cells in reader:
                    following = self.first_row + reader.line_num
                    if following > number + 1:
                        self._check_quotes(number, cells)
                    if "".join(cells).strip("\x1a\ufeff \t\xa0"):
                        yield number, cells
                    number = following
            except csv.Error as error:
                raise InputError(f"row {number} cannot be read ({error}); check its quotes") from None

    @contextmanager
    def _lines(self) -> Iterator[Iterator[str]]:
        # A byte that does not decode can spoil a name, but never passes for part of a number.
        with self.path.open(encoding=self.encoding, errors="replace") as stream:
            yield islice(stream, min(self.first_row - 1, self.path.stat().st_size), None)

    def _check_quotes(self, number: int, cells: list[str]) -> None:
        inside = [line for cell in cells for line in cell.split("\n")[1:]]
        if any(_numbers(line.split(self.delimiter)) >= 2 for line in inside):
            raise InputError(f"a quote opened in row {number} swallows the rows after it; close or remove it")


@dataclass(frozen=True)
class Worksheet:
    path: Path
    name: str
    first_row: int
    delimiter = None
    ends_in_number = False

    @classmethod
    def find(cls, path: Path, sheet: str | int | None, first_row: int) -> "Worksheet":
        with _workbook(path) as book:
            names = [each.title for each in book.worksheets]
        if sheet is None:
            filled = [name for name in names if len(names) == 1 or cls(path, name, first_row).holds_numbers()]
            if len(filled) == 1:
                return cls(path, filled[0], first_row)
            problem = f"{len(filled)} sheets hold numbers"
        else:
            for keys in (names, range(1, len(names) + 1)):
                for key, name in zip(keys, names, strict=True):
                    if str(key).casefold() == str(sheet).casefold():
                        return cls(path, name, first_row)
            problem = f"there is no sheet {sheet!r}"
        raise InputError(f"{problem}; set sheet (--sheet) to one of {', '.join(map(repr, names))}")

    def holds_numbers(self) -> bool:
        with closing(self.rows()) as rows:
            return any(_numbers(cells) >= 2 for _, cells in islice(rows, HEAD_ROWS))

    def rows(self) -> Generator[Row, None, None]:
        # A formula without a saved result reads as empty, so a row of them would vanish. The formulas are
        # read first, and the results only as far as there are formulas.
        with closing(self._values(results=False)) as written, closing(self._values(results=True)) as results:
            for number, values in written:
                if any(map(_is_formula, values)):
                    saved = next(row for at, row in results if at == number)
                    values = [
                        UNCALCULATED if new is None and _is_formula(old) else new
                        for old, new in zip(values, saved, strict=True)
                    ]
                cells = [_cell(value) for value in values]
                if not all(map(is_blank, cells)):
                    yield number, cells

    def _values(self, *, results: bool) -> Generator[tuple[int, Any], None, None]:
        with _workbook(self.path, results=results) as book:
            sheet = book[self.name]
            sheet.reset_dimensions()  # Some programs store a wrong size, which would cut rows off.
            yield from enumerate(sheet.iter_rows(min_row=self.first_row, values_only=True), self.first_row)


Table = TextTable | Worksheet


@contextmanager
def _workbook(path: Path, *, results: bool = False) -> Iterator[Any]:
    import openpyxl

    with decoding("the workbook"), path.open("rb") as stream:
        with warnings.catch_warnings(action="ignore"):  # They concern styles.
            book = openpyxl.load_workbook(stream, read_only=True, data_only=results, keep_links=False)
        yield book


def _is_formula(value: Any) -> bool:
    return value.startswith("=") if isinstance(value, str) else type(value).__name__.endswith("Formula")


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)


def _split(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":  # A comment's mark must not become a column of its own.
        lines = (re.sub(r"^([#%])\s+", r"\1", line.strip()).replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _numbers(cells: Iterable[Cell]) -> int:
    return sum(map(is_number, cells))


def _delimiter(lines: list[str]) -> str:
    """The one that cuts the lines into numbers. Commas and spaces also occur inside cells, so they come last."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else ""):
        return declared[1]
    sample = [line[:2000] for line in lines[-50:]]
    usable, purity = {}, {}
    for delimiter in _DELIMITERS:
        rows = [cells for line in sample for cells in _split([line], delimiter) if _numbers(cells) >= 2]
        usable[delimiter] = len(rows)
        purity[delimiter] = sum(_numbers(cells) / len(cells) for cells in rows)
    likely = [each for each in _DELIMITERS if 2 * usable[each] > max(usable.values())] or [","]
    return max(likely, key=lambda each: (each not in ", ", purity[each]))
