"""The graph of a fixed-point device: the design's, with stored constants and a bounded error for each rounding."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...arithmetic.intervals import UNIT_ROUNDOFF, inflate
from ...checks import Floats
from ...expansions.activations import relu
from ..graph import Affine, Apply, Graph, Input, Node, affine, apply, combination
from ..matrices import Matrix
from .fixed_layers import TABLE_ENTRY_ERROR, TABLE_RANGES, LayerTypes, Place, is_layer
from .fixed_types import FixedType
from .rounding import Correction, guard, perturbed, saturation
from .sums import row_sums, with_entries


@dataclass(frozen=True)
class _Value:
    """A node, and what holds of it on any input: it is a multiple of ``step``, from ``low`` to ``high``."""

    node: Node
    step: float = 0.0
    low: float = -math.inf
    high: float = math.inf

    @property
    def reach(self) -> float:
        return max(-self.low, self.high)


class Guarded(NamedTuple):
    """Nothing overflows at this place while the node is within these limits."""

    place: Place
    node: Node
    low: float
    high: float


@dataclass(frozen=True)
class FixedErrors:
    """With ``may_saturate`` false, saturation counts as overflow, as wrapping always does."""

    input: FixedType
    layers: Sequence[LayerTypes]
    numbers: Mapping[Node, int]
    may_saturate: bool = True
    guarded: list[Guarded] = field(default_factory=list)

    def put_in(self, design: Graph) -> Graph:
        start = Input(design.input.size)
        return Graph(
            start, design.walk(self._stored(_Value(start), self.input, Place("input")), self._rule).node
        )

    def _rule(self, node: Node, *sources: _Value) -> _Value:
        layer = self.numbers[node]
        types, source = self.layers[layer], sources[0]
        if isinstance(node, Apply):
            where = Place("activation", layer)
            if node.activation in TABLE_RANGES:
                value = self._stored(_looked_up(node, source, types), types.table, where)
            else:
                value = _two_slopes(node, source, types)
            return self._stored(value, types.activation, where)
        assert isinstance(node, Affine)
        if not is_layer(node):
            copied = replace(node, sources=(source.node,))
            return _Value(copied, source.step, min(source.low, 0.0), max(source.high, 0.0))
        where = Place("sums", layer)
        total = self._stored(self._sums(node, sources, types, where), types.accumulator, where)
        return self._stored(total, types.result, where)

    def _stored(self, value: _Value, kind: FixedType, where: Place) -> _Value:
        """The value once it is assigned to a type."""
        (lowest, highest), (low, high) = kind.accepted, kind.ends
        under, over = value.low < lowest, value.high > highest
        if kind.saturates and self.may_saturate:
            corrections = saturation(value.node, low if under else None, high if over else None)
        else:
            corrections = [self._guard(where, value.node, lowest, highest, kind)] if under or over else []
        offset, radius = _middle_and_radius(*kind.errors(value.step))
        ends = np.clip(kind.code(np.array([value.low, value.high])) * kind.step, low, high).tolist()
        node = perturbed(value.node, corrections, offset=offset, absolute=radius)
        # A type's ends need not lie on the coarser grid of the value that saturates there.
        saturated = kind.saturates and (under or over)
        return _Value(node, kind.step if saturated else max(value.step, kind.step), *ends)

    def _guard(self, where: Place, node: Node, low: float, high: float, kind: FixedType) -> Correction:
        self.guarded.append(Guarded(where, node, low, high))
        return guard(node, low, high, str(kind), str(where))

    def _sums(self, node: Affine, sources: Sequence[_Value], types: LayerTypes, where: Place) -> _Value:
        kind, weights, bias = types.accumulator, types.weights_of(node), types.bias_of(node)
        down, up = np.sum(
            [_product_errors(*pair, types) for pair in zip(weights, sources, strict=True)], axis=0
        )
        offset, radius = _middle_and_radius(down, up)
        nodes, middle = tuple(source.node for source in sources), bias + offset
        total: Node = Affine(nodes, weights, middle, bias_error=_padded(radius, middle))
        sizes = sum(
            row_sums([weight]) * source.reach for weight, source in zip(weights, sources, strict=True)
        )
        reach = float(inflate(sizes + np.abs(bias) + up - down).max())
        if kind.saturates and (reach > kind.ends[1] or not kind.signed):
            rising = _one_way(sources, weights, np.maximum(bias, 0.0) + up, 1.0)
            falling = _one_way(sources, weights, np.maximum(-bias, 0.0) - down, -1.0)
            total = perturbed(total, self._saturation_on_the_way(rising, falling, kind, where))
        return _Value(total, kind.step, -reach, reach)

    def _saturation_on_the_way(
        self, rising: Node, falling: Node, kind: FixedType, where: Place
    ) -> list[Correction]:
        """A sum that saturates loses no more than all its positive terms together pass the limit by, and vice versa."""
        limits = [(rising, kind.ends[1], -0.5), (falling, -kind.ends[0], 0.5)]
        if not self.may_saturate:
            return [self._guard(where, node, -limit - 1, limit, kind) for node, limit, _ in limits]
        return [Correction(apply(relu, affine(node, 1.0, -limit)), half, 0.5) for node, limit, half in limits]


def _product_errors(weight: Matrix, source: _Value, types: LayerTypes) -> Floats:
    """The least and the most that rounding its products adds to each output."""
    kind = types.accumulator
    rounded = row_sums([weight], lambda entries: entries * source.step % kind.step != 0)
    return np.outer(kind.errors(source.step * types.weight.step), rounded)


def _one_way(sources: Sequence[_Value], weights: Sequence[Matrix], start: Floats, sign: float) -> Node:
    """At or above ``start`` plus the sizes of the products of this sign."""
    terms = []
    for source, weight in zip(sources, weights, strict=True):
        parts = [(source.node, sign)]
        if source.low < 0:
            parts = [(apply(relu, affine(source.node, side)), side * sign) for side in (1.0, -1.0)]
        terms += [(part, with_entries(side * weight, relu)) for part, side in parts]
    return combination(terms, inflate(start))


def _looked_up(node: Apply, source: _Value, types: LayerTypes) -> _Value:
    table = types.table_of(node.activation)
    argument = perturbed(source.node, absolute=table.step if source.step < table.step else 0.0)
    value = replace(node, sources=(argument,))
    # The function rises, so holding its argument within the table is holding its value within the end entries.
    first, last = node.activation(table.ends).tolist()
    held = saturation(
        value, first if source.low < table.ends[0] else None, last if source.high > table.ends[1] else None
    )
    return _Value(perturbed(value, held, absolute=TABLE_ENTRY_ERROR), 0.0, *table(table.ends).tolist())


def _two_slopes(node: Apply, source: _Value, types: LayerTypes) -> _Value:
    value, slope = replace(node, sources=(source.node,)), node.activation.shape.slopes[0]
    if not slope:
        return _Value(value, source.step, 0.0, max(source.high, 0.0))
    stored = float(types.weight(slope))
    below = apply(relu, affine(source.node, -1.0))
    slip = Correction(below, slope - stored, 2 * UNIT_ROUNDOFF * abs(slope - stored))
    reach = float(inflate(source.reach * max(1.0, abs(stored))))
    return _Value(perturbed(value, [slip]), source.step * types.weight.step, -reach, reach)


def _middle_and_radius(low: Floats | float, high: Floats | float) -> tuple[Floats | float, Floats | float]:
    return (low + high) / 2, (high - low) / 2 * (1 + 8 * UNIT_ROUNDOFF)


def _padded(radius: Floats | float, middle: Floats) -> Floats:
    """For the rounding of the middle itself, which is exact where there is no error to centre."""
    return np.where(np.asarray(radius) > 0, inflate(radius + 2 * UNIT_ROUNDOFF * np.abs(middle)), 0.0)
