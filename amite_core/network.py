"""A feed-forward network: a chain of affine layers, each with an optional activation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .activations import Activation, get_activation
from .checks import Floats
from .errors import InputError, TooLargeError

MAX_WEIGHTS = 50_000_000
_EVALUATION_BLOCK = 1 << 18


@dataclass(frozen=True, eq=False)
class Layer:
    """activation(weight · x + bias). Layers are never folded together, because folding rounds.

    ``weight`` is (outputs, inputs), or flat for an elementwise scaling. Where the true weight is no float64
    (a division, a BatchNorm scale), it is within ``weight_error`` · |weight| of the stored one.
    """

    weight: Floats
    bias: Floats
    activation: Activation | None = None
    weight_error: float = 0.0

    @property
    def inputs(self) -> int:
        return self.weight.shape[-1]

    @property
    def outputs(self) -> int:
        return self.weight.shape[0]

    @property
    def elementwise(self) -> bool:
        return self.weight.ndim == 1

    @property
    def matrix(self) -> Floats:
        return np.diag(self.weight) if self.elementwise else self.weight

    def affine(self, x: Floats) -> Floats:
        return (x * self.weight if self.elementwise else x @ self.weight.T) + self.bias

    def __call__(self, x: Floats) -> Floats:
        v = self.affine(x)
        return v if self.activation is None else self.activation(v)


class Network:
    """``Network(weights, biases, activations)``, with each weight shaped (outputs, inputs) as in torch.

    ``activations`` is one name for all hidden layers, or a list with one entry per layer (None for linear).
    """

    layers: tuple[Layer, ...]

    def __init__(
        self,
        weights: Sequence[ArrayLike],
        biases: Sequence[ArrayLike | None] | None = None,
        activations: str | Activation | Sequence[str | Activation | None] = "tanh",
    ) -> None:
        count = len(weights)
        if isinstance(activations, str | Activation):
            activations = [get_activation(activations)] * (count - 1) + [None]
        biases = [None] * count if biases is None else biases
        if count == 0 or len(biases) != count or len(activations) != count:
            raise InputError(
                f"give one weight matrix, bias and activation (or None) per layer, not {count}, "
                f"{len(biases)} and {len(activations)}"
            )
        layers = []
        for index, (weight, bias, name) in enumerate(zip(weights, biases, activations, strict=True)):
            matrix = checks.real_array(f"the weight of layer {index}", weight)
            if matrix.ndim != 2:
                raise InputError(f"the weight of layer {index} must be (outputs, inputs), not {matrix.shape}")
            offset = checks.real_array(
                f"the bias of layer {index}", np.zeros(len(matrix)) if bias is None else bias
            )
            activation = None if name is None or name == "linear" else get_activation(name)
            layers.append(Layer(matrix, offset.ravel(), activation))
        self.layers = _validated(layers)

    @classmethod
    def _from_layers(cls, layers: Sequence[Layer]) -> "Network":
        network = cls.__new__(cls)
        network.layers = _validated(layers)
        return network

    @classmethod
    def from_torch(cls, module: Any, inputs: int | Sequence[int] | None = None) -> "Network":
        """Read a ``torch.nn.Module``. ``inputs`` (a count or one sample's shape) is inferred where possible."""
        from .readers.torch_module import read_module

        return read_module(module, inputs)

    @property
    def inputs(self) -> int:
        return self.layers[0].inputs

    @property
    def outputs(self) -> int:
        return self.layers[-1].outputs

    @property
    def widest(self) -> int:
        return max(self.inputs, *(layer.outputs for layer in self.layers))

    def __call__(self, x: ArrayLike) -> Floats:
        """(samples, inputs) → (samples, outputs), in float64."""
        points = checks.samples("x", checks.real_array("x", x), self.inputs)
        result = np.empty((len(points), self.outputs))
        rows = max(1, _EVALUATION_BLOCK // self.widest)
        for start in range(0, len(points), rows):
            block = points[start : start + rows]
            for layer in self.layers:
                block = layer(block)
            result[start : start + rows] = block
        return result

    def __repr__(self) -> str:
        steps = [
            f"{each.outputs} {each.activation.name if each.activation else 'linear'}" for each in self.layers
        ]
        return f"Network({' → '.join([str(self.inputs), *steps])})"


def as_network(value: Any) -> Network:
    """A Network from a Network, a torch module or the path of an ONNX file."""
    if isinstance(value, Network):
        return value
    if hasattr(value, "named_modules"):
        return Network.from_torch(value)
    if isinstance(value, str) or hasattr(value, "__fspath__"):
        from .readers import load_network

        return load_network(value)
    raise InputError(f"expected a Network, a torch module or an ONNX path, not {type(value).__name__}")


def _validated(layers: Sequence[Layer]) -> tuple[Layer, ...]:
    total = sum(layer.weight.size for layer in layers)
    if total > MAX_WEIGHTS:
        raise TooLargeError(f"the network has {total:,} weights; the limit is {MAX_WEIGHTS:,}")
    for index, layer in enumerate(layers):
        if layer.weight.size == 0:
            raise InputError(f"layer {index} has no weights")
        if layer.bias.shape != (layer.outputs,):
            raise InputError(
                f"layer {index} has {layer.outputs} outputs but {layer.bias.size} biases; "
                "weights are shaped (outputs, inputs)"
            )
        if index and layer.inputs != layers[index - 1].outputs:
            raise InputError(
                f"layer {index} takes {layer.inputs} inputs but is given {layers[index - 1].outputs}; "
                "weights are shaped (outputs, inputs)"
            )
        for name, values in (("weight", layer.weight), ("bias", layer.bias)):
            if not np.isfinite(values).all():
                raise InputError(
                    f"layer {index} has a NaN or infinite {name}; check the training or the export"
                )
            values.flags.writeable = False
    return tuple(layers)
