"""Telling a table's titles and header from its samples."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import InputError
from .cells import Cell, is_blank, is_number, is_reading
from .columns import Column
from .rows import HEAD_ROWS, Row

_STAMP = re.compile(r"\s*\d+([-/:]|\.\d+\.)\d")


@dataclass(frozen=True)
class Layout:
    first_row: int
    columns: list[Column]
    # The rows of names and units, which logs that were joined together repeat.
    header: list[list[Cell]]
    # A row with fewer cells has lost one, so the others may have shifted.
    least_cells: int


def is_comment(cells: Sequence[Cell]) -> bool:
    first = str(cells[0]).strip()
    marked = first.startswith(("#", "%", "//")) and not is_reading(first)
    return marked and (first[1:2] == " " or not any(map(is_number, cells[1:])))


def find_layout(head: list[Row], delimiter: str | None) -> Layout:
    """Whatever could be a damaged sample counts as a sample, so that it is reported and not skipped."""
    patterns = {number: _numeric(cells) for number, cells in head if not is_comment(cells)}
    counts = Counter(pattern for pattern in reversed(patterns.values()) if len(pattern) >= 2)
    if not counts:
        raise InputError(
            f"no row among the first {HEAD_ROWS} holds two numbers; give each input and output a column, "
            "and each sample a row of plain numbers"
        )
    typical = counts.most_common(1)[0][0]
    start = next(at for at, (number, _) in enumerate(head) if typical <= patterns.get(number, frozenset()))
    start, header = _top(head, start, typical)
    samples = [cells for number, cells in head[start:] if number in patterns and cells not in header]
    width = Counter(map(len, samples)).most_common(1)[0][0]
    if delimiter == " ":  # Names with spaces in them no longer line up with their columns.
        header = [cells for cells in header if len(cells) == width]
    if not header:
        _check_not_numbered(head[start], samples)
    width = max([width, *map(len, header if delimiter else header + samples)])
    columns = [_column(position, header, samples) for position in range(width)]
    return Layout(head[start][0], columns, header, max(typical) + 1)


def _top(head: list[Row], whole: int, typical: frozenset[int]) -> tuple[int, list[list[Cell]]]:
    """Where the samples start and the header above them, searching upwards from the first whole sample."""
    start = whole
    header: list[list[Cell]] = []
    for at in reversed(range(whole)):
        cells = head[at][1]
        under = [cells[column] for column in typical if column < len(cells) and not is_blank(cells[column])]
        stamped = any(
            _STAMP.match(str(a)) and _STAMP.match(str(b)) for a, b in zip(cells, head[whole][1], strict=False)
        )
        if any(map(is_number, under)) or (under and all(map(is_reading, under))) or stamped:
            if header and not _is_damaged_sample(head, at, whole, typical):
                break
            header = []
            start = start if is_comment(cells) else at
        elif 2 * len(under) > len(typical) and len(cells) > max(typical):
            start = start if header else at + 1
            header.insert(0, cells)
    return start, header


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
    labels = [str(cells[position]).strip() for cells in header if position < len(cells)]
    names = [re.sub(r"^[#%]\s*(?=\S)", "", label) for label in labels if label]
    cells = [row[position] for row in samples if position < len(row)]
    counting = [str(cell).strip().removesuffix(".0") for cell in cells] == list(map(str, range(len(cells))))
    if header and not names and position == 0 and counting:
        names = ["index"]  # pandas leaves its index unnamed.
    return Column(position, names, any(map(is_reading, cells)))


def _check_not_numbered(first: Row, samples: list[list[Cell]]) -> None:
    number, cells = first
    texts = [f"{cell:g}" if isinstance(cell, float) else cell.strip() for cell in cells if not is_blank(cell)]
    fractions = any(re.search(r"[.,]\d*[1-9]", str(cell)) for row in samples[1:2] for cell in row)
    if fractions and texts == list(map(str, range(len(texts)))):
        raise InputError(
            f"row {number} ({', '.join(texts[:4])}) may be a sample or the columns' numbers; "
            "put a row of names above it if it is a sample, and in its place if not"
        )
