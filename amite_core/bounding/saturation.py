"""The limits that a network's last few layers impose on any input, in exact fractions.

A controller that ends in 2·tanh or a clip never passes its limit, but may come nearer to it than any rounded
bound can show.
"""

import math
from fractions import Fraction

import numpy as np

from ..checks import Floats
from ..networks.layers import Layer
from ..networks.network import Network

_MOST_WEIGHTS = 256

End = Fraction | float  # A float only when infinite.


def saturation_limits(network: Network) -> tuple[Floats, Floats]:
    layers, weights = list(network.layers), 0
    start = len(layers) - 1
    while (
        start
        and not layers[start].weight_error
        and (weights := weights + layers[start].weight.size) <= _MOST_WEIGHTS
    ):
        start -= 1
    ends = [_activated(layers[start], -math.inf, math.inf)] * layers[start].outputs
    for layer in layers[start + 1 :]:
        ends = [
            _activated(layer, *_affine(row, bias, ends))
            for row, bias in zip(layer.matrix.tolist(), layer.bias.tolist(), strict=True)
        ]
    return np.array([0.0 - _float_above(-low) for low, _ in ends]), np.array(
        [_float_above(high) for _, high in ends]
    )


def _affine(row: list[float], bias: float, ends: list[tuple[End, End]]) -> tuple[End, End]:
    def extreme(sign: int) -> End:
        terms = [(weight, pair[weight * sign > 0]) for weight, pair in zip(row, ends, strict=True) if weight]
        if any(isinstance(end, float) for _, end in terms):
            return sign * math.inf
        return sum((Fraction(weight) * end for weight, end in terms), Fraction(bias))

    return extreme(-1), extreme(1)


def _activated(layer: Layer, low: End, high: End) -> tuple[End, End]:
    if layer.activation is None:
        return low, high
    shape = layer.activation.shape
    if shape.piecewise_linear and shape.slopes == (0, 1):
        return max(low, Fraction(0)), max(high, Fraction(0))
    floor, ceiling = (Fraction(end) if math.isfinite(end) else end for end in shape.values)
    return floor, ceiling


def _float_above(value: End) -> float:
    if value > 1e308 or value < -1e308:
        return math.inf if value > 0 else -1e308
    nearest = float(value)
    return nearest if nearest >= value else math.nextafter(nearest, math.inf)
