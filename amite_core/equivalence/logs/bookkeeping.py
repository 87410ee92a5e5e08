"""A row whose time, index or label is unlike the rest of its column is no sample, whatever its numbers."""

import re
from collections import Counter
from collections.abc import Sequence

from ...errors import InputError
from .cells import Cell, is_blank, is_rising, is_word, kind_of, usual_kind
from .columns import Column
from .rows import Row

_DIGITS = re.compile(r"\d+")
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|count|mean|mittelwert|average|avg|median|min(imum)?|max(imum)?|rms|variance|sd|"
    r"std?\.? ?(dev\.?)?|standard deviation):?",
    re.IGNORECASE,
)


class Bookkeeping:
    """Watches the columns that were not chosen: the first, and those of times and row numbers."""

    def __init__(self, columns: Sequence[Column], chosen: Sequence[Column]) -> None:
        watched = [
            each for each in columns if each not in chosen and (not each.position or each.is_bookkeeping)
        ]
        kinds = [(column, usual_kind(column.head)) for column in watched]
        # A first column that does not count the rows may be a spare signal, with gaps of its own.
        self.counters = [
            (column, kind, kind == "stamp" or column.is_bookkeeping or is_rising(column.head))
            for column, kind in kinds
            if kind in ("number", "stamp")
        ]
        self.labels = columns[0] if (columns[0], "text") in kinds else None
        self.label_forms: Counter[str] = Counter()
        self.ends: list[Row] = []

    def check(self, block: list[Row]) -> None:
        self.ends = [(self.ends or block)[0], block[-1]]
        if not _is_summary(
            self.ends[0][1]
        ):  # A column that says "mean" from its first row on is only a label.
            for number, cells in block:
                if _is_summary(cells):
                    raise InputError(
                        f"row {number} ({_label(cells)!r}) is a summary, not a sample; delete such rows"
                    )
        for column, kind, gapless in self.counters:
            for number, cells in block:
                if kind_of(cell := cells[column.position]) != kind and (gapless or is_word(cell)):
                    raise _unlike(number, cell, column)
        if self.labels:
            self.label_forms.update(_form(cells[0]) for _, cells in block)

    def check_ends(self) -> None:
        """Labels may change in the course of a log, so only a rare one-off at its start or end stands out."""
        one_offs = [form for form, count in self.label_forms.items() if count == 1]
        if self.labels and 5 * len(one_offs) <= self.label_forms.total():
            for number, cells in self.ends:
                if _form(cells[0]) in one_offs:
                    raise _unlike(number, cells[0], self.labels)


def _form(label: Cell) -> str:
    return _DIGITS.sub("0", str(label).strip())


def _label(cells: list[Cell]) -> str:
    return str(cells[0]).strip() or next(str(cell).strip() for cell in cells if not is_blank(cell))


def _is_summary(cells: list[Cell]) -> bool:
    label = _label(cells)
    return not label[-1].isdigit() and bool(_SUMMARY.fullmatch(label))


def _unlike(number: int, cell: Cell, column: Column) -> InputError:
    return InputError(
        f"row {number} seems to be no sample, as {str(cell)[:40]!r} is unlike the rest of column {column}; "
        "delete the row or correct that cell"
    )
