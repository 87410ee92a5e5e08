"""A graph at given points: in float64, with its gradient, and in Arb's ball arithmetic."""

from collections.abc import Callable, Sequence

import numpy as np
from flint import arb, arb_mat

from ..checks import Floats
from ..expansions.activation import Activation
from . import matrices
from .graph import Affine, Apply, Change, Graph, Node, Product
from .matrices import Matrix

_BLOCK = 1 << 18


def in_floats(graph: Graph, points: Floats) -> Floats:
    """(samples, inputs) → (samples, outputs), with the stored weights. NaN where a function is undefined."""
    result = np.empty((len(points), graph.output.size))
    rows = max(1, _BLOCK // graph.widest)
    for start in range(0, len(points), rows):
        result[start : start + rows] = graph.walk(points[start : start + rows], float_rule)
    return result


def float_rule(node: Node, *sources: Floats) -> Floats:
    match node:
        case Affine():
            total = node.bias
            for weight, source in zip(node.weights, sources, strict=True):
                total = matrices.times(weight, source) + total
            return total
        case Apply():
            return node.activation(sources[0])
        case Product():
            return sources[0] * sources[1]
        case Change():
            return node.activation(sources[0] + sources[1]) - sources[2]
    raise TypeError(node)


def linearised(graph: Graph, points: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
    """The outputs, and a function from weights on them to the gradient of their weighted sum at each point."""
    values: dict[Node, Floats] = {graph.input: points}

    def keep(node: Node, *sources: Floats) -> Floats:
        values[node] = float_rule(node, *sources)
        return values[node]

    def pull(node: Node, gradient: Floats) -> list[Floats]:
        sources = [values[source] for source in node.sources]
        match node:
            case Affine():
                return [matrices.times(weight.T, gradient) for weight in node.weights]
            case Apply():
                return [gradient * _slope(node.activation, sources[0])]
            case Product():
                return [gradient * sources[1], gradient * sources[0]]
            case Change():
                return [gradient * _slope(node.activation, sources[0] + sources[1])] * 2 + [-gradient]
        raise TypeError(node)

    def gradient(weights: Floats) -> Floats:
        found = graph.walk_back(weights, pull)
        return np.zeros_like(points) if found is None else found

    return graph.walk(points, keep), gradient


def _slope(activation: Activation, v: Floats) -> Floats:
    """Approximate: it only steers searches."""
    if activation.shape.piecewise_linear:
        return np.where(v < 0, *activation.shape.slopes)
    step = 1e-5 * np.abs(v) + 1e-8
    return (activation(v + step) - activation(v - step)) / (2 * step)


def in_balls(graph: Graph, point: Sequence[arb]) -> list[arb]:
    """Enclose the outputs at Arb's current precision, whatever the graph's own errors are."""
    return graph.walk(list(point), ball_rule)


def ball_rule(node: Node, *sources: list[arb]) -> list[arb]:
    match node:
        case Affine():
            errors = np.broadcast_to(node.bias_error, node.size).tolist()
            totals = [arb(bias, error) for bias, error in zip(node.bias.tolist(), errors, strict=True)]
            for weight, source in zip(node.weights, sources, strict=True):
                if node.weight_error:
                    source = [value * arb(1, node.weight_error) for value in source]
                _accumulate(totals, weight, source)
            for index, doubt in node.doubts:
                _accumulate(totals, doubt, [value * arb(0, 1) for value in sources[index]])
            return totals
        case Apply():
            return [node.activation.ball(value) for value in sources[0]]
        case Product():
            return [left * right for left, right in zip(*sources, strict=True)]
        case Change():
            return [node.activation.ball(start + step) - at for start, step, at in zip(*sources, strict=True)]
    raise TypeError(node)


def _accumulate(totals: list[arb], weight: Matrix, source: list[arb]) -> None:
    if matrices.is_sparse(weight) or matrices.is_diagonal(weight):
        for value, row, column in zip(*(each.tolist() for each in matrices.to_entries(weight)), strict=True):
            totals[row] += value * source[column]
        return
    for row, value in enumerate((arb_mat(weight.tolist()) * arb_mat(len(source), 1, source)).entries()):
        totals[row] += value
