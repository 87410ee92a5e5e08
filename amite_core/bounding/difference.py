"""The difference of two networks, as one graph.

Bounding each alone leaves both sets of remainders. So where their nodes pair up, the graph carries the second
network and each pair's gap, first − second, and errors are in proportion to the gaps.
"""

from collections.abc import Sequence

import numpy as np
from flint import arb

from ..arithmetic.intervals import UNIT_ROUNDOFF, inflate
from ..checks import Floats
from ..errors import InputError
from ..expansions.activations import relu
from ..networks import matrices
from ..networks.formats.rounding import Floor, Rounding
from ..networks.graph import (
    Affine,
    Apply,
    Change,
    Graph,
    Input,
    Node,
    Product,
    affine,
    combination,
    product,
    select,
)
from ..networks.matrices import Matrix
from ..networks.network import Network
from .pairing import SAME_ACTIVATION, alike, distance

Pair = tuple[Node, Node]
# None stands for a gap of exactly zero.
Gap = Node | None


class Difference(Network):
    @np.errstate(all="ignore")
    def __init__(self, first: Network, second: Network) -> None:
        sizes = [(network.inputs, network.outputs) for network in (first, second)]
        if sizes[0] != sizes[1]:
            raise InputError(
                f"the networks must have the same (inputs, outputs), not {sizes[0]} and {sizes[1]}"
            )
        self._parts = first, second
        both = Input(first.inputs + 2 * first.outputs)
        mine, theirs = (select(both, each) for each in np.split(np.arange(first.inputs, both.size), 2))
        self._last = Graph(both, combination([(mine, 1), (theirs, -1)]))
        self.arithmetic = " against ".join(dict.fromkeys([first.arithmetic, second.arithmetic]))
        self._notes = tuple(dict.fromkeys(first._notes + second._notes))
        self._audit = self._audit_both if first._audit or second._audit else None
        graphs = first._graph, second._graph
        forms = [lambda: alike(*graphs), lambda: graphs]
        if self.arithmetic != "real":  # A device rounds its operators as they are written.
            forms = [lambda: (first._operators, second._operators), *forms[::-1]]
        # The second network is the one that is carried, and a device's limits are tested on its own values.
        gap_of = _negated_gap_graph if first._device and not second._device else _gap_graph
        paired = next(filter(None, (gap_of(*found) for form in forms if (found := form()))), None)
        self.paired = paired is not None
        self._graph = paired or plain_difference(*graphs)

    def _evaluate(self, points: Floats) -> Floats:
        return self._parts[0]._evaluate(points) - self._parts[1]._evaluate(points)

    def _enclose(self, point: Floats) -> list[arb]:
        return [a - b for a, b in zip(*(part._enclose(point) for part in self._parts), strict=True)]

    def _audit_both(self, points: Floats) -> None:
        for part in self._parts:
            if part._audit is not None:
                part._audit(points)


def plain_difference(first: Graph, second: Graph) -> Graph:
    return Graph(second.input, combination([(first.applied_to(second.input), 1), (second.output, -1)]))


def _negated_gap_graph(first: Graph, second: Graph) -> Graph | None:
    gap = _gap_graph(second, first)
    return gap and Graph(gap.input, affine(gap.output, -1))


def _gap_graph(first: Graph, second: Graph) -> Graph | None:
    """None unless every node finds a partner."""
    first = Graph(second.input, first.applied_to(second.input))
    below: dict[Pair, list[Pair]] = {}
    pending: list[Pair] = [(first.output, second.output)]
    while pending:
        if (pair := pending.pop()) not in below:
            if (sources := _paired_sources(*pair)) is None or len(below) > 4 * len(
                first.nodes + second.nodes
            ):
                return None
            below[pair] = sources
            pending += sources
    places = [{node: place for place, node in enumerate(graph.nodes)} for graph in (first, second)]
    gaps: dict[Pair, Gap] = {}
    for pair in sorted(below, key=lambda pair: places[0].get(pair[0], 0) + places[1].get(pair[1], 0)):
        gaps[pair] = node_gap(*pair, below[pair], [gaps[each] for each in below[pair]])
    gap = gaps[first.output, second.output]
    # Equal or not, a network that may be undefined must be seen to be.
    if second.may_be_undefined:
        gap = combination([(second.output, 0), *([(gap, 1)] if gap else [])])
    return Graph(second.input, gap or affine(second.input, np.zeros((second.output.size, second.input.size))))


