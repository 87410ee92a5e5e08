"""Plain-text tables, and numbers printed so that a bound stays a bound."""

import math
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)


def rounded_down(value: float, digits: int = 7) -> str:
    return _rounded(value, digits, ROUND_FLOOR)


def rounded_up(value: float, digits: int = 7) -> str:
    return _rounded(value, digits, ROUND_CEILING)


def _rounded(value: float, digits: int, rounding: str) -> str:
    if not math.isfinite(value):
        return str(float(value))
    return f"{Context(prec=digits, rounding=rounding).create_decimal_from_float(float(value)):g}"


def preformatted(words: str) -> str:
    """As HTML, for a notebook."""
    import html

    return f"<pre>{html.escape(words)}</pre>"
