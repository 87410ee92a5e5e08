"""A fixed-point device, bit for bit. Values pass between nodes as floats, which hold them exactly."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...checks import Floats
from .. import matrices
from ..graph import Affine, Apply, Graph, Node
from .fixed_layers import TABLE_RANGES, LayerTypes, Place, is_layer
from .fixed_types import FixedType
from .sums import Terms

# Is told a place, and for each sample whether a value overflowed there.
Watcher = Callable[[Place, np.ndarray], None]


class _Value(NamedTuple):
    numbers: Floats  # (neurons, samples)
    fraction: int


@dataclass(frozen=True)
class _Constants:
    """As codes."""

    terms: list[Terms]
    bias: Floats


class FixedEmulator:
    def __init__(
        self, graph: Graph, input: FixedType, layers: Sequence[LayerTypes], numbers: Mapping[Node, int]
    ) -> None:
        self._graph, self._input, self._layers, self._numbers = graph, input, layers, numbers
        self._constants = {
            node: _constants(node, layers[numbers[node]])
            for node in graph.nodes
            if isinstance(node, Affine) and is_layer(node)
        }

    def __call__(self, columns: Floats, watch: Watcher | None = None) -> Floats:
        def stored(numbers: Floats, kind: FixedType, where: Place) -> _Value:
            return _Value(_in_range(kind.code(numbers), kind, where, watch) * kind.step, kind.fraction)

        def rule(node: Node, *sources: _Value) -> _Value:
            layer = self._numbers[node]
            types, (numbers, fraction) = self._layers[layer], sources[0]
            if isinstance(node, Apply):
                where = Place("activation", layer)
                if node.activation in TABLE_RANGES:
                    numbers = stored(types.table_of(node.activation)(numbers), types.table, where).numbers
                elif slope := node.activation.shape.slopes[0]:
                    return _leaky(sources[0], slope, types, where, watch)
                else:
                    numbers = np.maximum(numbers, 0.0)
                return stored(numbers, types.activation, where)
            assert isinstance(node, Affine)
            if node not in self._constants:
                return _Value(matrices.times(node.weights[0], numbers.T).T, fraction)
            sums = _sums(self._constants[node], sources, types, Place("sums", layer), watch)
            return stored(sums, types.result, Place("sums", layer))

        return self._graph.walk(stored(columns, self._input, Place("input")), rule).numbers


def _constants(node: Affine, types: LayerTypes) -> _Constants:
    terms = [Terms.of(weight) for weight in types.weights_of(node)]
    in_codes = [replace(each, weights=(each.weights / types.weight.step).astype(np.int64)) for each in terms]
    return _Constants(in_codes, types.bias_of(node) / types.accumulator.step)


def _sums(
    constants: _Constants, sources: Sequence[_Value], types: LayerTypes, where: Place, watch: Watcher | None
) -> Floats:
    """The bias, plus each product in turn, rounded to the accumulator's type."""
    kind = types.accumulator
    total = np.repeat(constants.bias.astype(np.int64)[:, None], sources[0].numbers.shape[1], axis=1)
    for terms, source in zip(constants.terms, sources, strict=True):
        fraction = source.fraction + types.weight.fraction
        gain = float(np.abs(terms.weights).sum(axis=0, dtype=np.float64).max()) * len(sources)
        for product in terms.products(_codes(source, gain, kind.fraction - fraction)):
            rounded = kind.recode(product, fraction)
            if kind.saturates:
                total = _in_range(total + _in_range(rounded, kind, where, watch), kind, where, watch)
            else:  # A sum that wraps on the way and ends in range is right, so only the end matters.
                total = total + rounded
    return _in_range(total, kind, where, watch).astype(np.float64) * kind.step


def _leaky(source: _Value, slope: float, types: LayerTypes, where: Place, watch: Watcher | None) -> _Value:
    """The slope is stored like a weight."""
    kind, one = types.activation, 1 << types.weight.fraction
    factor, fraction = int(types.weight(slope) * one), source.fraction + types.weight.fraction
    codes = _codes(source, max(one, abs(factor)), kind.fraction - fraction)
    scaled = kind.recode(np.where(codes > 0, codes * one, codes * factor), fraction)
    return _Value(_in_range(scaled, kind, where, watch).astype(np.float64) * kind.step, kind.fraction)


def _codes(source: _Value, gain: float, shift: int) -> np.ndarray:
    """As int64 if they can be multiplied by ``gain`` and shifted in it, or else as Python's integers."""
    codes = np.ldexp(source.numbers, source.fraction).astype(np.int64)
    largest = (np.abs(codes).max(initial=0) + 1.0) * (gain + 1) * 2.0 ** max(shift, 0)
    return codes if max(largest, 2.0**-shift) < 2.0**61 else codes.astype(object)


def _in_range(codes: np.ndarray, kind: FixedType, where: Place, watch: Watcher | None) -> np.ndarray:
    overflows = kind.overflows(codes)
    if not overflows.any():
        return codes
    if watch:
        watch(where, np.asarray(overflows.any(axis=0)))
    return kind.in_range(codes)