def _paired_sources(a: Node, b: Node) -> list[Pair] | None:
    if a is b:
        return []
    # A device's rounding is paired with no step at all, and what it depends on with itself.
    if isinstance(a, Rounding):
        return [(a.sources[0], b), *((each, each) for each in a.sources[1:])]
    if isinstance(b, Rounding):
        return [(a, b.sources[0]), *((each, each) for each in b.sources[1:])]
    if isinstance(a, Floor) and not _is_relu(b):
        return [(a.sources[0], b)]
    if isinstance(b, Floor) and not _is_relu(a):
        return [(a, b.sources[0])]
    alike_in_size = [each.size for each in a.sources] == [each.size for each in b.sources]
    if (isinstance(a, type(b)) or isinstance(b, type(a))) and alike_in_size and _scales(a) == _scales(b):
        if (
            isinstance(a, Apply)
            and isinstance(b, Apply)
            and distance(a.activation, b.activation) > SAME_ACTIVATION
        ):
            return None
        return list(zip(a.sources, b.sources, strict=True))
    # So is a scaling that only one of them has.
    return [(a.sources[0], b)] if _scales(a) else [(a, b.sources[0])] if _scales(b) else None


def _is_relu(node: Node) -> bool:
    return isinstance(node, Apply) and node.activation is relu


def _scales(node: Node) -> bool:
    return isinstance(node, Affine) and len(node.sources) == 1 and matrices.is_diagonal(node.weights[0])


def node_gap(a: Node, b: Node, sources: Sequence[Pair], gaps: Sequence[Gap]) -> Gap:
    if not sources:
        return None
    unused = [(each, 0) for each, _ in sources[1:]]
    steps = [
        combination([(node, 1), *unused]) if node is source else node
        for node, source in zip((a, b), sources[0], strict=True)
    ]
    match steps:
        case [Affine() as first, Affine() as second]:
            return _affine_gap(first, second, [source for _, source in sources], gaps)
        case [Apply() as first, Apply() as second]:
            return _applied_gap(first, second, gaps[0])
        case [Floor() as floor, _] | [_, Floor() as floor]:
            sign = 1.0 if floor is a else -1.0
            return combination(
                [(floor, sign), (floor.sources[0], -sign), *((gap, 1.0) for gap in gaps if gap)]
            )
        case [_, Product() as second]:
            (left, right), (left_gap, right_gap) = second.sources, gaps
            factors = [(left_gap, right), (left, right_gap), (left_gap, right_gap)]
            terms = [(product(x, y), 1.0) for x, y in factors if x and y]
            return combination(terms) if terms else None
    raise TypeError(a)


def _affine_gap(a: Affine, b: Affine, sources: Sequence[Node], gaps: Sequence[Gap]) -> Gap:
    """A·(x + gap) − B·x = (A − B)·x + A·gap. The errors of both A and B act on x, and A's on the gap too."""
    terms: list[tuple[Node, Matrix]] = []
    doubts: list[tuple[int, Matrix]] = []
    for index, (source, gap) in enumerate(zip(sources, gaps, strict=True)):
        mine, theirs = _same_form(a.weights[index], b.weights[index])
        step, errors = mine - theirs, [*_errors(a, index), *_errors(b, index)]
        if errors or matrices.entries(step).any():
            doubts += [(len(terms), each) for each in errors]
            terms.append((source, step))
        if gap is not None:
            doubts += [(len(terms), each) for each in _errors(a, index)]
            terms.append((gap, a.weights[index]))
    bias = a.bias - b.bias
    bias_error = (a.bias_error + b.bias_error + 2 * UNIT_ROUNDOFF * np.abs(bias)) * (1 + 8 * UNIT_ROUNDOFF)
    if not terms and not bias.any() and not bias_error.any():
        return None
    terms = terms or [(sources[0], 0 * b.weights[0])]
    return combination(
        terms, bias, weight_error=2 * UNIT_ROUNDOFF, bias_error=bias_error, doubts=tuple(doubts)
    )


def _errors(node: Affine, index: int) -> list[Matrix]:
    """Absolute bounds whose sum covers the error of that weight."""
    errors = [doubt for place, doubt in node.doubts if place == index]
    if node.weight_error:
        sizes = abs(node.weights[index])
        matrices.entries(sizes)[...] = inflate(node.weight_error * matrices.entries(sizes))
        errors.append(sizes)
    return errors


def _same_form(first: Matrix, second: Matrix) -> tuple[Matrix, Matrix]:
    if matrices.is_sparse(first) or matrices.is_sparse(second) or first.ndim != second.ndim:
        return matrices.sparse(first), matrices.sparse(second)
    return first, second


def _applied_gap(a: Apply, b: Apply, gap: Gap) -> Gap:
    (start,) = b.sources
    terms: list[tuple[Node, float]] = [(Change((start, gap, b), b.size, b.activation), 1.0)] if gap else []
    if not (slip := distance(a.activation, b.activation)):
        return terms[0][0] if terms else None
    # The two functions are within slip·|start + gap| of each other.
    arguments = [(each, 0.0) for each in (start, gap) if each]
    return combination(
        arguments + terms, doubts=tuple((i, np.full(b.size, slip)) for i in range(len(arguments)))
    )
