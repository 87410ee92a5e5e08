"""A problem's YAML file, and the values in it. Every scalar stays text, so that decimals stay exact."""

import itertools
import numbers
import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from .. import checks
from ..errors import InputError
from ..requirements.expressions import decimal, quoted
from ..requirements.text_files import read_text

MAX_BYTES = 200_000
_LARGEST = 10**300
_NULLS = ("", "~", "null", "none")
_INFINITIES = ("inf", ".inf", "infinity", "∞")
_COMPARISON = re.compile("[<>=≤≥≠]")
_COMPLETE = re.compile(r"[\w).](?<!\band)(?<!\bor)(?<!\bnot)(?<!\bimplies)$", re.IGNORECASE)


class _Loader(yaml.BaseLoader):
    """Builds only strings, lists and dictionaries, and refuses what YAML would read otherwise than it looks."""

    def get_event(self) -> Any:
        event = super().get_event()
        if (getattr(event, "tag", None) or "").startswith("!"):
            raise InputError(
                f"YAML would drop the {quoted(event.tag)} on line {event.start_mark.line + 1}; "
                "remove it, or write 'not' for a negation"
            )
        return event

    def construct_scalar(self, node: Any) -> Any:
        if not node.style and node.value.count("(") != node.value.count(")") and node.value[-1] == ")":
            raise InputError(
                f"the brackets on line {node.start_mark.line + 1} do not match; if a formula within [ ] or {{ }} has a comma, put quotes around it"
            )
        lines = node.start_mark.buffer[node.start_mark.pointer : node.end_mark.pointer].split("\n")
        if any(itertools.starmap(_run_together, itertools.pairwise(filter(None, map(str.strip, lines))))):
            raise InputError(
                f"the conditions from line {node.start_mark.line + 1} on would be read as one sum; "
                "join them with 'and', or end a broken line with its sign"
            )
        return node.value

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key.value, str):
                if key.value in seen:
                    raise InputError(f"line {key.start_mark.line + 1} gives {key.value!r} again; keep one")
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _run_together(line: str, following: str) -> bool:
    """As "x < 1" and "-1 < v" do, into x < 1 - 1 < v."""
    compared = all(map(_COMPARISON.search, (line, following)))
    return compared and following[0] in "+-−" and bool(_COMPLETE.search(line))


def read_document(file: Path) -> Any:
    text = read_text(file, MAX_BYTES).expandtabs(8).replace("\xa0", " ")
    try:
        documents = [each for each in yaml.load_all(text, _Loader) if each]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"line {line} is not YAML ({error.problem}); check its brackets and indentation"
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise InputError("it is not YAML text; give the problem's YAML file") from None
    if len(documents) != 1:
        raise InputError(f"it holds {len(documents)} YAML documents; give one problem in a file")
    return documents[0]


@contextmanager
def under(key: str) -> Iterator[None]:
    """Say where an error is."""
    try:
        yield
    except InputError as error:
        error.args = (f"{key}: {error}",)
        raise


def mapping(value: Any, keys: Iterable[str] | None = None, kind: str = "key") -> dict[str, Any]:
    """Of any names, or only of these."""
    if is_null(value):
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"expected pairs of 'name: value', not {reprlib.repr(value)}")
    return {str(key) if keys is None else checks.choice(kind, key, keys): value[key] for key in value}


def sequence(value: Any) -> list[Any]:
    """A single item needs no brackets."""
    if is_null(value):
        return []
    return list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]


def is_null(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in _NULLS)


def formula(value: Any) -> str:
    """A float stands for the decimal that it prints as."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real | Decimal) or value == "":
        raise InputError(f"expected a number or a formula, not {reprlib.repr(value)}")
    return str(value).strip()


def number(value: Any) -> Fraction:
    """A decimal, or a ratio of two."""
    above, slash, below = formula(value).replace("−", "-").partition("/")
    if not (divisor := decimal(below.strip()) if slash else 1):
        raise InputError(f"{reprlib.repr(value)} divides by zero")
    exact = decimal(above.strip()) / divisor
    if abs(exact) > _LARGEST:
        raise InputError(f"{reprlib.repr(value)} is beyond ±1e300; change the units")
    return exact


def interval(value: Any) -> tuple[Fraction | None, Fraction | None]:
    """[low, high] or a single number. None is an open end."""
    ends = sequence(value)
    if len(ends) != 2 and (len(ends) != 1 or ends[0] is not value):
        raise InputError(f"expected [low, high] or one number, not {reprlib.repr(value)}")
    if len(ends) == 1:
        return number(value), number(value)
    low, high = (
        None if is_null(end) or formula(end).lower() in _open_ends(signs) else number(end)
        for end, signs in zip(ends, (["-"], ["", "+"]), strict=True)
    )
    if low is not None and high is not None and low > high:
        raise InputError(f"{ends[0]} is above {ends[1]}; write [low, high]")
    return low, high


def _open_ends(signs: list[str]) -> list[str]:
    return [sign + word for sign in signs for word in _INFINITIES]
