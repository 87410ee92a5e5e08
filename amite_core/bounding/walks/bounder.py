"""Bounding a graph on a batch of boxes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arithmetic import monomials
from ...arithmetic.backend import CPU
from ...arithmetic.intervals import Interval, gamma, round_up
from ...checks import Floats
from ...networks import matrices
from ...networks.graph import Affine, Apply, Change, Graph, Node
from ..models.affine import AffineMap
from ..models.basis import get_basis
from ..models.taylor_model import TaylorModel
from .backward import Backward, Planes, applies_to
from .blame import gains, influence
from .compiled.switch import Switch
from .compiled.walk import CompiledWalk
from .forward import Forward, Record
from .neuron_ranges import narrowed

# One box's Taylor model holds at most this many numbers, and one layer multiplies at most this many pairs.
_MOST_COEFFICIENTS = 1 << 22
_MOST_MULTIPLICATIONS = 2_000_000_000
# Symbols fill a sparse layer in, and a backward walk wins back most of what they would cancel.
_MOST_SPARSE_SYMBOL_COEFFICIENTS = 1 << 16
# Larger batches fall out of the cache, and smaller ones are mostly interpreter time, above all in sparse maps.
_BATCH_COEFFICIENTS = 1 << 21
_FEW_INPUTS, _FEW_INPUTS_FOR_KINKS = 8, 12
_MOST_SPLIT_NEURONS = 2048
# With more inputs, a split barely narrows the other neurons, and a large model would only make each box dear.
_MOST_VARIABLES_FOR_KINKS = 128
# The variables and symbols of a model that leaves the work to backward walks.
_ROWS_BESIDE_BACKWARD = 16
_LARGEST_BATCH = 1024
# About how many times quicker the compiled walk is.
_COMPILED_SPEED = 4
_WORTH_COMPILED_THREADS = 32

# Once glibc has freed a block this large it keeps smaller ones for reuse. Otherwise each batch's arrays go back
# to the system and are faulted in again, which more than doubles the time. The block is never touched.
np.empty(30 << 20, dtype=np.uint8)


@dataclass
class BoxBounds:
    """Proved ranges, (boxes, outputs), with what else the walk that found them can give."""

    lower: Floats
    upper: Floats
    # See blame.gains.
    advise: Callable[[Floats, Floats], tuple[Floats, Floats]]
    # The boxes whose neurons cannot have the signs asked of them.
    empty: np.ndarray | bool = False
    # For some boxes and an end of each (see sides.py), a linear bound.
    planes: Callable[[np.ndarray, np.ndarray], Planes] | None = None
    backward: Callable[[], Backward] | None = None


def free_inputs(lower: Floats, upper: Floats) -> np.ndarray:
    """A decimal that is no float64 lies between two neighbours, and is no variable."""
    return np.flatnonzero(np.nextafter(np.nextafter(lower, np.inf), np.inf) < upper)


def order_for(forward: Forward, lower: Floats, upper: Floats, fine: bool, bisect: bool = True) -> int:
    """A high order pays with few inputs, and more so where a ``fine`` bound is wanted from each box."""
    variables = len(free_inputs(lower, upper))
    fine = fine or not bisect
    if variables > (2 * _FEW_INPUTS if fine else _FEW_INPUTS):
        return 1
    if not forward.is_curved:
        # For kinks alone, more boxes are cheaper than better ones.
        return 1 if bisect else 2
    return (3 if variables <= 3 else 2) + (fine and variables <= 5)


class TaylorBounder:
    """The box fixes which inputs are variables, and every later box must lie in it. For ``pooled`` see Switch."""

    @np.errstate(all="ignore")
    def __init__(
        self, forward: Forward, lower: Floats, upper: Floats, order: int, pooled: bool = False
    ) -> None:
        self.forward, self.backend, graph = forward, forward.backend, forward.graph
        self._box, self._pooled = (lower[None], upper[None]), pooled
        self._body, self._end, last = forward, None, graph.output
        # The range of a last, increasing function follows exactly from its input's.
        if isinstance(last, Apply) and last not in forward.given and last.activation.shape.increasing:
            self._body, self._end = forward.up_to(last.sources[0]), last
        weights = [weight for node in forward.maps for weight in node.weights]
        heaviest = max([1, *(weight.size for weight in weights)])
        self._rows = min(_MOST_COEFFICIENTS // graph.widest, _MOST_MULTIPLICATIONS // heaviest)
        self._walks_back, free = applies_to(forward), free_inputs(lower, upper)
        if self._leaves_all_to_backward(free):
            self._rows = min(self._rows, _ROWS_BESIDE_BACKWARD)
        self.variables, most = free if len(free) else np.zeros(1, dtype=int), max(1, self._rows // 2)
        if len(free) > most:  # The least influential stay plain intervals.
            spread = self._spread(*self._box)[0, free]
            self.variables = np.sort(free[np.argsort(-spread, kind="stable")[:most]])
        self._is_variable = self.backend.array(
            (self.variables[:, None] == np.arange(len(lower))).astype(np.float64)
        )
        self.many_inputs = len(free) > (_FEW_INPUTS if forward.is_curved else _FEW_INPUTS_FOR_KINKS)
        self._sparse = self._walks_back and any(map(matrices.is_sparse, weights))
        self._use_order(order)
        self._neurons = _kinks(graph) if self._walks_back and self.many_inputs else {}
        self.neurons = sum(node.size for node in self._neurons)
        # Ranges of the functions' arguments that hold on the whole box.
        self._known: dict[Node, Interval] = {}
        # Where the last boxes that left a function's domain did so.
        self.undefined: list[str] = []

    def _leaves_all_to_backward(self, free: np.ndarray) -> bool:
        """Whether too many inputs matter for a Taylor model to pay."""
        most = self._rows // 2 if self.forward.is_curved else min(self._rows // 2, _MOST_VARIABLES_FOR_KINKS)
        if not self._walks_back or len(free) <= most:
            return False
        spread = self._spread(*self._box)[0, free]
        return bool(np.count_nonzero(spread > 0.01 * spread.max()) > most)

    def _use_order(self, order: int) -> None:
        graph = self.forward.graph
        while order > 1 and monomials.count(len(self.variables), order) > self._rows // 2:
            order -= 1
        self.basis = get_basis(len(self.variables), order, self.backend)
        self._most_symbols = max(1, self._rows - self.basis.size)
        if self._sparse:
            self._most_symbols = min(self._most_symbols, 1 + _MOST_SPARSE_SYMBOL_COEFFICIENTS // graph.widest)
        symbols = min(self._most_symbols, self.forward.symbol_count)
        held = 16 if self.forward.folded else self.basis.size + 20 + symbols
        self._array_batch = max(1, _BATCH_COEFFICIENTS * (4 if self._sparse else 1) // (held * graph.widest))
        self._array_cost = 1.0 if self.forward.folded else held / 6
        self._switch = Switch(self._body, self.basis, self._array_batch, self._walks_back, self._pooled)

    @property
    def compiled(self) -> bool:
        return self._switch.walk is not None

    @property
    def batch(self) -> int:
        return min(self._array_batch * (_COMPILED_SPEED if self.compiled else 1), _LARGEST_BATCH)

    @property
    def cost(self) -> float:
        return self._array_cost / (_COMPILED_SPEED if self.compiled else 1)

    def gains_from_threads(self, boxes: int) -> bool:
        """Small arrays would only pass Python's lock to and fro. Enclosures that were given may have a state."""
        fewest = _WORTH_COMPILED_THREADS if self.compiled else 2 * self.batch
        return boxes >= fewest and self.backend is CPU and not self.forward.given

    @np.errstate(all="ignore")
    def prepare(self, lower: Floats, upper: Floats, expired: Callable[[], bool], seconds_left: float) -> None:
        self._switch.count(
            len(lower),
            seconds_left,
            lambda some, walk: self._walk(lower[some], upper[some], expired, None, walk)[0],
        )

    def intervals(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        found = self._host(self.forward.intervals(self._device(lower, upper)).cleaned())
        return found.lower, found.upper

    def __call__(
        self, lower: Floats, upper: Floats, expired: Callable[[], bool], signs: Floats | None = None
    ) -> BoxBounds:
        host = self.backend.host
        model, record = self._walk(lower, upper, expired, signs, self._switch.walk)
        bounds = model.final_bounds()
        if self._end is not None:
            bounds = record.ranges[self._end] = bounds.intersect(record.ranges.get(self._end, bounds))
            record.check_domain(self._end, bounds)
            bounds = record.masked(self.forward.enclosures[self._end].image(bounds).cleaned())
        if record.undefined:
            self.undefined = [_described(node) for node in record.undefined]

        def advise(weights: Floats, gaps: Floats) -> tuple[Floats, Floats]:
            return gains(self._body, model, record, self.variables, self._spread(lower, upper), weights, gaps)

        def planes(owners: np.ndarray, ends: np.ndarray) -> Planes:
            count = model.remainder.shape[1]
            outputs, sign = ends % count, np.where(ends >= count, 1.0, -1.0)
            middle, radius = (host(each)[owners, outputs] for each in model.term_by_term)
            slopes = np.zeros((len(owners), lower.shape[1]))
            slopes[:, self.variables] = host(model.polynomial)[1 : 1 + len(self.variables), owners, outputs].T
            # Rounded towards zero. The variables' own unit reaches past the box, which only adds distance.
            slopes *= (sign * (1 - gamma(4)))[:, None] / Interval(np, lower[owners], upper[owners]).mid_rad()[
                1
            ]
            usable = np.isfinite(slopes) & (np.abs(slopes) > 1e-300)  # Underflow may round away from zero.
            return Planes(round_up(sign * middle + radius), np.where(usable, slopes, 0.0))

        def backward() -> Backward:
            ranges = {node: self._host(each) for node, each in record.ranges.items()}
            return Backward(
                self.forward.graph,
                self._host_maps,
                Interval(np, lower, upper),
                ranges,
                self._neurons,
                expired,
            )

        ends = self._host(bounds)
        found = BoxBounds(ends.lower, ends.upper, advise, planes=planes if self._end is None else None)
        if self._walks_back and (self.basis.order == 1 or self.many_inputs):
            found.backward = backward
        for each in record.ranges.values() if self._neurons else ():
            ranges = self._host(each)
            found.empty = found.empty | (ranges.lower > ranges.upper).any(axis=1)
        return found

    @np.errstate(all="ignore")
    def study(self, expired: Callable[[], bool], tuned: bool) -> None:
        """Find what helps on every later box: tighter ranges of the neurons and, if ``tuned``, the better order."""
        graph = self.forward.graph
        if tuned and self.forward.is_curved and self.basis.order == 1 and not self.forward.given:
            first = self._walk(*self._box, expired)[0]
            self._use_order(2)
            second = self._walk(*self._box, expired)[0]
            widths = [float(each.xp.sum(each.bounds.upper - each.bounds.lower)) for each in (first, second)]
            self._use_order(2 if widths[1] < 0.7 * widths[0] else 1)
        functions = [node for node in graph.nodes if isinstance(node, Apply)]
        for node in functions[1:] if self._walks_back and self.basis.order == 1 else ():
            part = Graph(graph.input, node.sources[0])
            ranges = {
                each: self._host(found) for each, found in self._walk(*self._box, expired)[1].ranges.items()
            }
            if node in ranges:
                backward = Backward(part, self._host_maps, Interval(np, *self._box), ranges, {}, expired)
                self._known[node] = narrowed(
                    backward, ranges[node], node.activation.shape.piecewise_linear, tuned
                )

    def _walk(
        self,
        lower: Floats,
        upper: Floats,
        expired: Callable[[], bool],
        signs: Floats | None = None,
        compiled: CompiledWalk | None = None,
    ) -> tuple[TaylorModel, Record]:
        given = dict(self._known)
        for node, columns in self._neurons.items():
            own = np.zeros((1, node.size)) if signs is None else signs[:, columns]
            cut = Interval(np, np.where(own > 0, 0.0, -np.inf), np.where(own < 0, 0.0, np.inf))
            given[node] = cut.intersect(given.get(node, cut))
        record = Record({node: self._device(each.lower, each.upper) for node, each in given.items()})
        inputs = TaylorModel.of_boxes(self.basis, self._device(lower, upper), self._is_variable)
        if compiled is not None:
            return compiled.models(inputs, expired, record), record
        return self._body.models(inputs, self._most_symbols, expired, record), record

    def _spread(self, lower: Floats, upper: Floats) -> Floats:
        return self._influence * (0.5 * upper - 0.5 * lower)

    @cached_property
    def _influence(self) -> Floats:
        return influence(self.forward.graph)

    @cached_property
    def _host_maps(self) -> dict[Affine, AffineMap]:
        maps = self.forward.maps
        return maps if self.backend is CPU else {node: AffineMap(node, CPU) for node in maps}

    def _device(self, lower: Floats, upper: Floats) -> Interval:
        return Interval(self.backend.xp, self.backend.array(lower), self.backend.array(upper))

    def _host(self, values: Interval) -> Interval:
        return Interval(CPU.xp, self.backend.host(values.lower), self.backend.host(values.upper))


def _kinks(graph: Graph) -> dict[Node, slice]:
    """The last layers' neurons, which may be split, with their columns. Smooth ones have not been seen to pay."""
    columns: dict[Node, slice] = {}
    end = 0
    for node in reversed(graph.nodes):
        kinked = isinstance(node, Apply) and node.activation.shape.piecewise_linear
        if kinked and end + node.size <= _MOST_SPLIT_NEURONS:
            columns[node], end = slice(end, end + node.size), end + node.size
    return columns


def _described(node: Apply | Change) -> str:
    label = f" in {node.label}" if isinstance(node, Apply) and node.label else ""
    return f"{node.activation.name}{label} (defined {node.activation.shape.domain})"
