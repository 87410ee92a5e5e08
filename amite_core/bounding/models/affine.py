"""A layer's affine map, applied to arrays whose last axis is its inputs."""

from ...arithmetic.backend import Array, Backend
from ...arithmetic.intervals import Interval, gamma, inflate
from ...checks import Floats
from ...networks.layers import Layer

# Transposing in memory pays for small weights, and would eat into the timeout for large ones.
_LARGE = 1 << 20


class Affine:
    def __init__(self, layer: Layer, backend: Backend, doubt: Floats | None = None) -> None:
        """``doubt`` bounds how far each true weight, and in a last column each bias, may further be from the layer's."""
        self._doubt = None if doubt is None else backend.array(doubt[:, :-1].T.copy())
        self.xp = backend.xp
        self.elementwise = layer.elementwise
        self.inputs, self.outputs = layer.inputs, layer.outputs
        self.weight = backend.array(layer.weight.T.copy() if layer.weight.size < _LARGE else layer.weight.T)
        self.bias = backend.array(layer.bias)
        self.weight_size = abs(self.weight)
        # The error of a computed output is at most relative_error · |weight|·|input| + bias_error.
        self.relative_error = gamma(2 + (1 if self.elementwise else layer.inputs)) + layer.weight_error
        self.bias_error = gamma(3) * abs(self.bias) + (
            0.0 if doubt is None else backend.array(doubt[:, -1].copy())
        )

    def linear(self, values: Array) -> Array:
        return self._product(values, self.weight)

    def spread(self, radius: Array, size: Array) -> Array:
        """How far outputs are from those computed, for inputs off by ``radius`` and of at most this size."""
        spread = self._product(radius + self.relative_error * size, self.weight_size) + self.bias_error
        return spread if self._doubt is None else spread + self._product(size, self._doubt)

    def backward(self, gradient: Array) -> Array:
        return self._product(gradient, self.weight if self.elementwise else self.weight.T)

    def interval(self, values: Interval) -> Interval:
        middle, radius = values.mid_rad()
        spread = inflate(self.spread(radius, abs(middle) + radius))
        return Interval.around(self.xp, self.linear(middle) + self.bias, spread)

    def _product(self, values: Array, weight: Array) -> Array:
        if self.elementwise:
            return values * weight
        flat = self.xp.reshape(values, (-1, weight.shape[0]))
        return self.xp.reshape(flat @ weight, (*values.shape[:-1], weight.shape[1]))
