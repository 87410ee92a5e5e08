"""Two networks of one architecture, carried as (second, first − second).

Bounding each alone leaves both sets of remainders. Here a neuron's difference is also a chord's slope times the
difference of its inputs, so what the networks have in common cancels even across a ReLU's kink.
"""

from dataclasses import replace

import numpy as np

from ..backend import Backend
from ..checks import Floats
from ..intervals import UNIT_ROUNDOFF, Interval
from ..network import Layer, Network
from .affine import Affine
from .chain import Chain, Trace
from .enclosures import Enclosure, Smooth, TwoSlopes
from .taylor_model import TaylorModel

_MOST_WEIGHTS = 4_000_000
_MOST_ASSIGNED_NEURONS = 1024


def are_twins(first: Network, second: Network) -> bool:
    def architecture(network: Network) -> list[object]:
        return [(layer.weight.shape, layer.activation) for layer in network.layers]

    small = sum(layer.inputs * layer.outputs for layer in first.layers) <= _MOST_WEIGHTS
    return small and architecture(first) == architecture(second)


class TwinChain(Chain):
    def __init__(self, first: Network, second: Network, backend: Backend) -> None:
        pairs = list(zip(_aligned(first, second), second.layers, strict=True))
        layers, uncertainties = [], []
        for index, (a, b) in enumerate(pairs):
            weight, bias = (
                np.vstack([b.matrix, a.matrix - b.matrix]),
                np.concatenate([b.bias, a.bias - b.bias]),
            )
            doubt_a, doubt_b = a.weight_error * np.abs(a.matrix), b.weight_error * np.abs(b.matrix)
            doubt = np.vstack([doubt_b, doubt_a + doubt_b])
            if index:
                blank = np.zeros_like(a.matrix)
                weight = np.hstack([weight, np.vstack([blank, a.matrix])])
                doubt = np.hstack([doubt, np.vstack([blank, doubt_a])])
            layers.append(Layer(weight, bias, b.activation, weight_error=2 * UNIT_ROUNDOFF))
            uncertainties.append(doubt if doubt.any() else None)
        outputs = second.outputs
        layers.append(Layer(np.eye(2 * outputs)[outputs:], np.zeros(outputs)))
        super().__init__(layers, backend)
        self.affines[:-1] = [
            Affine(layer, backend, doubt) for layer, doubt in zip(layers, uncertainties, strict=False)
        ]
        if second.layers[-1].activation is None:
            self._last_mixing -= 1

    def intervals(self, boxes: Interval) -> Interval:
        """The pairs have no plain interval form."""
        return Interval.entire(boxes.xp, boxes.lower[:, :1] + self.affines[-1].bias)

    def activate(self, model: TaylorModel, enclosure: Enclosure) -> tuple[TaylorModel, Trace]:
        assert isinstance(enclosure, TwoSlopes | Smooth)
        xp, half = model.xp, model.remainder.shape[1] // 2
        second, gap = _neurons(model, slice(0, half)), _neurons(model, slice(half, 2 * half))
        first = second + gap
        (first_out, first_trace), (second_out, trace) = (
            Chain.activate(self, each, enclosure) for each in (first, second)
        )
        direct = first_out - second_out
        chord = gap * gap.constant(enclosure.slopes(first.bounds.hull(second.bounds)))
        use_chord = chord.remainder < direct.remainder
        gap_out = replace(
            direct,
            polynomial=xp.where(use_chord, chord.polynomial, direct.polynomial),
            symbols=xp.where(use_chord, chord.symbols, direct.symbols),
            remainder=xp.where(use_chord, chord.remainder, direct.remainder),
            known=chord.known.intersect(direct.known),
        )

        def joined(a: object, b: object) -> object:
            return xp.concat([a, b], axis=-1)

        result = TaylorModel(
            model.basis,
            joined(second_out.polynomial, gap_out.polynomial),
            joined(second_out.symbols, gap_out.symbols),
            joined(second_out.remainder, gap_out.remainder),
            Interval(
                xp,
                joined(second_out.known.lower, gap_out.known.lower),
                joined(second_out.known.upper, gap_out.known.upper),
            ),
            model.lineage,
        )
        return result, Trace(
            joined(trace.slope, first_trace.slope),
            joined(trace.error, xp.minimum(gap_out.remainder, trace.error + first_trace.error)),
            joined(trace.width, trace.width),
            joined(trace.linear, trace.linear),
        )


def _neurons(model: TaylorModel, span: slice) -> TaylorModel:
    parts = (
        model.polynomial[..., span],
        model.symbols[..., span],
        model.remainder[:, span],
        model.known[:, span],
    )
    return TaylorModel(model.basis, *parts, model.lineage)


def _aligned(network: Network, reference: Network) -> list[Layer]:
    """The same function, exactly, with hidden neurons reordered and mirrored to lie nearest the reference's."""
    layers, order, signs = [], np.arange(network.inputs), np.ones(network.inputs)
    for index, (layer, target) in enumerate(zip(network.layers, reference.layers, strict=True)):
        if layer.elementwise:
            weight = layer.weight[order] * signs
            signs = np.ones(layer.outputs)
        else:
            weight = layer.weight[:, order] * signs
            order, signs = np.arange(layer.outputs), np.ones(layer.outputs)
            if not all(later.elementwise for later in network.layers[index + 1 :]):
                rows, wanted = (
                    np.column_stack([weight, layer.bias]),
                    np.column_stack([target.weight, target.bias]),
                )
                order = _matching(rows, wanted, odd := layer.activation is None or layer.activation.shape.odd)
                signs = np.where(odd & ((rows[order] * wanted).sum(axis=1) < 0), -1.0, 1.0)
            weight = weight[order] * signs[:, None]
        layers.append(replace(layer, weight=weight, bias=layer.bias[order] * signs))
    return layers


def _matching(rows: Floats, wanted: Floats, odd: bool) -> np.ndarray:
    """An order of the rows that brings them near the wanted ones, up to sign if ``odd``."""

    def distance(order: np.ndarray) -> float:
        apart, together = (np.abs(rows[order] + sign * wanted).sum(axis=1) for sign in (-1, 1))
        return float((np.minimum(apart, together) if odd else apart).sum())

    def likeness(products: Floats) -> Floats:
        return np.abs(products) if odd else products

    as_given = np.arange(len(rows))
    if distance(as_given) <= 0.01 * np.abs(wanted).sum():
        return as_given
    if len(rows) <= _MOST_ASSIGNED_NEURONS:
        from scipy.optimize import linear_sum_assignment

        return linear_sum_assignment(np.nan_to_num(likeness(wanted @ rows.T)), maximize=True)[1]
    # Too many to assign: ranking along one direction still pairs exact copies.
    direction = np.random.default_rng(0).normal(size=rows.shape[1])
    ranked = np.argsort(likeness(rows @ direction))[np.argsort(np.argsort(likeness(wanted @ direction)))]
    return min(as_given, ranked, key=distance)
