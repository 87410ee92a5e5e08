"""A choice of word lengths, as the numbers that the search turns, and as the text of an arithmetic."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..checks import Floats
from ..expansions.activation import Activation
from ..networks import matrices
from ..networks.evaluation import float_rule
from ..networks.formats.fixed_layers import TABLE_RANGES, is_layer, layer_numbers
from ..networks.formats.fixed_types import MAX_WIDTH, FixedType
from ..networks.formats.notation import MAX_TABLE_SIZE
from ..networks.graph import Affine, Apply, Graph, Node

# Twice hls4ml's range leaves a table within 2.3e-7 of its asymptotes, which is as near as its entries are.
_TABLE_WIDENINGS = 1
_FEWEST_INTEGER_BITS = -24


class Knob(NamedTuple):
    """The "integer" or "fraction" bits of a layer or the input (None), a table's "index" bits, or its "range"."""

    part: str
    layer: int | None


@dataclass(frozen=True)
class Words:
    """A table's range counts doublings of hls4ml's own, each of which adds an index bit."""

    bits: Mapping[Knob, int]
    tables: Mapping[int, Activation]
    rounding: str

    @classmethod
    def widest(cls, design: Graph, points: Floats, rounding: str) -> "Words":
        """With the integer bits that the constants and these inputs need, and hls4ml's ranges of tables."""
        numbers, tables = layer_numbers(design), {}
        held: dict[int | None, list[int]] = {None: [_integer_bits(points)]}
        held |= {layer: [] for layer in sorted(set(numbers.values()))}

        def rule(node: Node, *sources: Floats) -> Floats:
            layer, values = numbers[node], float_rule(node, *sources)
            if isinstance(node, Apply) and node.activation in TABLE_RANGES:
                tables[layer] = node.activation
            elif isinstance(node, Affine) and is_layer(node):
                held[layer] += map(_integer_bits, (values, node.bias, *map(matrices.entries, node.weights)))
            return values

        design.walk(points, rule)
        bits = {Knob("integer", layer): max(needs, default=1) for layer, needs in held.items()}
        bits |= {Knob("fraction", layer): MAX_WIDTH for layer in held}
        bits |= {Knob("index", layer): MAX_WIDTH for layer in tables}
        return cls(bits | {Knob("range", layer): 0 for layer in tables}, tables, rounding).with_bits({})

    @property
    def layers(self) -> list[int | None]:
        return [knob.layer for knob in self.knobs("integer")]

    def knobs(self, *parts: str) -> list[Knob]:
        return [knob for knob in self.bits if knob.part in parts]

    def limits(self, knob: Knob) -> tuple[int, int]:
        if knob.part == "fraction":
            integer = self.bits[Knob("integer", knob.layer)]
            return max(0, 1 - integer), MAX_WIDTH - integer
        if knob.part == "index":
            return 1, MAX_TABLE_SIZE.bit_length() - 1 - _TABLE_WIDENINGS
        return (0, _TABLE_WIDENINGS) if knob.part == "range" else (_FEWEST_INTEGER_BITS, MAX_WIDTH)

    def with_bits(self, changes: Mapping[Knob, int]) -> "Words":
        """Each held within its limits. The integer bits come first, and set those of the fractions."""
        bits = {**self.bits, **changes}
        words = replace(self, bits=bits)
        for knob in bits:
            least, most = words.limits(knob)
            bits[knob] = min(max(bits[knob], least), most)
        return words

    def turned(self, knobs: Iterable[Knob], by: int) -> "Words":
        return self.with_bits({knob: self.bits[knob] + by for knob in knobs})

    def type_of(self, layer: int | None) -> FixedType:
        integer = self.bits[Knob("integer", layer)]
        return FixedType(integer + self.bits[Knob("fraction", layer)], integer, self.rounding)

    def table_options(self, layer: int | None) -> str:
        if layer is None or layer not in self.tables:
            return ""
        doublings = self.bits[Knob("range", layer)]
        # A table needs no more entries than there are codes in its range.
        codes = 2 * TABLE_RANGES[self.tables[layer]] << self.type_of(layer).fraction
        size = min(1 << self.bits[Knob("index", layer)], codes) << doublings
        text = f"table={self.type_of(layer)} table_size={size}"
        return f"{text} table_range={TABLE_RANGES[self.tables[layer]] << doublings}" if doublings else text

    def __str__(self) -> str:
        first, *others = (
            f"{self.type_of(layer)} {self.table_options(layer)}".strip() for layer in self.layers[1:]
        )
        return "; ".join([f"{first} input={self.type_of(None)}", *others])


def _integer_bits(values: Floats) -> int:
    """The fewest, with the sign, for −2ⁱ⁻¹ ≤ values < 2ⁱ⁻¹."""
    largest = max(float(values.max(initial=0)), math.nextafter(-float(values.min(initial=0)), 0))
    if not math.isfinite(largest):
        return MAX_WIDTH
    return 1 + math.frexp(largest)[1] if largest > 0 else _FEWEST_INTEGER_BITS
