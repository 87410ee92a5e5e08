"""Choosing which columns are the design's inputs and which its outputs."""

import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...errors import InputError

Selection = str | int | Iterable[str | int] | None
_CHOOSE = "choose them with input_columns and output_columns (--input-columns, --output-columns)"
_BOOKKEEPING = re.compile(
    r"((unix|epoch|elapsed|date)[ _]?)?(time(stamp)?|date|zeit)([ _]?[(\[/].*|[ _][mμun]?s(ec(onds)?)?)?"
    r"|(index|idx|sample|row|id|no|nr)([ _]?(id|no|number|index))?\.?|#|unnamed: 0"
)
# As likely a temperature or a count, so these give way only when there are columns to spare.
_MAYBE_BOOKKEEPING = re.compile(r"t([ _]?[(\[][mμun]?s[)\]]|_[mμun]?s)?|n|step")
_CONVENTIONAL = re.compile(r"(?:(x|in|input)|y|out|output)[ _]?(\d*)")


@dataclass(frozen=True)
class Column:
    position: int
    # From each header row, top to bottom.
    names: Sequence[str]
    numeric: bool

    def __str__(self) -> str:
        return f"{self.position + 1} ({self.names[0][:40]!r})" if self.names else str(self.position + 1)

    def named_like(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        return next(filter(None, (pattern.fullmatch(_key(name)) for name in self.names)), None)


def choose_columns(
    columns: Sequence[Column], inputs: int, outputs: int, input_columns: Selection, output_columns: Selection
) -> list[Column]:
    """The inputs, then the outputs. Those not given must be all the numeric columns that are left."""
    x = _given(columns, input_columns, "input", inputs)
    y = _given(columns, output_columns, "output", outputs)
    taken = [column.position for column in x + y]
    for column in x + y:
        if taken.count(column.position) > 1:
            raise InputError(f"column {column} is chosen twice; give each input and output its own")
    missing = inputs + outputs - len(taken)
    if not missing:
        return x + y
    numeric = [column for column in columns if column.numeric]
    free = [each for each in numeric if each.position not in taken and not each.named_like(_BOOKKEEPING)]
    if len(free) > missing:
        free = [each for each in free if not each.named_like(_MAYBE_BOOKKEEPING)]
    if len(free) != missing:
        aside = (
            " (times and row numbers are used only when chosen)" if len(numeric) == inputs + outputs else ""
        )
        raise InputError(
            f"the design has {inputs} input(s) and {outputs} output(s), and the numeric columns are "
            f"{_listed(numeric)}{aside}; {_CHOOSE}"
        )
    if not taken:
        _check_order(free, inputs)
    return x + free + y


def _given(columns: Sequence[Column], selection: Selection, role: str, count: int) -> list[Column]:
    if selection is None:
        return []
    keys = selection if isinstance(selection, Iterable) and not isinstance(selection, str) else [selection]
    chosen = [column for key in keys for column in _find(columns, key)]
    if len(chosen) != count:
        raise InputError(
            f"the design has {count} {role}(s), but {role}_columns (--{role}-columns) gives {len(chosen)}; give one column each"
        )
    return chosen


def _find(columns: Sequence[Column], key: str | int) -> list[Column]:
    if isinstance(key, str):
        found = [column for column in columns if key in column.names]
        found = found or [column for column in columns if _key(key) in map(_key, column.names)]
        if len(found) > 1:
            raise InputError(f"columns {_listed(found)} have the same name; choose them by number")
        # An array of several columns, x[1], x[2], ..., is chosen whole by its name.
        found = found or [
            each for each in columns if each.named_like(re.compile(rf"{re.escape(_key(key))}\[\d+\]"))
        ]
        if found:
            return found
        if "," in key:
            return [column for part in key.split(",") for column in _find(columns, part)]
    whole = isinstance(key, numbers.Integral) and not isinstance(key, bool)
    if (whole or (isinstance(key, str) and key.strip().isdecimal())) and 1 <= int(key) <= len(columns):
        return [columns[int(key) - 1]]
    raise InputError(f"there is no column {key!r}; give a name or a number from 1 among {_listed(columns)}")


def _check_order(columns: Sequence[Column], inputs: int) -> None:
    """Stop where names such as y, x1, x2 contradict the columns' places."""
    matches = [column.named_like(_CONVENTIONAL) for column in columns]
    places = [(not match[1], int(match[2] or 0)) for match in matches if match]
    if len(places) == len(columns) and (places != sorted(places) or not places[inputs][0]):
        raise InputError(
            f"the columns {_listed(columns)} do not seem to be the inputs and then the outputs; {_CHOOSE}"
        )


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).replace("\ufeff", "").casefold().split())


def _listed(columns: Sequence[Column]) -> str:
    more = f" and {len(columns) - 12} more" if len(columns) > 12 else ""
    return (", ".join(map(str, columns[:12])) or "none") + more
