"""The layers of a fixed-point device: the types that each one uses, its stored constants and its look-up table."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...checks import Floats
from ...errors import UnsupportedError
from ...expansions.activation import Activation
from ...expansions.activations import absolute, sigmoid, tanh
from ..graph import Affine, Apply, Graph, Node
from ..matrices import Matrix
from .fixed_types import FixedType
from .sums import only_copies, with_entries

# hls4ml's tables cover −range ≤ v < range.
TABLE_RANGES = {tanh: 4, sigmoid: 8}
TABLE_SIZE = 1024
TABLE_TYPE = FixedType(18, 8)
# A table's entries are computed in float32 before they are given their type.
TABLE_ENTRY_ERROR = 2.0**-22


class Place(NamedTuple):
    """Where a value may overflow."""

    part: str
    layer: int | None = None

    def __str__(self) -> str:
        return f"the {self.part}" if self.layer is None else f"the {self.part} of layer {self.layer}"


@dataclass(frozen=True)
class LayerTypes:
    """hls4ml's result_t, weight_t, bias_t and accum_t, then the result_t and table_t of the activation."""

    result: FixedType
    weight: FixedType
    bias: FixedType
    accumulator: FixedType
    activation: FixedType
    table: FixedType = TABLE_TYPE
    table_size: int = TABLE_SIZE
    table_range: int | None = None

    def weights_of(self, node: Affine) -> tuple[Matrix, ...]:
        return tuple(with_entries(weight, self.weight) for weight in node.weights)

    def bias_of(self, node: Affine) -> Floats:
        return self.accumulator(self.bias(node.bias))

    def table_of(self, function: Activation) -> "Table":
        return Table(function, self.table_size, self.table_range or TABLE_RANGES[function])


@dataclass(frozen=True)
class Table:
    function: Activation
    size: int
    range: int

    @property
    def step(self) -> float:
        return 2 * self.range / self.size

    @cached_property
    def ends(self) -> Floats:
        """The arguments of the first and the last entry."""
        return np.array([-self.range, self.range - self.step])

    def __call__(self, v: Floats) -> Floats:
        """The index is cut towards zero, as C converts to an int."""
        argument = np.clip(np.trunc(v / self.step) * self.step, *self.ends)
        if self.function is tanh:
            return np.tanh(argument).astype(np.float32).astype(np.float64)
        return (1 / (1 + np.exp(-argument).astype(np.float32))).astype(np.float64)


def layer_numbers(graph: Graph) -> dict[Node, int]:
    """Each affine map that computes starts a layer. Other nodes belong to the layer of what they are given."""
    numbers: dict[Node, int] = {graph.input: 0}
    count = 0
    for node in graph.nodes[1:]:
        _check_supported(node)
        if is_layer(node):
            numbers[node], count = count, count + 1
        else:
            numbers[node] = numbers[node.sources[0]]
    return numbers


def is_layer(node: Node) -> bool:
    return isinstance(node, Affine) and not (len(node.sources) == 1 and only_copies(node))


def _check_supported(node: Node) -> None:
    what = "a product of two signals"
    if isinstance(node, Apply):
        what, shape = node.activation.name, node.activation.shape
        if node.activation in TABLE_RANGES or (shape.piecewise_linear and node.activation is not absolute):
            return
    if not isinstance(node, Affine):
        raise UnsupportedError(
            f"fixed point has no rule for {what}; it takes linear layers, sums, ReLU, leaky ReLU, tanh and sigmoid"
        )
