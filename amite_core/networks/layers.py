"""A graph that does not branch, seen as a chain of layers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..expansions.activation import Activation
from . import matrices
from .graph import Affine, Apply, Graph, Input, Node, affine, apply


@dataclass(frozen=True, eq=False)
class Layer:
    """activation(weight · x + bias).

    ``weight`` is (outputs, inputs), or flat for an elementwise scaling. Where the true weight is no float64
    (a division, a BatchNorm scale), it is within ``weight_error`` · |weight| of the stored one.
    """

    weight: Floats
    bias: Floats
    activation: Activation | None = None
    weight_error: float = 0.0
    bias_error: Floats | float = 0.0

    @property
    def inputs(self) -> int:
        return self.weight.shape[-1]

    @property
    def outputs(self) -> int:
        return self.weight.shape[0]

    @property
    def elementwise(self) -> bool:
        return matrices.is_diagonal(self.weight)

    @property
    def matrix(self) -> Floats:
        return matrices.dense(self.weight)

    def affine(self, x: Floats) -> Floats:
        return matrices.times(self.weight, x) + self.bias

    def __call__(self, x: Floats) -> Floats:
        v = self.affine(x)
        return v if self.activation is None else self.activation(v)


def is_chain(graph: Graph) -> bool:
    return all(len(node.sources) == 1 for node in graph.nodes[1:])


def layers_of(graph: Graph) -> tuple[Layer, ...]:
    """Of a graph that is a chain. Sparse weights are written out."""
    layers: list[Layer] = []
    for node in graph.nodes[1:]:
        if isinstance(node, Affine):
            (weight,) = node.weights
            weight = matrices.dense(weight) if matrices.is_sparse(weight) else weight
            layers.append(Layer(weight, node.bias, None, node.weight_error, node.bias_error))
        elif isinstance(node, Apply):
            linear = layers.pop() if isinstance(node.sources[0], Affine) else _identity(node.size)
            layers.append(replace(linear, activation=node.activation))
    return tuple(layers) or (_identity(graph.input.size),)


def graph_of(layers: Sequence[Layer]) -> Graph:
    start = Input(layers[0].inputs)
    node: Node = start
    for index, layer in enumerate(layers):
        _check(layer, index, node.size)
        node = affine(
            node, layer.weight, layer.bias, weight_error=layer.weight_error, bias_error=layer.bias_error
        )
        node = node if layer.activation is None else apply(layer.activation, node, f"layer {index}")
    return Graph(start, node)


def _identity(size: int) -> Layer:
    return Layer(np.ones(size), np.zeros(size))


def _check(layer: Layer, index: int, given: int) -> None:
    hint = "weights are shaped (outputs, inputs)"
    if layer.weight.size == 0:
        raise InputError(f"layer {index} has no weights")
    if layer.bias.shape != (layer.outputs,):
        raise InputError(f"layer {index} has {layer.outputs} outputs but {layer.bias.size} biases; {hint}")
    if layer.inputs != given:
        raise InputError(f"layer {index} takes {layer.inputs} inputs but is given {given}; {hint}")
    for name, values in (("weight", layer.weight), ("bias", layer.bias)):
        if not np.isfinite(values).all():
            raise InputError(f"layer {index} has a NaN or infinite {name}; check the training or the export")
