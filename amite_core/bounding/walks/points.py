"""What is certain at single points, where a device's own errors are all that is unknown."""

import numpy as np
from flint import arb

from ...arithmetic.backend import CPU
from ...arithmetic.intervals import Interval
from ...checks import Floats
from ...networks.graph import Graph
from ...networks.network import Network
from ..models.basis import get_basis
from ..models.taylor_model import TaylorModel
from .forward import Forward

_MOST_COEFFICIENTS = 1 << 20


@np.errstate(all="ignore")
def at_points(graph: Graph, points: Floats) -> Interval:
    """Unlike balls, Taylor models let the errors of one layer cancel in the next."""
    basis, boxes = get_basis(1, 1, CPU), Interval(np, points, points)
    start = TaylorModel.of_boxes(basis, boxes, np.eye(1, graph.input.size))
    return Forward(graph, CPU).models(start, max(1, _MOST_COEFFICIENTS // graph.widest)).bounds


def certain_outputs(network: Network, point: Floats) -> list[arb]:
    """Enclose the outputs of every run at this point, at Arb's current precision."""
    balls = network._enclose(point)
    if network.arithmetic == "real" or all(ball.is_exact() for ball in balls):
        return balls
    bounds = at_points(network._graph, point[None])
    others = (
        arb(low).union(high)
        for low, high in zip(bounds.lower[0].tolist(), bounds.upper[0].tolist(), strict=True)
    )
    return [other if other.rad() < ball.rad() else ball for ball, other in zip(balls, others, strict=True)]
