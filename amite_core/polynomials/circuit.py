"""A polynomial network as it is exported: additions and multiplications alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb

from ..checks import Floats
from ..errors import TooLargeError
from ..networks import matrices
from ..networks.evaluation import ball_rule, float_rule
from ..networks.graph import MAX_WEIGHTS, Affine, Apply, Graph, Node, Product, affine, apply, product
from ..networks.matrices import Matrix
from .series import Polynomials

_BLOCK = 1 << 14

Summation = Callable[[Floats, Any], Any]


class Circuit:
    """A graph whose weights are exact as stored, and whose Apply nodes stand for their ``layers`` of polynomials.

    Each neuron's domain is folded into the weights before it, unless its layer is one that is ``left_unfolded``.
    """

    def __init__(
        self,
        original: Graph,
        layers: Mapping[Apply, Polynomials],
        left_unfolded: Callable[[Polynomials], bool] = lambda layer: False,
    ) -> None:
        self.layers: dict[Node, Polynomials] = {}

        def rule(node: Node, *sources: Node) -> Node:
            if isinstance(node, Affine):
                return Affine(sources, node.weights, node.bias)
            if not isinstance(node, Apply):
                return product(*sources)
            layer = layers[node]
            applied = apply(
                node.activation, sources[0] if left_unfolded(layer) else _folded(sources[0], layer)
            )
            self.layers[applied] = layer
            return applied

        start: Node = original.input
        self.graph = Graph(original.input, original.walk(start, rule)).validated()

    def in_floats(self, points: Floats) -> Floats:
        def rule(node: Node, *sources: Floats) -> Floats:
            return self.layers[node](*sources) if node in self.layers else float_rule(node, *sources)

        # The recurrence passes over its arrays many times, so they should stay in the cache.
        blocks = np.array_split(points, 1 + len(points) * self.graph.widest // _BLOCK)
        return np.concatenate([self.graph.walk(block, rule) for block in blocks])

    def in_balls(self, point: Floats) -> list[arb]:
        def rule(node: Node, *sources: list[arb]) -> list[arb]:
            return self.layers[node].balls(*sources) if node in self.layers else ball_rule(node, *sources)

        return self.graph.walk([arb(x) for x in point.tolist()], rule)

    def run(self, x: Any, summation: Summation) -> Any:
        """On any kind of vector that has +, − and ·, and that takes an array on the right of those and of @."""

        def rule(node: Node, *sources: Any) -> Any:
            if isinstance(node, Affine):
                terms = [_times(weight, source) for weight, source in zip(node.weights, sources, strict=True)]
                return sum(terms[1:], terms[0]) + node.bias
            if isinstance(node, Product):
                return sources[0] * sources[1]
            coefficients = self.layers[node].coefficients
            return summation(np.broadcast_to(coefficients, (len(coefficients), node.size)), sources[0])

        return self.graph.walk(x, rule)

    @property
    def depth(self) -> int:
        """Counted by running it."""
        return int(self.run(_Depth(0), shallow_sum).multiplications)


def shallow_sum(coefficients: Floats, t: Any) -> Any:
    """A Chebyshev series of degree n ≥ 1, with no more than ⌈log₂(n + 1)⌉ multiplications in a row.

    It is divided by the greatest Tₘ in it with m a power of two, using Tₘ₊ⱼ = 2·Tₘ·Tⱼ − Tₘ₋ⱼ, and so are both parts.
    """
    powers = {1: t}
    while 2 * (m := max(powers)) < len(coefficients):
        square = powers[m] * powers[m]
        powers[2 * m] = square + square - 1.0

    def summed(terms: Floats) -> Any:
        if len(terms) == 1:
            return terms[0]
        m = 1 << ((len(terms) - 1).bit_length() - 1)
        quotient, remainder = np.concatenate([terms[m : m + 1], 2 * terms[m + 1 :]]), terms[:m].copy()
        remainder[:0:-1][: len(quotient) - 1] -= terms[m + 1 :]
        return powers[m] * summed(quotient) + summed(remainder)

    return summed(coefficients)


def written_out(weight: Matrix) -> Floats:
    """Dense, or flat for a diagonal."""
    if not matrices.is_sparse(weight):
        return weight
    if (size := weight.shape[0] * weight.shape[1]) > MAX_WEIGHTS:
        raise TooLargeError(f"a layer has {size:,} weights when written out; the limit is {MAX_WEIGHTS:,}")
    return matrices.dense(weight)


def _times(weight: Matrix, source: Any) -> Any:
    return source * weight if matrices.is_diagonal(weight) else source @ written_out(weight).T


def _folded(source: Node, layer: Polynomials) -> Affine:
    """(source − center)/radius. A weight is rounded once, and a bias twice."""
    step = source if isinstance(source, Affine) else affine(source, 1)
    radius = np.broadcast_to(layer.radius, step.size)
    weights = tuple(_divided(weight, radius) for weight in step.weights)
    return Affine(step.sources, weights, (step.bias - layer.center) / radius)


def _divided(weight: Matrix, rows: Floats) -> Matrix:
    if not matrices.is_sparse(weight):
        return weight / (rows if matrices.is_diagonal(weight) else rows[:, None])
    values, row, column = matrices.to_entries(weight)
    return matrices.from_entries(values / rows[row], row, column, weight.shape)


@dataclass(frozen=True)
class _Depth:
    """Stands for a vector, and keeps the longest run of multiplications behind it, by constants too."""

    multiplications: int

    def __add__(self, other: object) -> "_Depth":
        return _Depth(max(self.multiplications, getattr(other, "multiplications", 0)))

    def __mul__(self, other: object) -> "_Depth":
        return _Depth((self + other).multiplications + 1)

    __sub__, __matmul__ = __add__, __mul__
