"""Bounding a graph on a batch of boxes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arithmetic import monomials
from ...arithmetic.backend import CPU
from ...arithmetic.intervals import Interval
from ...checks import Floats
from ...networks import matrices
from ...networks.graph import Affine, Apply, Change, Graph, Node
from ..models.basis import get_basis
from ..models.taylor_model import TaylorModel
from .blame import blame
from .forward import Forward, Record

# One box's Taylor model holds at most this many numbers, and one layer multiplies at most this many pairs.
_MOST_COEFFICIENTS = 1 << 22
_MOST_MULTIPLICATIONS = 2_000_000_000
# Larger batches fall out of the cache, and smaller ones are mostly interpreter time.
_BATCH_COEFFICIENTS = 1 << 21


# Once glibc has freed a block this large it keeps smaller ones for reuse. Otherwise each batch's arrays go back
# to the system and are faulted in again, which more than doubles the time. The block is never touched.
np.empty(30 << 20, dtype=np.uint8)


@dataclass
class BoxBounds:
    """Proved ranges, (boxes, outputs), and advice that no proof depends on.

    ``advise(outputs)`` takes an output for each box and gives, as (boxes, inputs), how much halving each input
    would help, and the output's slope along each input.
    """

    lower: Floats
    upper: Floats
    advise: Callable[[np.ndarray], tuple[Floats, Floats]]


def order_for(forward: Forward, lower: Floats, upper: Floats, fine: bool, bisect: bool = True) -> int:
    """A high order pays with few inputs, and more so where a ``fine`` bound is wanted from each box."""
    variables = int((lower < upper).sum())
    fine = fine or not bisect
    if variables > (16 if fine else 8):
        return 1
    if not forward.is_curved:
        # For kinks alone, more boxes are cheaper than better ones.
        return 1 if bisect else 2
    return (3 if variables <= 3 else 2) + (fine and variables <= 5)


class TaylorBounder:
    """The box fixes which inputs are variables."""

    @np.errstate(all="ignore")
    def __init__(self, forward: Forward, lower: Floats, upper: Floats, order: int) -> None:
        self.forward, self.backend, graph = forward, forward.backend, forward.graph
        self._body, self._end = forward, None
        # The range of a last, increasing function follows exactly from its input's.
        if (
            isinstance(last := graph.output, Apply)
            and last.activation.shape.increasing
            and last not in forward.given
        ):
            self._body, self._end = forward.up_to(last.sources[0]), last
        heaviest = max((weight.size for node in forward.maps for weight in node.weights), default=1)
        rows = min(_MOST_COEFFICIENTS // graph.widest, _MOST_MULTIPLICATIONS // max(heaviest, 1))
        self._influence = _influence(graph) + 1e-300
        # If the inputs are too many, the least influential stay plain intervals.
        free = np.flatnonzero(lower < upper)
        ranked = free[np.argsort(-(self._influence * (0.5 * upper - 0.5 * lower))[free], kind="stable")]
        self.variables = np.sort(ranked[: max(1, rows // 2)]) if len(free) else np.zeros(1, dtype=int)
        while order > 1 and monomials.count(len(self.variables), order) > rows // 2:
            order -= 1
        self.basis = get_basis(len(self.variables), order, self.backend)
        self._is_variable = self.backend.array(
            (self.variables[:, None] == np.arange(len(lower))).astype(np.float64)
        )
        self._most_symbols = max(1, rows - self.basis.size)
        held = 16 if forward.folded else self.basis.size + 20 + min(self._most_symbols, forward.symbol_count)
        self.threaded = self.backend is CPU
        self.batch = int(np.clip(_BATCH_COEFFICIENTS // (held * graph.widest), 1, 1024))
        # Where the last boxes that left a function's domain did so.
        self.undefined: list[str] = []

    def intervals(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return self._host(self.forward.intervals(self._boxes(lower, upper)).cleaned())

    def __call__(self, lower: Floats, upper: Floats, expired: Callable[[], bool]) -> BoxBounds:
        backend, record = self.backend, Record()
        inputs = TaylorModel.of_boxes(self.basis, self._boxes(lower, upper), self._is_variable)
        model = self._body.models(inputs, self._most_symbols, expired, record)
        bounds = model.bounds
        if self._end is not None:
            record.check_domain(self._end, bounds)
            bounds = record.masked(self.forward.enclosures[self._end].image(bounds).cleaned())
        if record.undefined:
            self.undefined = [_described(node) for node in record.undefined]

        def advise(outputs: np.ndarray) -> tuple[Floats, Floats]:
            boxes = np.arange(len(outputs))
            seed = backend.array((outputs[:, None] == np.arange(model.remainder.shape[1])).astype(np.float64))
            terms = backend.host(model.polynomial)[:, boxes, outputs].T
            gains, slopes = np.zeros_like(lower), np.zeros_like(lower)
            slopes[:, self.variables] = terms[:, 1 : 1 + len(self.variables)]
            spread = self._influence * (0.5 * upper - 0.5 * lower)
            spread /= spread.sum(axis=1, keepdims=True)
            # Error that came in through symbols, and curvature, which loosens a polynomial's range, count less.
            if record.traces and not self.forward.folded:
                owed, rest = blame(self._body, record.traces, seed)
                gains[:, self.variables] += backend.host(owed).T
                gains += 0.1 * np.abs(backend.host(rest))[:, None] * spread
            if self.basis.order > 1:
                curved = slice(1 + len(self.variables), None)
                gains[:, self.variables] += 0.2 * np.abs(terms[:, curved]) @ self.basis.exponents[curved]
            usable = np.isfinite(gains).all(axis=1, keepdims=True) & gains.any(axis=1, keepdims=True)
            return np.where(usable, gains, spread), slopes

        return BoxBounds(*self._host(bounds), advise)

    def _boxes(self, lower: Floats, upper: Floats) -> Interval:
        return Interval(self.backend.xp, self.backend.array(lower), self.backend.array(upper))

    def _host(self, values: Interval) -> tuple[Floats, Floats]:
        return self.backend.host(values.lower), self.backend.host(values.upper)


def _influence(graph: Graph) -> Floats:
    """How strongly each input drives the first neurons."""
    nonlinear = [
        source for node in graph.nodes[1:] if not isinstance(node, Affine) for source in node.sources
    ]
    linear: set[Node] = {graph.input}
    for node in graph.nodes:
        if isinstance(node, Affine) and linear.issuperset(node.sources):
            linear.add(node)
    drive = {node: np.ones((1, node.size)) for node in linear.intersection(nonlinear or [graph.output])}
    for node in reversed(graph.nodes):
        if isinstance(node, Affine) and node in drive:
            for source, weight in zip(node.sources, node.weights, strict=True):
                drive[source] = drive.get(source, 0.0) + matrices.times(abs(weight).T, drive[node])
    found = drive.get(graph.input, np.ones((1, graph.input.size)))[0]
    return found + 1e-6 * found.max()


def _described(node: Apply | Change) -> str:
    label = f" in {node.label}" if isinstance(node, Apply) and node.label else ""
    return f"{node.activation.name}{label} (defined {node.activation.shape.domain})"
