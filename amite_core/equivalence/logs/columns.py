"""Choosing which columns are the design's inputs and which its outputs."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ...errors import InputError
from .cells import Cell, is_rising

Selection = str | int | Iterable[str | int] | None
_CHOOSE = "choose them with input_columns and output_columns (--input-columns, --output-columns)"
_BOOKKEEPING = re.compile(
    r"((unix|epoch|elapsed|date)[ _]?)?(time(stamp)?|date|zeit)([ _]?[(\[/].*|[ _][mμun]?s(ec(onds)?)?)?"
    r"|(index|idx|sample|row|id|no|nr)([ _]?(id|no|number|index))?\.?|#|unnamed: 0"
)
# These may as well be a temperature, a speed or a delay, so their values decide.
_MAYBE_BOOKKEEPING = re.compile(
    r"t([ _]?[(\[/_] ?[mμun]?s(ec)?[)\]]?|out|sim)?|[(\[]?[mμun]?s(ec(ond)?s?)?[)\]]?|.*(time|stamp|zeit).*"
    r"|x[-_ ](axis|value)|millis|micros|[nk]|(step|tick|cycle|frame|scan)s?|seq|count(er)?"
)
_CONVENTIONAL = re.compile(r"(?:(x|in|input)|y|out|output)[ _]?(\d*)")


@dataclass(frozen=True)
class Column:
    position: int
    # From each header row, top to bottom.
    names: Sequence[str]
    numeric: bool
    # The cells of the first samples.
    head: Sequence[Cell] = field(default=(), repr=False, compare=False)

    def __str__(self) -> str:
        return f"{self.position + 1} ({self.names[0][:40]!r})" if self.names else str(self.position + 1)

    def named_like(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        return next(filter(None, (pattern.fullmatch(_key(name)) for name in self.names)), None)

    @property
    def is_bookkeeping(self) -> bool:
        """A time or a row number."""
        return bool(
            self.named_like(_BOOKKEEPING) or (self.named_like(_MAYBE_BOOKKEEPING) and is_rising(self.head))
        )


def choose_columns(
    columns: Sequence[Column], inputs: int, outputs: int, input_columns: Selection, output_columns: Selection
) -> list[Column]:
    """The inputs, then the outputs. Those not given must be all the numeric columns that are left."""
    x_keys, y_keys = _keys(columns, input_columns), _keys(columns, output_columns)
    by_name = _numbers_are_names(columns, x_keys + y_keys)
    x = [column for key in x_keys for column in _find(columns, key, by_name)]
    y = [column for key in y_keys for column in _find(columns, key, by_name)]
    for role, selection, given, count in (
        ("input", input_columns, x, inputs),
        ("output", output_columns, y, outputs),
    ):
        if selection is not None and len(given) != count:
            raise InputError(
                f"the design has {count} {role}(s), but {role}_columns (--{role}-columns) gives {len(given)}; give one column each"
            )
    taken = [column.position for column in x + y]
    for column in x + y:
        if taken.count(column.position) > 1:
            raise InputError(f"column {column} is chosen twice; give each input and output its own")
    missing = inputs + outputs - len(taken)
    if not missing:
        return x + y
    numeric = [column for column in columns if column.numeric]
    free = [each for each in numeric if each.position not in taken and not each.is_bookkeeping]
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


def _keys(columns: Sequence[Column], selection: Selection) -> list[str]:
    if selection is None:
        return []
    keys = selection if isinstance(selection, Iterable) and not isinstance(selection, str) else [selection]
    return [part for key in map(str, keys) for part in ([key] if _named(columns, key) else key.split(","))]


def _numbers_are_names(columns: Sequence[Column], keys: list[str]) -> bool:
    """Channels are often named 1, 2, 3. The numbers in a choice are either all names or all positions."""
    numbers = [key for key in keys if key.strip().isdecimal()]
    named = [_named(columns, key) for key in numbers]
    placed = [_placed(columns, key) for key in numbers]
    if all(named) and all(placed) and named != placed:
        raise InputError(
            f"{', '.join(numbers)} are both names and positions among the columns {_listed(columns)}; "
            f"write each as name:{numbers[0]} or position:{numbers[0]}"
        )
    return all(named)


def _find(columns: Sequence[Column], key: str, numbers_are_names: bool) -> list[Column]:
    if key.strip().isdecimal() and not numbers_are_names:
        found = _placed(columns, key)
    elif key.startswith("position:"):
        found = _placed(columns, key.removeprefix("position:"))
    else:
        found = _named(columns, key) or _named(columns, key.removeprefix("name:"))
    if len(found) > 1:
        raise InputError(
            f"columns {_listed(found)} have the same name; choose them by position, as position:1"
        )
    # An array of several columns, x[1], x[2], ..., is chosen whole by its name.
    parts = re.compile(rf"{re.escape(_key(key))}\[\d+\]")
    if found := found or [column for column in columns if column.named_like(parts)]:
        return found
    raise InputError(
        f"there is no column {key if key.isdecimal() else repr(key)}; give a name or a number from 1 among {_listed(columns)}"
    )


def _named(columns: Sequence[Column], name: str) -> list[Column]:
    exact = [column for column in columns if name in column.names]
    return exact or [column for column in columns if _key(name) in map(_key, column.names)]


def _placed(columns: Sequence[Column], number: str) -> list[Column]:
    return [column for column in columns if str(column.position + 1) == number.strip().lstrip("0")]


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
