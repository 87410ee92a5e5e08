"""Which input a bound's slack is owed to. No proof depends on it."""

from ...arithmetic.backend import Array
from ...arithmetic.intervals import TINY
from ...networks.graph import Affine, Apply, Node
from .forward import Forward, Trace


def blame(forward: Forward, traces: dict[Node, Trace], seed: Array) -> tuple[Array, Array]:
    """Share out the error of the outputs that ``seed`` weighs on each box: (variables, boxes), and the rest."""
    xp = forward.backend.xp
    owed, rest = 0.0, 0.0

    def rule(node: Node, gradient: Array) -> list[Array]:
        nonlocal owed, rest
        if isinstance(node, Affine):
            wanted = node.sources != (forward.graph.input,)
            return [term.transposed(gradient) for term in forward.maps[node].terms if wanted]
        trace = traces[node]
        density = trace.error / (trace.width + TINY)
        weight = abs(gradient) * density
        share = xp.sum(abs(trace.linear) * weight, axis=2)
        owed = owed + share
        rest = rest + xp.sum(weight * trace.width, axis=1) - xp.sum(share, axis=0)
        if isinstance(node, Apply):  # The density keeps a saturated layer from hiding the ones before it.
            return [gradient * (trace.slopes[0] + 0.1 * density)]
        return [gradient * slope for slope in trace.slopes]

    forward.graph.walk_back(seed, rule)
    return owed, rest
