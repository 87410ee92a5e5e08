"""The steps that a device adds to a graph: bounded errors, saturation, and the limits past which it overflows."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...checks import Floats
from ...expansions.activation import Activation, Shape
from ...expansions.activations import relu
from ..graph import Affine, Apply, Graph, Node, affine, apply


class Rounding(Affine):
    """Its first source, but for a device's errors, which may depend on the others. The design has no such step."""


class Floor(Apply):
    """A device's limit at zero, which may or may not stand for a ReLU of the design."""


class Correction(NamedTuple):
    """Adds (weight ± doubt) · source."""

    source: Node
    weight: float
    doubt: float = 0.0


class _Overflow(Activation):
    def __call__(self, v: ArrayLike) -> Floats:
        """Floats only steer searches, so they go on as if nothing had overflowed."""
        return np.zeros(np.shape(v))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _overflow, (self.name, *(self.shape.limits or ()))


def perturbed(
    node: Node,
    corrections: Sequence[Correction] = (),
    *,
    relative: float = 0.0,
    offset: Floats | float = 0.0,
    absolute: Floats | float = 0.0,
) -> Node:
    """node · (1 ± relative) + offset ± absolute, and the corrections."""
    if not (corrections or relative or np.any(offset) or np.any(absolute)):
        return node
    terms = [Correction(node, 1.0, relative), *corrections]
    return Rounding(
        tuple(term.source for term in terms),
        tuple(np.full(node.size, float(term.weight)) for term in terms),
        np.full(node.size, offset, dtype=np.float64),
        bias_error=absolute,
        doubts=tuple((at, np.full(node.size, term.doubt)) for at, term in enumerate(terms) if term.doubt),
    )


def saturation(node: Node, low: Floats | float | None, high: Floats | float | None) -> list[Correction]:
    """What brings the node within these limits."""
    return [
        Correction(apply(relu, affine(node, sign, -sign * limit)), -sign)
        for sign, limit in ((-1.0, low), (1.0, high))
        if limit is not None
    ]


def held_within(graph: Graph, low: float, high: float) -> Graph:
    """Clipped in a form whose limits intervals can see, as they cannot those of corrections.

    The width, high − low, must be a float64.
    """
    below = apply(relu, affine(graph.output, -1.0, high))
    return Graph(graph.input, affine(apply(relu, affine(below, -1.0, high - low)), 1.0, low))


def guard(node: Node, low: float, high: float, name: str, place: str) -> Correction:
    """Zero while the node is within these limits, and undefined past them, where no bound on rounding holds.

    Being part of the graph, it is proved by whatever bounds the graph, and cannot be forgotten.
    """
    return Correction(apply(_overflow(name, low, high), node, place), 1.0)


@lru_cache(maxsize=256)
def _overflow(name: str, low: float, high: float) -> Activation:
    def zero_within(v: Any, m: Any) -> Any:
        return 0 * (m.sqrt(v - low) + m.sqrt(high - v))

    shape = Shape(
        asymptotes=((0.0, 0.0), (0.0, 0.0)),
        piecewise_linear=True,
        values=(0.0, 0.0),
        domain=f"from {low:.6g} to {high:.6g}, past which it may overflow",
        limits=(low, high),
    )
    return _Overflow(name, zero_within, _shape=shape)
