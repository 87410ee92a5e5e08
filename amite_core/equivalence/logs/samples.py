"""Turning the chosen columns of a table into numbers, a block of rows at a time."""

import re
from collections.abc import Generator, Sequence
from contextlib import closing
from itertools import islice
from typing import TypeGuard

import numpy as np

from ...checks import Floats
from ...errors import InputError
from .cells import Cell, decimal_marks, is_ambiguous, is_blank, is_number, parse_column
from .columns import Column
from .layout import Layout, is_comment
from .rows import UNCALCULATED, Row, Table

# Small blocks die young, which spares the garbage collector.
_BLOCK_ROWS = 300
_SET_DECIMAL = "set decimal (--decimal) to '.' or ','"
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|count|mean|mittelwert|average|avg|median|min(imum)?|max(imum)?|rms|variance|sd|"
    r"std?\.? ?(dev\.?)?|standard deviation):?",
    re.IGNORECASE,
)


def read_samples(table: Table, layout: Layout, columns: Sequence[Column], decimal: str | None) -> Floats:
    known = decimal
    blocks = []
    with closing(_sample_rows(table, layout)) as rows:
        while block := list(islice(rows, _BLOCK_ROWS)):
            by_column = [[cells[column.position] for _, cells in block] for column in columns]
            if not known and any(_has_mark(cell) for cells in by_column for cell in cells):
                known = _decimal_mark(table, layout, columns)
            mark = known or "."
            values = np.column_stack(
                [parse_column(cells, mark, certain=bool(decimal)) for cells in by_column]
            )
            for row, at in np.argwhere(~np.isfinite(values))[:1]:
                number, cells = block[row]
                raise InputError(
                    f"row {number}, column {columns[at]} {_fault(cells[columns[at].position], mark)}"
                )
            blocks.append(values)
    return np.concatenate(blocks)


def _sample_rows(table: Table, layout: Layout) -> Generator[Row, None, None]:
    width = len(layout.columns)
    labelled_rows = None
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
            label = next(cell for cell in cells if not is_blank(cell))
            summary = (
                isinstance(label, str) and not label[-1].isdigit() and bool(_SUMMARY.fullmatch(label.strip()))
            )
            # A column that says "mean" from its first row on is only a label.
            labelled_rows = summary if labelled_rows is None else labelled_rows
            if summary and not labelled_rows:
                raise InputError(
                    f"row {number} ({str(label).strip()!r}) is a summary, not a sample; delete such rows"
                )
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
