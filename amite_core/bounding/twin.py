"""Two networks of one architecture, carried as (second, first − second).

Bounding each alone leaves both sets of remainders. Here a neuron's difference is also a chord's slope times the
difference of its inputs, so errors are in proportion to the difference, even across a ReLU's kink.
"""

from dataclasses import replace

import numpy as np

from ..arithmetic.backend import Array, Backend
from ..arithmetic.intervals import UNIT_ROUNDOFF, Interval, inflate
from ..networks.layers import Layer
from ..networks.network import Network
from .chain import Chain, Trace
from .models.affine import Affine
from .models.taylor_model import TaylorModel
from .pairing import Block, distance


class TwinChain(Chain):
    def __init__(
        self, networks: tuple[Network, Network], pairs: list[tuple[Block, Block]], backend: Backend
    ) -> None:
        self._networks = networks
        self._distances = [distance(a.activation, b.activation) for a, b in pairs]
        layers, doubts = [], []
        for index, (a, b) in enumerate(pairs):
            matrix = _stacked(b.matrix, a.matrix - b.matrix, a.matrix if index else None)
            doubt = _stacked(b.doubt, a.doubt + b.doubt, a.doubt if index else None)
            # Of the outputs, only the differences are wanted.
            rows = slice(len(b.matrix) if index == len(pairs) - 1 else 0, None)
            layers.append(Layer(matrix[rows, :-1], matrix[rows, -1].copy(), b.activation, 2 * UNIT_ROUNDOFF))
            doubts.append(doubt[rows] if doubt.any() else None)
        super().__init__(
            layers,
            backend,
            affines=[Affine(layer, backend, doubt) for layer, doubt in zip(layers, doubts, strict=True)],
        )

    def intervals(self, boxes: Interval) -> Interval:
        first, second = (Chain(network.layers, self.backend).intervals(boxes) for network in self._networks)
        return first - second

    def activate(self, model: TaylorModel, index: int) -> tuple[TaylorModel, Trace]:
        xp, half, enclosure = model.xp, model.remainder.shape[1] // 2, self.exact_enclosure(index)
        assert enclosure is not None
        second, gap = _neurons(model, slice(0, half)), _neurons(model, slice(half, 2 * half))
        first = second + gap
        second_out, trace = super().activate(second, index)
        gap_out = gap * enclosure.chord_slope(second, gap, first.bounds.hull(second.bounds))
        # Where the networks have drifted far apart, plain subtraction may be the better.
        if not xp.all(gap_out.remainder <= second_out.remainder):
            gap_out = gap_out.best_of(super().activate(first, index)[0] - second_out)
        if self._distances[index]:
            slip = inflate(self._distances[index] * first.bounds.magnitude())
            gap_out = gap_out + gap.constant(Interval(xp, -slip, slip))

        def joined(a: Array, b: Array) -> Array:
            return xp.concat([a, b], axis=-1)

        parts = (
            joined(getattr(second_out, name), getattr(gap_out, name))
            for name in ("polynomial", "symbols", "remainder")
        )
        ends = (
            joined(getattr(second_out.known, end), getattr(gap_out.known, end)) for end in ("lower", "upper")
        )
        polynomial, symbols, remainder = parts
        result = TaylorModel(model.basis, polynomial, symbols, remainder, Interval(xp, *ends), model.lineage)
        doubled = Trace(
            *(joined(each, each) for each in (trace.slope, trace.error, trace.width, trace.linear))
        )
        return result, replace(doubled, error=joined(trace.error, gap_out.remainder))


def _stacked(second: np.ndarray, difference: np.ndarray, first: np.ndarray | None) -> np.ndarray:
    """The matrix on (second, difference, 1), or on (inputs, 1) where there is no difference yet."""
    matrix = np.vstack([second, difference])
    if first is None:
        return matrix
    on_difference = np.vstack([np.zeros_like(first), first])[:, :-1]
    return np.column_stack([matrix[:, :-1], on_difference, matrix[:, -1]])


def _neurons(model: TaylorModel, span: slice) -> TaylorModel:
    parts = (
        model.polynomial[..., span],
        model.symbols[..., span],
        model.remainder[:, span],
        model.known[:, span],
    )
    return TaylorModel(model.basis, *parts, model.lineage)
