"""Numbers, times and labels as people and spreadsheets write them."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...checks import Floats

Cell = str | float
_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "D": "e", "d": "e", "\ufeff": None, "\u200b": None, "\u200e": None}
)
_SPACED = "'’ \xa0\u202f\u2009"
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FAILED_READING = re.compile(
    r"[-+]?(nan|inf|infinity)|n/?a|null|none|err(or)?|overload|\?|#n/a|#\w+[/0]*[!?]|#{3,}"
    r"|\(\d*[.,]\d+\)|[\d.,]*\d-|[<>]?[-+]?[\d.,]*\d ?[^\W\d_]{0,4}[%°]?\w?",
    re.IGNORECASE,
)
_STAMP = re.compile(r"\d([-/:]|\.\d\d?\.)\d")
_DIGIT_FIRST = re.compile(r"\W*\d")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACED}]\d{{3}})+"
    fraction = r"\.\d*" if mark == "." else r",\d+"  # "1," is a number followed by a separator.
    return re.compile(rf"[-+]?(?:(?:{whole})(?:{fraction})?|[{mark}]\d+)(?:[eE][-+]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(decimal_marks(cell))


def is_reading(cell: Cell) -> bool:
    """A number, or what stands in for one: NaN, #DIV/0!, 1.5 V."""
    return is_number(cell) or bool(_FAILED_READING.fullmatch(str(cell).strip()))


def is_word(cell: Cell) -> bool:
    return kind_of(cell) == "text" and not is_reading(cell)


def kind_of(cell: Cell) -> str:
    """Roughly, so that 0, 1e-3 and 2 ms are alike. A stamp is a date or a time of day."""
    if isinstance(cell, float):
        return "number"
    if _STAMP.search(cell):
        return "stamp"
    return "number" if _DIGIT_FIRST.match(cell) else "text" if cell.strip() else "blank"


def usual_kind(cells: Sequence[Cell]) -> str:
    return Counter(map(kind_of, reversed(cells))).most_common(1)[0][0] if cells else "blank"


def is_rising(cells: Sequence[Cell]) -> bool:
    """Like a clock or a counter, which may stall and now and then start again."""
    values = parse_column([str(cell).replace(",", ".") for cell in cells], ".", certain=True)
    return bool(np.sum(values[1:] > values[:-1]) > 4 * np.sum(values[1:] < values[:-1]))


def decimal_marks(text: str) -> list[str]:
    """The decimal marks with which the text is a number."""
    plain = _plain(text)
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(plain)]


def is_ambiguous(text: str) -> bool:
    """1,234 and 1.234 each mean two things."""
    return bool(_AMBIGUOUS.fullmatch(_plain(text)))


def parse_column(cells: Sequence[Cell], mark: str, *, certain: bool) -> Floats:
    """NaN where a cell is no number. 1,234 is read as thousands only if the user is ``certain`` of the mark."""
    try:
        joined = "".join(cells)  # type: ignore[arg-type]
        if "_" not in joined and (mark == "." or "." not in joined):
            plain = cells if mark == "." else (str(cell).replace(",", ".") for cell in cells)
            return np.fromiter(map(float, plain), np.float64, len(cells))
    except (TypeError, ValueError):
        pass
    return np.array([_parse(cell, mark, certain) for cell in cells])


def _parse(cell: Cell, mark: str, certain: bool) -> float:
    if isinstance(cell, float):
        return cell
    text = _plain(cell)
    if not _NUMBER[mark].fullmatch(text) or (not certain and mark not in text and is_ambiguous(text)):
        return math.nan
    return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))


def _plain(text: str) -> str:
    return text.translate(_SIGNS).strip()
