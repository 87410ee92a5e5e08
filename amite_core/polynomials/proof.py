"""Replacing a graph's functions one by one, and proving the domains and the deviation on the way.

A polynomial is its activation plus a small residual. So the new network is the old one with residuals added, and
its gap from the old one is a graph too, in which every error is in proportion to the residuals.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arithmetic.backend import CPU
from ..arithmetic.intervals import TINY, Interval, gamma, inflate
from ..bounding.clock import Clock
from ..bounding.difference import Gap, node_gap
from ..bounding.enclosures.choice import Enclosure
from ..bounding.enclosures.elementary import inside_domain
from ..bounding.problem import Problem
from ..bounding.search.bisection import Search
from ..bounding.search.goals import Tightness
from ..bounding.search.sides import Sides
from ..bounding.walks.forward import Forward
from ..checks import Floats
from ..errors import UnsupportedError
from ..expansions.api import V_RANGE
from ..networks import matrices
from ..networks.graph import Affine, Apply, Change, Graph, Node, affine, apply, combination, product
from ..networks.network import Network
from .circuit import Circuit
from .deviation import Deviation, ExportedDifference, NearWhatIsSeen
from .residual import Residual, ResidualFunction
from .series import Polynomials

# Domains need not be tight: a few percent more cost as much in degree. Near a pole they must be.
_DOMAIN_RTOL, _LIMITED_DOMAIN_RTOL = 0.05, 1e-3
_MOST_SEARCHED_NEURONS = 512

# Given a function's node and the proved range of each neuron, polynomials whose domains cover those ranges.
Chooser = Callable[[Apply, Interval], Polynomials]


@dataclass(frozen=True)
class _Twin:
    """A node of the original in the new network."""

    node: Node
    gap: Gap
    # At or above its size on the box. It only scales rounding errors.
    size: Floats


class Replacement:
    """``layers`` holds what was chosen for each function. Its arguments are proved to stay in its domains."""

    @np.errstate(all="ignore")
    def __init__(
        self, original: Network, lower: Floats, upper: Floats, choose: Chooser, seconds: float
    ) -> None:
        self._original, self._box, self._choose = original, (lower, upper), choose
        self._input, self._seconds = original._graph.input, seconds
        self._waiting = sum(isinstance(node, Apply) for node in original._graph.nodes)
        self._enclosures: dict[Node, Enclosure] = {}
        self._twins: dict[Node, _Twin] = {self._input: _Twin(self._input, None, np.maximum(-lower, upper))}
        self.layers: dict[Apply, Polynomials] = {}
        for node in original._graph.nodes[1:]:
            self._twins[node] = self._replaced(node) if isinstance(node, Apply) else self._copied(node)
        self.circuit = Circuit(original._graph, self.layers)

    @np.errstate(all="ignore")
    def deviation(self, limit: Floats, seconds: float, patience: float = np.inf) -> Deviation:
        """The search ends once the limit is seen to fail, or if it is not proved in ``patience`` seconds."""
        original, outputs = self._original, self._original.outputs
        gap = self._twins[original._graph.output].gap or affine(
            self._input, np.zeros((outputs, original.inputs))
        )
        difference = ExportedDifference(self.circuit, original, Graph(self._input, gap))
        goal = NearWhatIsSeen(0.0, 1e-12, np.tile(limit, 2), Clock(patience))
        return difference.found_by(self._search(Problem(difference, *self._box, Clock(seconds)), goal))

    def _copied(self, node: Node) -> _Twin:
        """With the weights as they are stored, where the original may have truer ones."""
        twins = [self._twins[source] for source in node.sources]
        sources = tuple(twin.node for twin in twins)
        copy: Node
        if isinstance(node, Affine):
            copy = Affine(sources, node.weights, node.bias)
            terms = (
                matrices.times(abs(w), twin.size[None])[0]
                for w, twin in zip(node.weights, twins, strict=True)
            )
            size = sum(terms, np.abs(node.bias))
        else:
            copy, size = product(*sources), twins[0].size * twins[1].size
        pairs = list(zip(sources, node.sources, strict=True))
        return _Twin(copy, node_gap(copy, node, pairs, [twin.gap for twin in twins]), inflate(size))

    def _replaced(self, node: Apply) -> _Twin:
        (start,) = node.sources
        twin = self._twins[start]
        values = self._range(twin.node, node)
        # Folding rounds the weights and the bias, by some part of the argument's size and of the domain's center.
        # A weight that underflows loses up to 2⁻¹⁰⁷⁵ of the radius.
        feeding = sum(self._twins[each].size.sum() for each in start.sources or [start])
        slip = inflate(gamma(4) * (twin.size + values.magnitude()) + TINY * (feeding + twin.size))
        domain = values + Interval(np, -slip, slip)
        if not (domain.magnitude() <= V_RANGE[1] / 2).all():
            raise UnsupportedError(
                f"the input of {described(node)} is not proved to stay within ±{V_RANGE[1] / 2:g}; "
                "narrow the box, ask for more accuracy or raise the timeout"
            )
        if node.activation.shape.domain and not inside_domain(node.activation, domain).all():
            raise not_smooth(node)
        layer = self.layers[node] = self._choose(node, domain)
        residual = Residual(layer, slip if layer.expansion is None else slip.max(keepdims=True))
        if not np.isfinite(residual.magnitude).all():
            raise not_smooth(node)

        def added_at(argument: Node) -> Node:
            added = apply(ResidualFunction(residual), argument)
            self._enclosures[added] = residual
            return added

        new = _sum(apply(node.activation, twin.node, node.label), added_at(twin.node))
        if twin.gap is None:
            gap = added_at(start)
        else:
            gap = _sum(
                Change((start, twin.gap, node), node.size, node.activation), added_at(_sum(start, twin.gap))
            )
        return _Twin(new, gap, np.broadcast_to(inflate(np.abs(layer.coefficients).sum(axis=0)), node.size))

    def _range(self, argument: Node, function: Apply) -> Interval:
        """Time that one layer leaves goes to the later ones."""
        network = Network._from_graph(Graph(self._input, argument))
        problem = Problem(network, *self._box, Clock(self._seconds / self._waiting))
        problem.bisect = argument.size <= _MOST_SEARCHED_NEURONS
        rtol = _LIMITED_DOMAIN_RTOL if function.activation.shape.domain else _DOMAIN_RTOL
        depths, heights = np.split(self._search(problem, Tightness(rtol, 1e-9)).ceilings, 2)
        self._seconds = max(self._seconds - problem.clock.elapsed, 0)
        self._waiting -= 1
        return Interval(np, -depths, heights)

    def _search(self, problem: Problem, goal: Tightness) -> Search:
        graph = problem.network._graph
        given = {node: self._enclosures[node] for node in graph.nodes if node in self._enclosures}
        bounder, sides = problem.bounder(Forward(graph, CPU, given)), Sides.of_range(graph.output.size)
        search = problem.search(bounder, sides, goal)[0]
        # Plain intervals would spoil every later layer, so one box is bounded in any case.
        if search.boxes == 0:
            search = replace(problem, clock=Clock(), bisect=False).search(bounder, sides, goal)[0]
        return search


def described(node: Apply) -> str:
    return node.activation.name + (f" in {node.label}" if node.label else "")


def not_smooth(node: Apply) -> UnsupportedError:
    domain = node.activation.shape.domain
    return UnsupportedError(
        f"no polynomial follows {described(node)}{f' (defined {domain})' if domain else ''}, as its input may "
        "reach a point where it is undefined or infinitely steep; narrow the box"
    )


def _sum(first: Node, second: Node) -> Node:
    return combination([(first, 1), (second, 1)])
