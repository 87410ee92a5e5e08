"""Which input a bound's slack is owed to. No proof depends on it."""

import numpy as np

from ...arithmetic.backend import Array
from ...arithmetic.intervals import TINY
from ...checks import Floats
from ...networks import matrices
from ...networks.graph import Affine, Apply, Graph, Node
from ..models.taylor_model import TaylorModel
from .forward import Forward, Record, Trace


def gains(
    forward: Forward,
    model: TaylorModel,
    record: Record,
    variables: np.ndarray,
    spread: Floats,
    weights: Floats,
    gaps: Floats,
) -> tuple[Floats, Floats]:
    """For a weighted sum of each box's outputs, as (boxes, inputs): the gain from halving each input, and the slope.

    What cannot be traced to an input is shared out in proportion to ``spread``, as is any part of ``gaps`` that the
    model's errors do not explain.
    """
    spread = spread / spread.sum(axis=1, keepdims=True)
    backend, basis = forward.backend, model.basis
    terms = np.einsum("mbo,bo->bm", backend.host(model.polynomial), weights)
    found, slopes = np.zeros_like(spread), np.zeros_like(spread)
    slopes[:, variables] = terms[:, 1 : 1 + len(variables)]
    # Error that came in through symbols, and curvature, which loosens a polynomial's range, count less.
    if record.owed is not None:
        owed = np.einsum("bo,bov->bv", np.abs(weights), record.owed)
        found[:, variables] += owed[:, :-1]
        found += 0.1 * owed[:, -1:] * spread
    elif record.traces and not forward.folded:
        owed, rest = _blame(forward, record.traces, backend.array(weights))
        found[:, variables] += backend.host(owed).T
        found += 0.1 * np.abs(backend.host(rest))[:, None] * spread
    if basis.order > 1:
        curved = slice(1 + len(variables), None)
        found[:, variables] += 0.2 * np.abs(terms[:, curved]) @ basis.exponents[curved]
    if gaps.any():
        unexplained = gaps - (np.abs(weights) * backend.host(model.slack)).sum(axis=1)
        found += 0.3 * np.fmax(unexplained, 0.0)[:, None] * spread
    usable = np.isfinite(found).all(axis=1, keepdims=True) & found.any(axis=1, keepdims=True)
    return np.where(usable, found, spread), slopes


def influence(graph: Graph) -> Floats:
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
    return found + 1e-6 * found.max() + 1e-300


def _blame(forward: Forward, traces: dict[Node, Trace], seed: Array) -> tuple[Array, Array]:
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
