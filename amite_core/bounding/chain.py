"""Carrying a Taylor model through a network's layers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..arithmetic.backend import Array, Backend
from ..arithmetic.intervals import TINY, Interval
from ..expansions.activations import relu
from ..networks.layers import Layer
from .enclosures.choice import Enclosure, tightest_enclosure
from .enclosures.smooth import Smooth
from .enclosures.two_slopes import TwoSlopes
from .folding import FoldedRelu
from .models.affine import Affine
from .models.taylor_model import TaylorModel

_FOLD_FROM_WIDTH = 256
_MOST_FOLDED_PATHS = 256


class OutOfTime(Exception):
    """The search was stopped between two layers."""


@dataclass(slots=True)
class Trace:
    """What one activation did to a model: enough to say later which input its error is owed to."""

    slope: Array  # (boxes, neurons)
    error: Array
    width: Array
    linear: Array  # (variables, boxes, neurons)


class Chain:
    """A network's layers on a device, with an enclosure for each activation (by default the tightest)."""

    def __init__(
        self,
        layers: Sequence[Layer],
        backend: Backend,
        enclosures: Sequence[Enclosure | None] | None = None,
        fold: bool = False,
        affines: Sequence[Affine] | None = None,
    ) -> None:
        """``fold`` makes boxes cheaper and their bounds looser, where the network allows it."""
        self.backend, self.layers = backend, layers
        self.enclosures = enclosures or [
            None if layer.activation is None else tightest_enclosure(layer.activation, backend)
            for layer in layers
        ]
        self.affines = affines or [Affine(layer, backend) for layer in layers]
        mixing = [index for index, layer in enumerate(layers) if not layer.elementwise and layer.inputs > 1]
        # A symbol can cancel only where a later layer mixes neurons again.
        self._last_mixing = max(mixing, default=0)
        self.symbol_count = sum(layers[index].inputs for index in mixing[:-1] if any(self.enclosures[:index]))
        self.folded_at = self._foldable() if fold else None
        if self.folded_at is not None:
            self._folded = FoldedRelu(layers[self.folded_at], layers[self.folded_at + 1], backend)

    @property
    def is_curved(self) -> bool:
        """Whether an order above one can help: the last activation's range is known from its input's."""
        return any(
            each is not None and not isinstance(each, TwoSlopes)
            for each in self.enclosures[: self._last_mixing]
        )

    @property
    def increasing_end(self) -> Enclosure | None:
        """The output's enclosure, if the output's range follows exactly from its input's."""
        activation = self.layers[-1].activation
        return self.exact_enclosure(-1) if activation is not None and activation.shape.increasing else None

    def exact_enclosure(self, index: int) -> TwoSlopes | Smooth | None:
        """The layer's enclosure, if it is of the activation itself and not of a polynomial for it."""
        enclosure = self.enclosures[index]
        return enclosure if isinstance(enclosure, TwoSlopes | Smooth) else None

    def intervals(self, boxes: Interval) -> Interval:
        """Plain interval arithmetic: loose, but quick at any size."""
        for affine, enclosure in zip(self.affines, self.enclosures, strict=True):
            boxes = affine.interval(boxes).cleaned()
            boxes = enclosure.image(boxes) if enclosure else boxes
        return boxes

    def run(
        self, model: TaylorModel, most_symbols: int, expired: Callable[[], bool], activate_last: bool = True
    ) -> tuple[TaylorModel, list[Trace | None]]:
        traces: list[Trace | None] = [None] * len(self.layers)
        for index, (affine, enclosure) in enumerate(zip(self.affines, self.enclosures, strict=True)):
            if expired():
                raise OutOfTime
            if index == self.folded_at:
                continue
            if index - 1 == self.folded_at:
                model = self._folded(model)
            else:
                model = model.affine(affine, most_symbols if index < self._last_mixing else 0)
            if enclosure is not None and (activate_last or index < len(self.layers) - 1):
                model, trace = self.activate(model, index)
                traces[index] = trace if self.folded_at is None else None
        return model, traces

    def activate(self, model: TaylorModel, index: int) -> tuple[TaylorModel, Trace]:
        enclosure = self.enclosures[index]
        assert enclosure is not None
        fit = enclosure.fit(model)
        result = model.compose(fit, enclosure.image(model.bounds))
        slope = fit.coefficients[1] / fit.scale
        linear = model.polynomial[1 : 1 + model.basis.variables, ...]
        return result, Trace(slope, result.remainder - abs(slope) * model.remainder, model.variation, linear)

    def blame(self, traces: list[Trace | None], seed: Array) -> tuple[Array, Array]:
        """Share out the error of the output that ``seed`` picks on each box: (variables, boxes) and the rest."""
        xp, gradient = self.backend.xp, seed
        blame, rest = 0.0, 0.0
        for index in range(len(traces) - 1, -1, -1):
            if (trace := traces[index]) is not None:
                density = trace.error / (trace.width + TINY)
                weight = abs(gradient) * density
                share = xp.sum(abs(trace.linear) * weight, axis=2)
                blame = blame + share
                rest = rest + xp.sum(weight * trace.width, axis=1) - xp.sum(share, axis=0)
                # The density keeps a saturated layer from hiding the ones before it.
                gradient = gradient * (trace.slope + 0.1 * density)
            if index:
                gradient = self.affines[index].backward(gradient)
        return blame, rest

    def _foldable(self) -> int | None:
        """The index of a wide first ReLU layer whose neurons are mixed only once more."""
        index = self._last_mixing - 1
        if (
            index < 0
            or not all(layer.elementwise for layer in self.layers[:index])
            or any(self.enclosures[:index])
        ):
            return None
        wide, narrow = self.layers[index : index + 2]
        is_relu = wide.activation is relu and isinstance(self.enclosures[index], TwoSlopes)
        paths = (wide.inputs + 1) * narrow.outputs
        return (
            index
            if is_relu
            and wide.outputs >= _FOLD_FROM_WIDTH
            and paths <= _MOST_FOLDED_PATHS
            and not wide.elementwise
            else None
        )
