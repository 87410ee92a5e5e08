"""A network as an acyclic graph of flat vectors. Every way of evaluating it is one ``walk``, with a rule per node.

Nodes are immutable and point at their sources, so a graph holds only what reaches its output, and a node that two
paths share is computed once. Nothing here rounds a weight.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..checks import Floats
from ..errors import InputError, TooLargeError
from ..expansions.activation import Activation
from . import matrices
from .matrices import Matrix

MAX_WEIGHTS = 50_000_000

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Input:
    size: int
    sources: tuple[()] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Affine:
    """Σ weights[i] · sources[i] + bias.

    Each true weight is within ``weight_error`` · |weight| of the stored one, and each bias within ``bias_error``.
    These errors may differ from input to input, so they stand for a device's rounding as well as for a
    constant that is no float64. Each of ``doubts`` is the index of a weight and a further, absolute bound on it.
    """

    sources: tuple["Node", ...]
    weights: tuple[Matrix, ...]
    bias: Floats
    weight_error: float = 0.0
    bias_error: Floats | float = 0.0
    doubts: tuple[tuple[int, Matrix], ...] = ()

    @property
    def size(self) -> int:
        return len(self.bias)

    @property
    def exact(self) -> bool:
        return not self.weight_error and not np.any(self.bias_error) and not self.doubts


@dataclass(frozen=True, eq=False, repr=False)
class Apply:
    """A function of each element. ``label`` says where it is in the user's model, should it leave its domain."""

    sources: tuple["Node"]
    size: int
    activation: Activation
    label: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Product:
    """Of two vectors, element by element."""

    sources: tuple["Node", "Node"]
    size: int


@dataclass(frozen=True, eq=False, repr=False)
class Change:
    """φ(start + step) − φ(start), for the sources (start, step, φ(start)). Only differences of networks have it."""

    sources: tuple["Node", "Node", "Node"]
    size: int
    activation: Activation


Node = Input | Affine | Apply | Product | Change


def affine(source: Node, weight: Matrix | float, bias: Floats | float = 0.0, **errors: Any) -> Affine:
    return combination([(source, weight)], bias, **errors)


def combination(
    terms: Sequence[tuple[Node, Matrix | float]], bias: Floats | float = 0.0, **errors: Any
) -> Affine:
    """Σ weight · source + bias, where a number stands for that multiple of the identity."""
    weights = tuple(
        np.full(source.size, float(weight)) if isinstance(weight, int | float) else matrices.compact(weight)
        for source, weight in terms
    )
    offset = np.full(weights[0].shape[0], bias) if np.ndim(bias) == 0 else bias
    return Affine(tuple(source for source, _ in terms), weights, np.asarray(offset, np.float64), **errors)


def apply(activation: Activation, source: Node, label: str = "") -> Apply:
    return Apply((source,), source.size, activation, label)


def product(left: Node, right: Node) -> Product:
    return Product((left, right), left.size)


def select(source: Node, elements: Sequence[int] | np.ndarray) -> Affine:
    rows = np.arange(len(elements))
    return affine(source, matrices.from_entries(1.0, rows, elements, (len(rows), source.size)))


def concatenate(parts: Sequence[Node]) -> Node:
    if len(parts) == 1:
        return parts[0]
    ends = np.cumsum([part.size for part in parts]).tolist()
    return combination(
        [
            (
                part,
                matrices.from_entries(
                    1.0, range(end - part.size, end), range(part.size), (ends[-1], part.size)
                ),
            )
            for part, end in zip(parts, ends, strict=True)
        ]
    )


class Graph:
    """The function from ``input`` to ``output``. ``nodes`` has the input first, and each node after its sources."""

    def __init__(self, input: Input, output: Node) -> None:
        self.nodes = _ordered(input, output)
        self.input, self.output = input, output
        self.uses = Counter(source for node in self.nodes for source in node.sources)
        self.widest = max(node.size for node in self.nodes)
        self._last_use = {source: node for node in self.nodes for source in node.sources}
        if (total := self.weight_count) > MAX_WEIGHTS:
            raise TooLargeError(f"the network has {total:,} weights; the limit is {MAX_WEIGHTS:,}")

    @property
    def weight_count(self) -> int:
        """A sparse matrix counts by its non-zeros."""
        return sum(weight.size for node in self.nodes if isinstance(node, Affine) for weight in node.weights)

    @property
    def may_be_undefined(self) -> bool:
        return any(isinstance(node, Apply) and node.activation.shape.domain for node in self.nodes)

    def walk(self, start: Value, rule: Callable[..., Value]) -> Value:
        """The output's value, given the input's and ``rule(node, *the values of its sources)``."""
        values: dict[Node, Value] = {self.input: start}
        for node in self.nodes[1:]:
            values[node] = rule(node, *[values[source] for source in node.sources])
            for source in node.sources:
                if self._last_use[source] is node:
                    values.pop(source, None)
        return values[self.output]

    def walk_back(self, seed: Value, rule: Callable[[Any, Value], Sequence[Value]]) -> Value | None:
        """From the output to the input. ``rule(node, value)`` gives each source a share, and shares are added."""
        values: dict[Node, Any] = {self.output: seed}
        for node in self.nodes[:0:-1]:
            if node in values:
                for source, share in zip(node.sources, rule(node, values.pop(node)), strict=False):
                    values[source] = values[source] + share if source in values else share
        return values.get(self.input)

    def applied_to(self, source: Node) -> Node:
        """A copy of this graph that takes its input from a node of another."""
        return self.walk(source, lambda node, *sources: replace(node, sources=sources))

    def validated(self) -> "Graph":
        """With its sizes and numbers checked, and its arrays made read-only."""
        for node in self.nodes[1:]:
            if not isinstance(node, Affine):
                if any(source.size != node.size for source in node.sources):
                    raise InputError("an elementwise step is given vectors of different sizes")
                continue
            for source, weight in zip(node.sources, node.weights, strict=True):
                if (weight.shape[0], weight.shape[-1]) != (node.size, source.size):
                    raise InputError(
                        f"a weight of shape {weight.shape} cannot map {source.size} to {node.size}"
                    )
            for values in (node.bias, *map(matrices.entries, node.weights)):
                if not np.isfinite(values).all():
                    raise InputError(
                        "the network has a NaN or infinite weight; check the training or the export"
                    )
                values.flags.writeable = False
        return self


def _ordered(input: Input, output: Node) -> tuple[Node, ...]:
    """Depth first, without recursion: a graph may be deeper than Python's stack."""
    placed: dict[Node, None] = {input: None}
    pending = [output]
    while pending:
        node = pending[-1]
        if waiting := [source for source in node.sources if source not in placed]:
            pending += reversed(waiting)
        elif isinstance(node, Input) and node is not input:
            raise ValueError("the output depends on the input of another graph")
        else:
            placed.setdefault(pending.pop())
    return tuple(placed)
