"""The limits that a graph's last few nodes impose on any input, in exact fractions.

A controller that ends in 2·tanh or a clip never passes its limit, but may come nearer to it than any rounded
bound can show.
"""

import math
from fractions import Fraction

import numpy as np

from ...checks import Floats
from ...networks import matrices
from ...networks.graph import Affine, Apply, Graph, Node

_MOST_WEIGHTS = 512

End = Fraction | float  # A float only when infinite.
Ends = list[tuple[End, End]]
_UNLIMITED: tuple[End, End] = (-math.inf, math.inf)


def saturation_limits(graph: Graph) -> tuple[Floats, Floats]:
    """They hold wherever the graph is defined."""
    ends = graph.walk([_UNLIMITED] * graph.input.size, _rule)
    lower = [0.0 - _float_above(-low) for low, _ in ends]
    return np.array(lower), np.array([_float_above(high) for _, high in ends])


def _rule(node: Node, *sources: Ends) -> Ends:
    if isinstance(node, Apply):
        shape = node.activation.shape
        is_relu = shape.piecewise_linear and shape.slopes == (0, 1)
        if is_relu and node.size <= _MOST_WEIGHTS and sources[0].count(_UNLIMITED) < node.size:
            return [(max(low, Fraction(0)), max(high, Fraction(0))) for low, high in sources[0]]
        floor, ceiling = (Fraction(end) if math.isfinite(end) else end for end in shape.values)
        return [(floor, ceiling)] * node.size
    if isinstance(node, Affine) and node.exact:
        entries = sum(np.count_nonzero(matrices.entries(weight)) for weight in node.weights)
        if entries <= _MOST_WEIGHTS:
            return list(zip(_extremes(node, sources, -1), _extremes(node, sources, 1), strict=True))
    return [_UNLIMITED] * node.size


def _extremes(node: Affine, sources: tuple[Ends, ...], sign: int) -> list[End]:
    terms = [
        (row, value, ends[column][value * sign > 0])
        for weight, ends in zip(node.weights, sources, strict=True)
        for value, row, column in zip(*(each.tolist() for each in matrices.to_entries(weight)), strict=True)
    ]
    unlimited = {row for row, _, end in terms if isinstance(end, float)}
    totals: list[End] = [
        sign * math.inf if row in unlimited else Fraction(bias) for row, bias in enumerate(node.bias.tolist())
    ]
    for row, value, end in terms:
        if row not in unlimited:
            totals[row] += Fraction(value) * end
    return totals


def _float_above(value: End) -> float:
    if value > 1e308 or value < -1e308:
        return math.inf if value > 0 else -1e308
    nearest = float(value)
    return nearest if nearest >= value else math.nextafter(nearest, math.inf)
