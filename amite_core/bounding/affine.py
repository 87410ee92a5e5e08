"""A layer's affine map, applied to arrays whose last axis is its inputs."""

import numpy as np

from ..backend import Array, Backend
from ..checks import Floats
from ..intervals import Interval, gamma, inflate
from ..network import Layer


class Affine:
    def __init__(self, layer: Layer, backend: Backend, uncertainty: Floats | None = None) -> None:
        """``uncertainty`` bounds how far each true weight may be from the layer's, beyond its weight_error."""
        self._uncertainty = None if uncertainty is None else backend.array(uncertainty.T)
        self.xp = backend.xp
        self.elementwise = layer.elementwise
        self.inputs, self.outputs = layer.inputs, layer.outputs
        self.weight = backend.array(np.ascontiguousarray(layer.weight.T))
        self.bias = backend.array(layer.bias)
        self.weight_size = abs(self.weight)
        # The error of a computed output is at most relative_error · |weight|·|input| + bias_error.
        self.relative_error = gamma(2 + (1 if self.elementwise else layer.inputs)) + layer.weight_error
        self.bias_error = gamma(3) * abs(self.bias)

    def linear(self, values: Array) -> Array:
        return self._product(values, self.weight)

    def spread(self, radius: Array, size: Array) -> Array:
        """How far outputs are from those computed, for inputs off by ``radius`` and of at most this size."""
        spread = self._product(radius + self.relative_error * size, self.weight_size) + self.bias_error
        return spread if self._uncertainty is None else spread + self._product(size, self._uncertainty)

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
