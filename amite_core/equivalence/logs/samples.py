"""Turning the chosen columns of a table into numbers, a block of rows at a time."""

import re
from collections.abc import Generator, Sequence
from contextlib import closing
from itertools import islice
from typing import TypeGuard

import numpy as np
from numpy.typing import NDArray

from ...checks import Floats
from ...errors import InputError
from .bookkeeping import Bookkeeping
from .cells import Cell, decimal_marks, is_ambiguous, is_blank, is_number, is_word, parse_column
from .columns import Column
from .layout import SET_HEADER_ROW, Layout, is_comment
from .rows import UNCALCULATED, Row, Table

# Small blocks die young, which spares the garbage collector.
_BLOCK_ROWS = 300
_SET_DECIMAL = "set decimal (--decimal) to '.' or ','"


def read_samples(
    table: Table, layout: Layout, columns: Sequence[Column], decimal: str | None
) -> tuple[Floats, list[str]]:
    """The samples, and what the user should be warned of."""
    known = decimal
    blocks = []
    bookkeeping = Bookkeeping(layout.columns, columns)
    with closing(_sample_rows(table, layout)) as rows:
        while block := list(islice(rows, _BLOCK_ROWS)):
            by_column = [[cells[column.position] for _, cells in block] for column in columns]
            if not known and any(_has_mark(cell) for cells in by_column for cell in cells):
                known = _decimal_mark(table, layout, columns)
            mark = known or "."
            values = np.column_stack(
                [parse_column(cells, mark, certain=bool(decimal)) for cells in by_column]
            )
            if (missing := ~np.isfinite(values)).any():
                raise InputError(_first_fault(block, columns, missing, mark))
            bookkeeping.check(block)
            blocks.append(values)
            last = block[-1]
    doubts = bookkeeping.check_ends() + [
        f"row {number} ({cells[0]!r:.40}) is no sample; it was passed over, and its numbers were not applied"
        for number, cells in layout.settings
    ]
    if table.ends_in_number and _seems_cut(last[1], columns):
        doubts.append(f"row {last[0]} ends the file in a short number; if it was cut off, delete the row")
    return np.concatenate(blocks), doubts


def gap_advice(missing: NDArray[np.bool_]) -> str | None:
    """For gaps, marked by row and column, that are too many to be lost readings."""
    rows = np.sum(missing.any(axis=1) & ~missing.all(axis=1))
    if rows < max(3, len(missing) / 3):
        return None
    return (
        "the signals seem to be on different rows, each at its own times, so resample them to one row per "
        "sample, for example with pandas.merge_asof"
    )


def _sample_rows(table: Table, layout: Layout) -> Generator[Row, None, None]:
    width = len(layout.columns)
    with closing(table.rows()) as rows:
        for number, cells in rows:
            if number < layout.first_row or cells in layout.header:
                continue
            if str(cells[0]).startswith(("#", "%", "//")) and is_comment(cells):
                continue
            if len(cells) != width:
                shifted = len(cells) < layout.least_cells or not all(map(is_blank, cells[width:]))
                if shifted and table.delimiter:
                    raise InputError(
                        f"row {number} has {len(cells)} cell(s) where the table has {width}; correct or delete the row"
                    )
                cells += [""] * (width - len(cells))
            yield number, cells


def _has_mark(cell: Cell) -> TypeGuard[str]:
    return isinstance(cell, str) and ("." in cell or "," in cell)


def _decimal_mark(table: Table, layout: Layout, columns: Sequence[Column]) -> str:
    """That of the first number which can be read in only one way."""
    doubt = None
    with closing(_sample_rows(table, layout)) as rows:
        for number, cells in rows:
            for column in columns:
                cell = cells[column.position]
                if not _has_mark(cell):
                    continue
                if len(marks := decimal_marks(cell)) == 1:
                    return marks[0]
                # Only where semicolons stand in for commas may a point separate thousands.
                if not doubt and marks and ("," in cell or table.delimiter == ";"):
                    doubt = (
                        f"row {number}, column {column} holds {cell!r}, which may be a fraction or thousands"
                    )
    if doubt:
        raise InputError(f"{doubt}; {_SET_DECIMAL}")
    return "."


def _seems_cut(cells: list[Cell], columns: Sequence[Column]) -> bool:
    """Whether the last cell is in use and has fewer decimals, or else digits, than most in its column."""
    end = max(position for position, cell in enumerate(cells) if not is_blank(cell))
    for column in columns:
        if column.position == end:
            before = r"^[^.,]*" if any(map(_has_mark, column.head)) else r"^\D*"
            lengths = [len(re.sub(before, "", str(cell))) for cell in (cells[end], *column.head)]
            return bool(lengths[0] < np.quantile(lengths[1:], 0.25))
    return False


def _first_fault(block: list[Row], columns: Sequence[Column], missing: NDArray[np.bool_], mark: str) -> str:
    row, at = np.argwhere(missing)[0]
    number, cells = block[row]
    cell, place = cells[columns[at].position], f"row {number}, column {columns[at]}"
    if str(cell).strip().lower() in ("", "nan", "na", "null") and (advice := gap_advice(missing)):
        return f"{place} is empty; {advice}"
    names = all(is_word(cells[column.position]) for column in columns)
    return f"{place} {_fault(cell, mark)}" + (f", or {SET_HEADER_ROW.format(number)}" if names else "")


def _fault(cell: Cell, mark: str) -> str:
    if is_blank(cell):
        return "is empty; fill it in or delete the row"
    if cell == UNCALCULATED:
        return "is a formula with no saved result; open the workbook in a spreadsheet and save it"
    if isinstance(cell, str) and is_ambiguous(cell):
        return f"holds {cell!r}, but other numbers have {mark!r} as their decimal mark; if it is thousands, {_SET_DECIMAL}"
    if isinstance(cell, str) and is_number(cell) and mark not in decimal_marks(cell):
        return f"holds {cell!r}, but the decimal mark is {mark!r}; use one mark throughout"
    return f"holds {str(cell)[:40]!r}, which is not a finite number; correct it or delete the row"
