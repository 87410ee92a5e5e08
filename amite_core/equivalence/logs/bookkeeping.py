"""A row whose time, index or label is unlike the rest of its column is no sample, whatever its numbers."""

import re
from collections import Counter
from collections.abc import Sequence

from ...errors import InputError
from .cells import Cell, is_blank, is_rising, is_word, kind_of, usual_kind
from .columns import Column
from .rows import Row

_WORD = re.compile(r"[^\W\d_]+|$")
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
        self.labels = next(
            (column for column, kind in kinds if not column.position and kind in ("text", "blank")), None
        )
        self.label_words: Counter[str] = Counter()
        self.ends: list[Row] = []

    def check(self, block: list[Row]) -> None:
        self.ends = [(self.ends or block)[0], block[-1]]
        # A column that says "mean" from its first row on is only a label.
        if not _is_summary(self.ends[0][1]):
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
            self.label_words.update(_first_word(cells[0]) for _, cells in block)

    def check_ends(self) -> list[str]:
        """Warnings. Labels may change in the course of a log, so only a one-off at its start or end stands out."""
        one_offs = [word for word, count in self.label_words.items() if count == 1]
        odd = [(number, cells[0]) for number, cells in self.ends if _first_word(cells[0]) in one_offs]
        if not self.labels or not odd or 5 * len(one_offs) > self.label_words.total():
            return []
        number, label = odd[0]
        # Some programs title the whole block of samples in its first row, and leave the column blank below.
        if (
            number == self.ends[0][0]
            and self.label_words.keys() == {_first_word(label), ""}
            and not is_blank(label)
        ):
            return [
                f"row {number} ({label!r:.40}) alone has a label, and was read as a sample; if it is none, delete it"
            ]
        raise _unlike(number, label, self.labels)


def _first_word(label: Cell) -> str:
    return _WORD.findall(str(label))[0]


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
