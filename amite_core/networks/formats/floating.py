"""A device that computes in floating point, in any order. docs/devices.md lists what is assumed of it."""

from dataclasses import replace

import numpy as np
from flint import arb

from ...checks import Floats
from ..evaluation import ball_rule
from ..graph import Affine, Apply, Graph, Node
from .device import Device
from .float_errors import FloatErrors
from .quantiser import Quantiser
from .sums import Terms, in_blocks


class FloatDevice(Device):
    def __init__(self, design: Graph, name: str, errors: FloatErrors) -> None:
        self.design, self.name, self._errors = design, name, errors
        self.graph, self._multiples = errors.put_in(design)
        if isinstance(last := design.output, Apply) and isinstance(last.activation, Quantiser):
            low, high = last.activation.run(np.array([-np.inf, np.inf], dtype=np.float32)).tolist()
            self.limits = low, high
        self._terms = {
            node: [self._stored(Terms.of(weight), node) for weight in node.weights]
            for node in design.nodes
            if isinstance(node, Affine)
        }

    @np.errstate(all="ignore")
    def run(self, points: Floats) -> Floats:
        """Products are added in the order of the inputs and then the bias, unfused; functions round correctly."""
        dtype = self._errors.format.dtype
        found = in_blocks(
            self.design, points, lambda columns: self.design.walk(columns.astype(dtype), self._rule)
        )
        return found.astype(np.float64)

    def enclose(self, point: Floats) -> list[arb]:
        def rule(node: Node, *sources: list[arb]) -> list[arb]:
            balls, grid = ball_rule(node, *sources), self._multiples.get(node)
            return balls if grid is None else [grid.multiples_in(ball) for ball in balls]

        return self.graph.walk([arb(x) for x in point.tolist()], rule)

    def _stored(self, terms: Terms, node: Affine) -> Terms:
        weights = terms.weights.astype(self._errors.format.dtype)
        return replace(terms, weights=weights.astype(self._errors.accumulator_of(node).dtype))

    def _rule(self, node: Node, *sources: np.ndarray) -> np.ndarray:
        dtype = self._errors.format.dtype
        if isinstance(node, Apply) and isinstance(node.activation, Quantiser):
            return node.activation.run(sources[0])
        if isinstance(node, Apply):
            return node.activation(sources[0].astype(np.float64)).astype(dtype)
        if not isinstance(node, Affine):
            return sources[0] * sources[1]
        wide = self._terms[node][0].weights.dtype
        total = np.zeros((node.size, sources[0].shape[1]), wide)
        for terms, source in zip(self._terms[node], sources, strict=True):
            for product in terms.products(source.astype(wide)):
                total += product
        return (total + node.bias.astype(dtype).astype(wide)[:, None]).astype(dtype)
