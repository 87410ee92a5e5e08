"""The box of inputs on the command line: its ends, a centre and a radius, or a file."""

import argparse
import json
from typing import Any

import numpy as np

from .. import checks
from ..archives import reading
from ..checks import Floats
from ..errors import InputError

_KEYS = ("lower", "upper", "center", "radius")
_HEADINGS = {name: name for name in _KEYS} | {
    "low": "lower",
    "min": "lower",
    "high": "upper",
    "max": "upper",
    "centre": "center",
}
_HOW = "give --lower and --upper, or --center and --radius, or --box FILE"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "the box of inputs", "Each flag takes one value for all inputs, or one each."
    )
    for end in ("lower", "upper"):
        group.add_argument(f"--{end}", type=float, nargs="+", metavar="X", help=f"{end} ends")
    group.add_argument("--center", "--centre", type=float, nargs="+", metavar="X", help="the middle (0)")
    group.add_argument("--radius", type=float, nargs="+", metavar="R", help="half the width")
    group.add_argument(
        "--box", metavar="FILE", help="JSON with those keys, or a table of each input's lower and upper end"
    )


def is_given(arguments: argparse.Namespace) -> bool:
    return any(getattr(arguments, name) is not None for name in (*_KEYS, "box"))


def box(arguments: argparse.Namespace, inputs: int) -> tuple[Floats, Floats]:
    typed = {name: value for name in _KEYS if (value := getattr(arguments, name)) is not None}
    if arguments.box is None:
        return _corners(typed, inputs)
    if typed:
        raise InputError(f"--box and --{next(iter(typed))} both give the box; leave one out")
    return _corners(_read(arguments.box), inputs)


def _corners(given: dict[str, Any], inputs: int) -> tuple[Floats, Floats]:
    values = {name: checks.finite_array(name, value).squeeze() for name, value in given.items()}
    if values.keys() == {"lower", "upper"}:
        return checks.box(values["lower"], values["upper"], inputs)
    if values.keys() - {"center"} != {"radius"}:
        raise InputError(f"the box of inputs is {'given in part, or twice' if given else 'missing'}; {_HOW}")
    center, radius = (checks.one_each(name, values.get(name, 0.0), inputs) for name in ("center", "radius"))
    if (radius < 0).any():
        raise InputError(f"radius must be zero or more, not {radius.min()}")
    return checks.box(-_sum_above(-center, radius), _sum_above(center, radius), inputs)


@np.errstate(all="ignore")
def _sum_above(a: Floats, b: Floats) -> Floats:
    """Rounded up, by Knuth's exact error of a sum, so that the box is no smaller than was asked for."""
    total = a + b
    part = total - a
    return np.where((a - (total - part)) + (b - part) > 0, np.nextafter(total, np.inf), total)


def _read(path: str) -> dict[str, Any]:
    if path.lower().endswith(".json"):
        with reading(path) as file:
            try:
                found = json.loads(file.read_bytes())
            except (ValueError, RecursionError) as error:
                raise InputError(f"it is not JSON ({error})") from None
            if not isinstance(found, dict):
                raise InputError('it must be an object such as {"lower": [-1, 0], "upper": [1, 2]}')
            return {name: found[name] for name in _KEYS if name in found}
    from ..equivalence.logs.measurements import read_measurements

    *columns, headings = read_measurements(path, 1, 1)
    written = [each.names[0] for each in headings if each.names] or ["lower", "upper"]
    names = [_HEADINGS.get(each.strip().lower()) for each in written]
    if None in names or len(names) != 2:
        raise InputError(f"{path}: head its columns lower and upper, or center and radius, not {written}")
    return dict(zip(map(str, names), columns, strict=True))
