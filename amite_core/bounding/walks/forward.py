"""Carrying intervals and Taylor models forward through a graph."""

import copy
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...arithmetic.backend import Array, Backend
from ...arithmetic.intervals import Interval
from ...networks import matrices
from ...networks.graph import Affine, Apply, Change, Graph, Input, Node, Product
from ..enclosures.choice import Enclosure, tightest_enclosure
from ..enclosures.elementary import inside_domain
from ..enclosures.two_slopes import TwoSlopes
from ..models.affine import AffineMap
from ..models.taylor_model import TaylorModel
from .folding import FoldedRelu, foldable


class OutOfTime(Exception):
    """The search was stopped between two nodes."""


@dataclass(slots=True)
class Trace:
    """What one nonlinear node did: enough to say later which input its error is owed to."""

    slopes: tuple[Array, ...]  # (boxes, neurons), for each source
    error: Array
    # The variation and the linear terms, (variables, boxes, neurons), of the source that is most to blame.
    width: Array
    linear: Array


@dataclass
class Record:
    """What a walk met on its way."""

    # The range of each function's argument. One that is given beforehand restricts the box to where it holds.
    ranges: dict[Node, Interval] = field(default_factory=dict)
    traces: dict[Node, Trace] = field(default_factory=dict)
    # For each function whose domain is limited, the boxes that may leave it.
    undefined: dict[Apply | Change, Array] = field(default_factory=dict)
    # In place of traces, from a compiled walk: (boxes, outputs, variables + 1), each output's error by its cause.
    owed: Array | None = None

    def check_domain(self, node: Apply | Change, values: Interval) -> None:
        if node.activation.shape.domain is not None:
            leaves = ~values.xp.all(inside_domain(node.activation, values), axis=1, keepdims=True)
            if values.xp.any(leaves):
                self.undefined[node] = leaves

    def masked(self, values: Interval) -> Interval:
        """Infinite on those boxes, even if a later function is bounded."""
        for leaves in self.undefined.values():
            values = values.unless(leaves)
        return values


