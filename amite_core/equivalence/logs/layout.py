"""Telling a table's titles, header and settings from its samples."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import InputError
from .cells import Cell, is_blank, is_number, is_reading, is_rising, is_word, kind_of, usual_kind
from .columns import Column
from .rows import HEAD_ROWS, Row

SET_HEADER_ROW = "if it is the header, set header_row (--header-row) to {}"


@dataclass(frozen=True)
class Layout:
    first_row: int
    columns: list[Column]
    # The rows of names, units and settings, which logs that were joined together repeat.
    header: list[list[Cell]]
    # Rows of numbers under the names that have a word in place of their time or index: Gain,1,1,1.
    settings: list[Row]
    # A row with fewer cells has lost one, so the others may have shifted.
    least_cells: int


def is_comment(cells: Sequence[Cell]) -> bool:
    first = str(cells[0]).strip()
    marked = first.startswith(("#", "%", "//")) and not is_reading(first)
    return marked and (first[1:2] == " " or not any(map(is_number, cells[1:])))


def find_layout(head: list[Row], delimiter: str | None, header_row: int | None) -> Layout:
    """Whatever could be a damaged sample counts as a sample, so that it is reported and not skipped."""
    if header_row:
        _check_header(head, header_row)
    top = 1 if header_row else 0
    patterns = {number: _numeric(cells) for number, cells in head[top:] if not is_comment(cells)}
    counts = Counter(pattern for pattern in reversed(patterns.values()) if len(pattern) >= 2)
    if not counts:
        raise InputError(
            f"no row among the first {HEAD_ROWS} holds two numbers; put each sample's inputs and outputs on "
            "one row, as plain numbers, and if the table starts later, set header_row (--header-row)"
        )
    typical = counts.most_common(1)[0][0]
    full = [at for at, (number, _) in enumerate(head) if typical <= patterns.get(number, frozenset())]
    leads = [head[at][1][0] for at in full]
    lead = usual_kind(leads)
    whole = next(at for at, cell in zip(full, leads, strict=True) if kind_of(cell) == lead)
    timed = lead == "stamp" or (lead == "number" and is_rising(leads))
    start, header, labelled = _above(head, top, whole, typical, timed)
    header = [cells for _, cells in head[:top]] + header
    skipped = header + [cells for _, cells in labelled]
    samples = [cells for number, cells in head[start:] if number in patterns and cells not in skipped]
    if not samples:
        raise InputError("every row repeats the header; leave header_row (--header-row) out")
    width = Counter(map(len, samples)).most_common(1)[0][0]
    if delimiter == " ":  # Names with spaces in them no longer line up with their columns.
        header = [cells for cells in header if len(cells) == width]
    if not header:
        _check_not_numbered(head[start], samples)
    width = max([width, *map(len, header if delimiter else header + samples)])
    columns = [_column(position, header, samples) for position in range(width)]
    settings = [row for row in labelled if _numeric(row[1])]
    return Layout(head[start][0], columns, skipped, settings, max(typical) + 1)


def _above(
    head: list[Row], top: int, whole: int, typical: frozenset[int], timed: bool
) -> tuple[int, list[list[Cell]], list[Row]]:
    """Where the samples start, the header, and the labelled rows between the two.

    The search runs upwards from the first ``whole`` sample to ``top``. In a ``timed`` table the first column
    is a time or an index, so a row with a word there is no sample.
    """
    start, named = whole, False
    header: list[list[Cell]] = []
    labelled: list[Row] = []
    for at in reversed(range(top, whole)):
        cells = head[at][1]
        under = [
            cells[column] for column in sorted(typical) if column < len(cells) and not is_blank(cells[column])
        ]
        wide = 2 * len(under) > len(typical) and len(cells) > max(typical)
        stamped = any(
            kind_of(a) == kind_of(b) == "stamp" for a, b in zip(cells, head[whole][1], strict=False)
        )
        like_sample = any(map(is_number, under)) or (under and all(map(is_reading, under))) or stamped
        if wide and not like_sample:
            start, named = start if named else at + 1, True
            header.insert(0, cells)
        elif timed and is_word(cells[0]):
            # Names may be numbers: all of them (x-axis,1,2,3), or some (Unit,rad,1,Nm).
            if wide and (_numbers_channels(cells[1:]) or (not named and any(map(is_word, under[1:])))):
                header.insert(0, cells)
            elif named and like_sample:  # The settings above the names end the header.
                break
            if not named and not is_comment(cells):
                labelled.insert(0, head[at])
        elif like_sample:
            if named and not _is_damaged_sample(head, at, whole, typical):
                break
            start, named, header, labelled = start if is_comment(cells) else at, False, [], []
    return top if top and not named else start, header, labelled


def _is_damaged_sample(head: list[Row], at: int, whole: int, typical: frozenset[int]) -> bool:
    """For a row with numbers above a seeming header: it is no title if it is full width and under another header."""

    def is_full(cells: Sequence[Cell]) -> bool:
        return len(cells) == len(head[whole][1]) and not is_comment(cells)

    def is_names(cells: Sequence[Cell]) -> bool:
        return is_full(cells) and not any(
            is_blank(cells[column]) or is_reading(cells[column]) for column in typical
        )

    cells = head[at][1]
    mostly_readings = is_full(cells) and 2 * sum(is_reading(cells[column]) for column in typical) > len(
        typical
    )
    return mostly_readings and any(is_names(above) for _, above in head[:at])


def _numeric(cells: Sequence[Cell]) -> frozenset[int]:
    return frozenset(position for position, cell in enumerate(cells) if is_number(cell))


def _column(position: int, header: list[list[Cell]], samples: list[list[Cell]]) -> Column:
    labels = [_text(cells[position]) for cells in header if position < len(cells)]
    names = [re.sub(r"^[#%]\s*(?=\S)", "", label) for label in labels if label]
    cells = [row[position] for row in samples if position < len(row)]
    counting = [_text(cell).removesuffix(".0") for cell in cells] == list(map(str, range(len(cells))))
    if header and not names and position == 0 and counting:
        names = ["index"]  # pandas leaves its index unnamed.
    return Column(position, names, any(map(is_reading, cells)) and usual_kind(cells) != "stamp", cells)


def _text(cell: Cell) -> str:
    return str(cell).removesuffix(".0") if isinstance(cell, float) else cell.strip()


def _has_fraction(cells: Sequence[Cell]) -> bool:
    return any(is_number(cell) and re.search(r"[.,]\d*[1-9]", str(cell)) for cell in cells)


def _numbers_channels(cells: Sequence[Cell]) -> bool:
    texts = [_text(cell) for cell in cells if not is_blank(cell)]
    return len(texts) > 1 and all(map(str.isdecimal, texts)) and len(set(texts)) == len(texts)


def _check_header(head: list[Row], header_row: int) -> None:
    if not head or head[0][0] != header_row:
        problem = "is empty"
    elif _has_fraction(head[0][1]) and not any(map(is_word, head[0][1])):
        problem = "holds numbers"
    else:
        return
    raise InputError(f"row {header_row} {problem}; set header_row (--header-row) to the row of names, from 1")


def _check_not_numbered(first: Row, samples: list[list[Cell]]) -> None:
    number, cells = first
    texts = [_text(cell) for cell in cells if is_number(cell)]
    several = len(texts) > 2
    counting = [list(map(str, range(start, start + len(texts)))) for start in ((0, 1) if several else (0,))]
    stands_out = any(map(_has_fraction, samples)) or (several and len(samples) > 10)
    if len(texts) > 1 and texts in counting and stands_out:
        raise InputError(
            f"row {number} ({', '.join(texts[:4])}) may be a sample or the columns' numbers; "
            f"{SET_HEADER_ROW.format(number)}, and if not, put a row of names above it"
        )
