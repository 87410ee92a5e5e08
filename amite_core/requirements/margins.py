"""A network, then the margins of some inequalities over its inputs and outputs: again a network."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np
from flint import arb

from ..arithmetic.formulas import BALLS
from ..bounding.walks.points import certain_outputs
from ..checks import Floats
from ..networks.evaluation import in_balls, in_floats
from ..networks.graph import Graph, Input, affine
from ..networks.network import Network
from .boxes import float_below
from .conditions import Inequality
from .lowering import lower
from .names import Names
from .terms import Term, linear_form


class Margins(Network):
    """Its graph is for proofs alone: there each margin's constant is rounded up, towards failure."""

    def __init__(self, network: Network, rows: Sequence[Inequality], names: Names) -> None:
        self.network, self.rows, self._parts = network, rows, (network,)
        self.arithmetic, self._notes, self._audit = network.arithmetic, network._notes, network._audit
        graph, both = network._graph, Input(len(names))
        output = affine(graph.input, 1) if graph.output is graph.input else graph.output
        sources = {graph.input: names.inputs, output: names.outputs}
        self._graph = Graph(graph.input, lower([_raised(row.margin) for row in rows], sources))
        self._last = Graph(both, lower([row.margin for row in rows], {both: names.inputs + names.outputs}))

    def given_outputs(self, points: Floats, outputs: Floats) -> Floats:
        return in_floats(self._last, np.hstack([points, outputs]))

    def _evaluate(self, points: Floats) -> Floats:
        return self.given_outputs(points, self.network._evaluate(points))

    def _enclose(self, point: Floats) -> list[arb]:
        return self.enclose_with(point, {})

    def enclose_with(self, point: Floats, exact: Mapping[int, Fraction]) -> list[arb]:
        """At the point, and also with some of its inputs at ``exact`` values that are no floats."""
        balls = [arb(each) for each in point.tolist()]
        for index, value in exact.items():
            balls[index] = balls[index].union(BALLS.number(value))
        if exact and self.arithmetic == "real":
            outputs = in_balls(self.network._graph, balls)
        else:  # A device can be given nothing but the float.
            outputs = certain_outputs(self.network, point)
        return in_balls(self._last, balls + outputs)


def _raised(margin: Term) -> Term:
    """Without an error of its own, the last node can carry a saturated output's exact limit."""
    _, offset = linear_form(margin)
    return margin + (Fraction(-float_below(-offset)) - offset)
