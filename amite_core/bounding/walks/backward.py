"""Bounding one weighted sum of a graph's outputs, by a walk from the outputs back to the inputs.

A Taylor model must hold on both sides of every neuron at once. Here each neuron gets a line on the one side that
matters, and the lines are tuned for this sum alone, as in α,β-CROWN (Xu et al. 2021; Wang et al. 2021).

The proof is a telescoping sum. Put any weights on each node's value. The sum is then the inputs times their
weights, plus, for each node, its weighted value less what it hands on to its sources. Each of these terms is
bounded on its own, so no choice of lines can make the bound wrong.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...arithmetic.backend import CPU
from ...arithmetic.intervals import Interval, gamma, inflate, round_up
from ...arithmetic.threads import once
from ...checks import Floats
from ...networks.graph import Affine, Apply, Graph, Node
from ..enclosures.choice import tightest_enclosure
from ..models.affine import AffineMap
from .forward import Forward, OutOfTime
from .lines import CurveLines, KinkLines, Lines


def _nothing() -> Floats:
    return np.zeros(0)


@dataclass
class Planes:
    """Each row's sum is below its top less Σ |slope|·(that input's distance from the end the slope points to).

    Strictly below, so a top at zero rules out an inequality that zero itself would meet.
    """

    tops: Floats
    slopes: Floats
    # Advice: how much of each top all the lines may be to blame for, and each neuron's that could be split.
    slack: Floats = field(default_factory=_nothing)
    blamed: Floats = field(default_factory=_nothing)
    tuning: Floats = field(default_factory=_nothing)


def applies_to(forward: Forward) -> bool:
    nodes = forward.graph.nodes[1:]
    plain = all(isinstance(node, Apply) or (isinstance(node, Affine) and not node.doubts) for node in nodes)
    return plain and not (forward.given or forward.folded or forward.graph.may_be_undefined)


@dataclass
class Backward:
    """A graph on a batch of boxes, on the host, given the range of each function's argument.

    ``neurons`` says which columns of a box's signs belong to which node, from left to right.
    """

    graph: Graph
    maps: dict[Affine, AffineMap]
    boxes: Interval
    ranges: dict[Node, Interval]
    neurons: dict[Node, slice]
    expired: Callable[[], bool]

    def planes(
        self,
        owners: np.ndarray,
        seeds: Floats,
        steps: int,
        signs: Floats | None = None,
        tuning: Floats | None = None,
    ) -> Planes:
        """A row for each of ``owners``, which are boxes, with that row of the weights ``seeds``, ``signs`` and ``tuning``."""
        # The rows of a single box share its ranges, and all that is worked out from them.
        whose = owners if len(self.boxes.lower) > 1 else slice(None)
        graph, box = self.graph, self.boxes[whose]
        lines: dict[Node, Lines] = {
            node: _lines(node, self.ranges[node][whose]) for node in graph.nodes if isinstance(node, Apply)
        }
        split = {node: line for node in self.neurons if isinstance(line := lines[node], KinkLines)}
        for node, line in split.items():
            assert signs is not None and tuning is not None
            line.resume(
                signs[:, self.neurons[node]], *(half[:, self.neurons[node]] for half in np.hsplit(tuning, 2))
            )
        weights: dict[Node, Floats] = {}

        def pull(node: Node, weight: Floats) -> list[Floats]:
            weights[node] = weight
            if isinstance(node, Affine):
                return [term.transposed(weight) for term in self.maps[node].terms]
            return [lines[node].pull(weight)]

        def pulled() -> Floats:
            if self.expired():
                raise OutOfTime
            return np.asarray(graph.walk_back(seeds, pull))

        def push(rate: float, node: Node, *sources: Floats) -> Floats:
            if isinstance(node, Affine):
                return self.maps[node].linear(sources) + node.bias
            return lines[node].push(sources[0], rate)

        slopes = pulled()
        for rate in np.geomspace(1, 0.3 / max(steps, 1), steps).tolist():
            peak = np.asarray(np.where(slopes > 0, box.upper, box.lower), dtype=np.float64)
            graph.walk(peak, partial(push, rate))
            slopes = pulled()
        offsets: dict[Node, Interval] = {
            node: tightest_enclosure(node.activation, CPU).offsets(line.values, line.slope)
            for node, line in lines.items()
            if isinstance(node, Apply)
        }
        planes = Planes(self._tops(whose, slopes, weights, lines, offsets), slopes)
        if split:
            gaps = [_dot(np.abs(weights[node]), each.upper - each.lower) for node, each in offsets.items()]
            planes.slack = np.sum(gaps, axis=0)
            planes.blamed = np.hstack([line.blamed() for line in split.values()])
            planes.tuning = np.hstack(
                [getattr(line, name) for name in ("choice", "multiplier") for line in split.values()]
            )
        return planes

    def _tops(
        self,
        owners: np.ndarray | slice,
        slopes: Floats,
        weights: dict[Node, Floats],
        lines: dict[Node, Lines],
        offsets: dict[Node, Interval],
    ) -> Floats:
        """The proof. ``sizes`` adds up the size of every product that went into the weights or goes into the sum."""
        box, (magnitudes, errors) = self.boxes[owners], self._magnitudes
        tops = np.maximum(slopes * box.lower, slopes * box.upper).sum(axis=1)
        sizes, own_errors = _dot(np.abs(slopes), box.magnitude()), np.zeros(len(slopes))
        for node, weight in weights.items():
            size = np.abs(weight)
            if isinstance(node, Affine):
                tops += weight @ node.bias
                sizes += _dot(size, magnitudes[node][owners])
                own_errors += _dot(size, errors[node][owners]) if node in errors else 0.0
            elif isinstance(node, Apply):
                line, offset = lines[node], offsets[node]
                tops += np.maximum(weight * offset.lower, weight * offset.upper).sum(axis=1)
                reach = line.values.magnitude()
                sizes += _dot(size, offset.magnitude() + np.abs(line.slope) * reach)
                if line.multiplier is not None:
                    tops -= np.minimum(
                        line.multiplier * line.values.lower, line.multiplier * line.values.upper
                    ).sum(axis=1)
                    sizes += _dot(np.abs(line.multiplier), reach)
        # No sum above, or in the walk, has more terms than this; each product meets two such sums at most.
        rounding = 2 * gamma(16 + sum(node.size + len(node.sources) for node in self.graph.nodes))
        # A weight that underflows is off by far less than TINY, but what it multiplies may be huge.
        underflow = 2.0**-1000 * np.sum([each.sum(axis=1) for each in magnitudes.values()], axis=0)[owners]
        return round_up(tops + inflate(rounding * sizes + own_errors + underflow))

    @once
    def _magnitudes(self) -> tuple[dict[Node, Floats], dict[Node, Floats]]:
        """For each box: of each node's values and terms, and of the errors that an affine node itself stands for."""
        magnitudes: dict[Node, Floats] = {self.graph.input: self.boxes.magnitude()}
        errors: dict[Node, Floats] = {}

        def rule(node: Node, *sources: Floats) -> Floats:
            if isinstance(node, Affine):
                terms = sum(
                    term.absolute(each) for term, each in zip(self.maps[node].terms, sources, strict=True)
                )
                if not node.exact:
                    errors[node] = inflate(node.weight_error * terms + node.bias_error)
                magnitudes[node] = inflate(terms + np.abs(node.bias) + errors.get(node, 0.0))
            elif isinstance(node, Apply):
                magnitudes[node] = (
                    tightest_enclosure(node.activation, CPU).image(self.ranges[node]).magnitude()
                )
            return magnitudes[node]

        self.graph.walk(magnitudes[self.graph.input], rule)
        return magnitudes, errors


def _lines(node: Apply, values: Interval) -> Lines:
    return (KinkLines if node.activation.shape.piecewise_linear else CurveLines)(node.activation, values)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->i", first, second)