class Forward:
    """A graph on a device. ``enclosures`` replace the tightest ones; ``fold`` makes boxes cheaper and looser."""

    def __init__(
        self,
        graph: Graph,
        backend: Backend,
        enclosures: Mapping[Node, Enclosure] | None = None,
        fold: bool = False,
    ) -> None:
        self.graph, self.backend, self.given = graph, backend, dict(enclosures or {})
        self.maps = {node: AffineMap(node, backend) for node in graph.nodes if isinstance(node, Affine)}
        self.enclosures: dict[Node, Enclosure] = {
            node: self.given.get(node) or tightest_enclosure(node.activation, backend)
            for node in graph.nodes
            if isinstance(node, Apply | Change)
        }
        # A symbol can cancel only where a later node mixes neurons again.
        self.mixed_later: set[Node] = set()
        self._signed: set[Node] = set()
        for node in reversed(graph.nodes):
            if node in self.mixed_later or _mixes(node):
                self.mixed_later.update(node.sources)
            if node in self._signed if isinstance(node, Affine) else _has_domain(node):
                self._signed.update(node.sources)
        # Errors are worth a name only where a value goes two ways. Some nodes read no more than a source's range.
        uses = Counter(source for node in graph.nodes[1:] for source in self._carried_into(node))
        # A matrix names the errors that it is given as it goes, which is far cheaper.
        self._branching = {
            source
            for node in graph.nodes[1:]
            for source in self._carried_into(node)
            if uses[source] > 1 and not self._names_for_itself(node, source)
        }
        self.folded = foldable(graph) if fold and not self.given else None
        if self.folded:
            self._fold = FoldedRelu(self.folded[0], self.folded[2], backend)

    def _carried_into(self, node: Node) -> Sequence[Node]:
        if isinstance(node, Affine):
            return [node.sources[at] for at in self.maps[node].carried]
        return node.sources[1:2] if isinstance(node, Change) else () if _is_zero(node) else node.sources

    def _names_for_itself(self, node: Node, source: Node) -> bool:
        if not isinstance(node, Affine) or node.sources.count(source) > 1:
            return False
        return self.maps[node].terms[node.sources.index(source)].takes_names

    def up_to(self, node: Node) -> "Forward":
        part = copy.copy(self)
        part.graph = Graph(self.graph.input, node)
        return part

    @property
    def is_curved(self) -> bool:
        """Whether an order above one can help: the last function's range is known from its input's."""
        return any(
            not isinstance(node, Affine) and not isinstance(self.enclosures.get(node), TwoSlopes)
            for node in self.mixed_later - {self.graph.input}
        )

    @property
    def symbol_count(self) -> int:
        """About the most that any model holds."""
        makers = (node for node in self.maps if node in self.mixed_later)
        named = self._branching.union(*(node.sources for node in makers))
        return sum(node.size for node in named if not isinstance(node, Input | Affine))

    def intervals(self, boxes: Interval, record: Record | None = None) -> Interval:
        """Plain interval arithmetic: loose, but quick at any size."""
        seen = Record() if record is None else record

        def rule(node: Node, *sources: Interval) -> Interval:
            match node:
                case Affine():
                    return self.maps[node].interval(sources, node in self._signed).cleaned()
                case Apply():
                    seen.check_domain(node, sources[0])
                    return self.enclosures[node].image(sources[0])
                case Change():
                    start, step, at = sources
                    end, enclosure = (
                        (start + step).cleaned(),
                        tightest_enclosure(node.activation, self.backend),
                    )
                    seen.check_domain(node, end)
                    return (step * enclosure.slopes(end.hull(start))).intersect(enclosure.image(end) - at)
            return (sources[0] * sources[1]).cleaned()

        return seen.masked(self.graph.walk(boxes, rule))

    def models(
        self,
        inputs: TaylorModel,
        most_symbols: int,
        expired: Callable[[], bool] = lambda: False,
        record: Record | None = None,
    ) -> TaylorModel:
        """The output's model, which is unbounded on boxes that may leave a function's domain."""
        seen = Record() if record is None else record

        def shared(node: Node, model: TaylorModel) -> TaylorModel:
            return model.named(most_symbols) if node in self._branching else model

        def rule(node: Node, *sources: TaylorModel) -> TaylorModel:
            if expired():
                raise OutOfTime
            if self.folded and node in self.folded:
                return self._fold(sources[0]) if node is self.folded[2] else sources[0]
            match node:
                case Affine():
                    most = most_symbols if node in self.mixed_later else 0
                    return shared(
                        node, TaylorModel.affine(self.maps[node], sources, most, node in self._signed)
                    )
                case Apply():
                    model, seen.traces[node] = self._applied(node, sources[0], seen)
                case Product():
                    model, seen.traces[node] = _multiplied(*sources)
                case Change():
                    model, seen.traces[node] = self._changed(node, seen, *sources)
            return shared(node, model)

        model = self.graph.walk(shared(self.graph.input, inputs), rule)
        if not seen.undefined:
            return model
        remainder = seen.masked(Interval(model.xp, model.remainder, model.remainder)).upper
        return replace(model, remainder=remainder, known=seen.masked(model.known), size_bound=None)

    def _applied(self, node: Apply | Change, source: TaylorModel, seen: Record) -> tuple[TaylorModel, Trace]:
        if node in seen.ranges:
            source = source.within(seen.ranges[node])
        seen.ranges[node] = source.bounds
        seen.check_domain(node, source.bounds)
        if _is_zero(node):
            zero = source.xp.zeros_like(source.remainder)
            trace = Trace((zero,), zero, source.variation, _linear_terms(source))
            return source.constant(Interval(source.xp, zero, zero)), trace
        fit = self.enclosures[node].fit(source)
        model = source.compose(fit, self.enclosures[node].image(source.bounds))
        slope = fit.coefficients[1] / fit.scale
        error = model.remainder - abs(slope) * source.remainder
        return model, Trace((slope,), error, source.variation, _linear_terms(source))

    def _changed(
        self, node: Change, seen: Record, start: TaylorModel, step: TaylorModel, at: TaylorModel
    ) -> tuple[TaylorModel, Trace]:
        """The step times a chord's slope has errors in proportion to the step, even across a ReLU's kink."""
        xp, plain, enclosure = (
            start.xp,
            seen.traces[node.sources[2]],
            tightest_enclosure(node.activation, self.backend),
        )
        reached = (start.bounds + step.bounds).cleaned()
        if node.activation.shape.domain is not None:
            reached = (start + step).bounds
        seen.check_domain(node, reached)
        slope = enclosure.chord_slope(start, step, reached.hull(start.bounds))
        model, level = step * slope, slope.polynomial[0, ...]
        error = model.remainder - abs(level) * step.remainder
        # Where the two have drifted far apart, plain subtraction may be the better.
        if not xp.all(error <= plain.error + 1e-9 * model.remainder):
            subtracted = self._applied(node, start + step, seen)[0] - at
            model = model.where(model.remainder < subtracted.remainder + plain.error, subtracted)
        return model, replace(plain, slopes=(0 * level, level), error=error)


def _multiplied(left: TaylorModel, right: TaylorModel) -> tuple[TaylorModel, Trace]:
    model, slopes = left * right, (right.polynomial[0, ...], left.polynomial[0, ...])
    error = model.remainder - abs(slopes[0]) * left.remainder - abs(slopes[1]) * right.remainder
    linear = abs(_linear_terms(left)) * right.variation + abs(_linear_terms(right)) * left.variation
    return model, Trace(slopes, error, 2 * left.variation * right.variation, linear)


def _linear_terms(model: TaylorModel) -> Array:
    return model.polynomial[1 : 1 + model.basis.variables, ...]


def _mixes(node: Node) -> bool:
    if not isinstance(node, Affine):
        return isinstance(node, Product)
    first = node.weights[0]
    if isinstance(first, np.ndarray) and first.ndim == 2 and np.count_nonzero(first[0]) > 1:
        return True  # The usual case, without a pass over the weights.
    counts = (
        weight != 0 if matrices.is_diagonal(weight) else (weight != 0).sum(axis=1) for weight in node.weights
    )
    return bool(np.any(sum(counts) > 1))


def _has_domain(node: Node) -> bool:
    return isinstance(node, Apply) and node.activation.shape.domain is not None


def _is_zero(node: Node) -> bool:
    """Such a function is there for its domain alone."""
    return isinstance(node, Apply) and node.activation.shape.values == (0, 0)
