"""Rounding a tensor to 8-bit codes and back, as ONNX's QuantizeLinear and DequantizeLinear do."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from flint import arb

from ...arithmetic.formulas import float_above, float_below
from ...arithmetic.intervals import inflate
from ...expansions.activation import Activation, Shape
from ...expansions.activations import relu
from ..graph import Apply, Graph, Node
from .rounding import Correction, Floor, perturbed, saturation

# A fused integer kernel rescales in float32, so this near to a tie, in steps, it may round either way.
_NEAR_A_TIE = 2.0**-10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Quantiser(Activation):
    """step · clip(round(v / step), least, greatest). It stands only in the design of a device, which no proof walks."""

    step: float
    least: int
    greatest: int
    # A fused softmax multiplies by 1/step cut down to a whole number, and so loses up to a share of one step.
    may_fall_short: bool

    def run(self, v: np.ndarray) -> np.ndarray:
        step = np.float32(self.step)
        return np.clip(np.rint(v / step), self.least, self.greatest) * step

    def put_in(self, source: Node, may_hide_relu: bool) -> tuple[Node, Node]:
        """The multiple of the step that the source is rounded to, and the result."""
        low, high = self.shape.values
        shortfall = [Correction(source, -self.step / 2, self.step / 2)] if self.may_fall_short else []
        held = rounded = perturbed(source, shortfall, absolute=inflate(self.step * (0.5 + _NEAR_A_TIE)))
        # The quantiser drops a ReLU that its range makes needless. Put back, it pairs with the design's.
        if hides := may_hide_relu and low == 0:
            held = Floor((rounded,), rounded.size, relu)
        product = inflate(2.0**-24 * max(-low, high))
        return rounded, perturbed(held, saturation(held, None if hides else low, high), absolute=product)

    def multiples_in(self, ball: arb) -> arb:
        """A narrower ball, which holds every multiple of the step that this one does."""
        if not ball.is_finite():
            return ball
        steps = ball / self.step
        return arb(math.ceil(float_below(steps))).union(math.floor(float_above(steps))) * self.step

    def __reduce_ex__(self, protocol: Any) -> Any:
        return quantiser, (self.step, self.least, self.greatest, self.may_fall_short)


@lru_cache(maxsize=1024)
def quantiser(step: float, least: int, greatest: int, may_fall_short: bool = False) -> Quantiser:
    def unknown(v: Any, m: Any) -> Any:
        raise TypeError("a quantiser has no formula")

    shape = Shape(values=(step * least, step * greatest))
    return Quantiser(
        "int8 quantisation",
        unknown,
        _shape=shape,
        step=step,
        least=least,
        greatest=greatest,
        may_fall_short=may_fall_short,
    )


def is_quantised(graph: Graph) -> bool:
    return any(isinstance(node, Apply) and isinstance(node.activation, Quantiser) for node in graph.nodes)
