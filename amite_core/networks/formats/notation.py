"""The text that names an arithmetic: ``TYPE option=value ...``, with a semicolon between layers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from ... import checks
from ...errors import InputError
from ..graph import Graph
from .device import QUANTISED, Device
from .fixed import FixedDevice
from .fixed_layers import LayerTypes
from .fixed_types import FixedType
from .float_errors import FloatErrors
from .float_types import ACCUMULATORS, FLOAT32, FLOAT_TYPES
from .floating import FloatDevice

MAX_TABLE_SIZE = 1 << 24
_FLOAT_OPTIONS = ("accumulator", "library_error")
_FIXED_OPTIONS = ("input", *(field.name for field in fields(LayerTypes)[1:]))

Entry = tuple[str, dict[str, str]]


def device_of(
    design: Graph, arithmetic: str | Sequence[str], options: Mapping[str, Any], mixed: bool = False
) -> Device:
    """``options`` stand for every layer that does not give its own."""
    texts = [arithmetic] if isinstance(arithmetic, str) else arithmetic
    if not isinstance(texts, list | tuple) or not all(isinstance(each, str) for each in texts):
        raise InputError(
            f"an arithmetic is a name such as 'float32', or one type a layer, not {arithmetic!r}"
        )
    shared = {key: "".join(str(value).split()) for key, value in options.items() if value is not None}
    entries = [_entry(part) for part in ";".join(texts).split(";") if part.strip()] or [("", {})]
    entries = [
        (kind, {key: value for key, value in shared.items() if key != "input" or not layer} | own)
        for layer, (kind, own) in enumerate(entries)
    ]
    name = "; ".join(" ".join([kind, *map("=".join, given.items())]) for kind, given in entries)
    if all("<" in kind for kind, _ in entries):
        return _fixed(design, name, entries)
    if len(entries) > 1:
        raise InputError("only fixed-point types can differ by layer; give one floating-point format")
    return _floating(design, name, *entries[0], mixed)


def quantised_device(design: Graph) -> Device:
    """Between its quantisers it computes in float32, or with integers where those are more exact."""
    return FloatDevice(design, QUANTISED, FloatErrors(FLOAT32, FLOAT32, FLOAT32.library_error, mixed=True))


def _entry(text: str) -> Entry:
    """Blanks may stand inside a type and around an equals sign, and commas between options."""
    text = re.sub(r"\s*<[^<>]*>", lambda match: "".join(match[0].split()), " ".join(text.split()))
    kind, *options = re.findall(r"(?:<[^<>]*>|[^ ,])+", re.sub(" ?= ?", "=", text)) or [""]
    given = dict(option.partition("=")[::2] for option in options)
    if len(given) < len(options) or not all(given.values()):
        raise InputError(
            f"cannot read {text!r}; after a type give each option once, as in accumulator=float32, "
            "and put a semicolon between layers"
        )
    return kind, given


def _floating(design: Graph, name: str, kind: str, given: dict[str, str], mixed: bool) -> Device:
    if kind not in FLOAT_TYPES:
        raise InputError(
            f"unknown arithmetic {kind!r}; give {', '.join(FLOAT_TYPES)} or a type such as ap_fixed<16,6>, "
            "or for int8 read the quantised ONNX file"
        )
    narrow = FLOAT_TYPES[kind]
    for key in given:
        checks.choice(f"option of {kind}", key, _FLOAT_OPTIONS)
    wide = ACCUMULATORS[checks.choice("accumulator", given.get("accumulator", kind), ACCUMULATORS)]
    if not wide.holds(narrow):
        raise InputError(f"an accumulator of {wide} cannot hold every {narrow}; use a wider one")
    error = _number("library_error", given.get("library_error", narrow.library_error))
    device = FloatDevice(design, name, FloatErrors(narrow, wide, error, mixed))
    if narrow != FLOAT32 and "accumulator" not in given:
        device.notes = (
            f'This covers sums that are made in {kind}. If they are made in float32, the arithmetic "{kind} '
            'accumulator=float32" gives a far tighter bound.',
        )
    return device


def _fixed(design: Graph, name: str, entries: Sequence[Entry]) -> Device:
    if any("input" in given for _, given in entries[1:]):
        raise InputError("the input's type goes with the first layer; move it there")
    kind, given = entries[0]
    return FixedDevice(
        design, name, FixedType.parse(given.get("input", kind)), [_layer(*each) for each in entries]
    )


def _layer(kind: str, given: dict[str, str]) -> LayerTypes:
    settings: dict[str, Any] = dict.fromkeys(
        ("result", "weight", "bias", "accumulator", "activation"), FixedType.parse(kind)
    )
    for key, value in given.items():
        checks.choice("option of fixed point", key, _FIXED_OPTIONS)
        if key != "input":
            settings[key] = _power_of_two(key, value) if key.startswith("table_") else FixedType.parse(value)
    return LayerTypes(**settings)


def _power_of_two(key: str, text: str) -> int:
    number, most = _number(key, text), MAX_TABLE_SIZE if key == "table_size" else 64
    if number not in [2.0**bits for bits in range(1, most.bit_length())]:
        raise InputError(f"{key} must be a power of two from 2 to {most:,}, not {text}")
    return int(number)


def _number(key: str, text: str | float) -> float:
    try:
        number = float(text)
    except ValueError:
        raise InputError(f"{key} must be a number, not {text!r}") from None
    return checks.positive_number(key, number, or_zero=True)
