"""Computing each value once, and only the elements that reach the output."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...expansions.activations import square
from .. import matrices
from ..graph import Affine, Apply, Graph, Input, Node, Product, apply
from ..matrices import Matrix
from .signal import Index, Wiring, picked


def without_repeats(graph: Graph) -> Graph:
    """Equal nodes become one, so that their errors in a proof cancel."""
    seen: dict[object, list[Node]] = defaultdict(list)

    def rule(node: Node, *sources: Node) -> Node:
        node = replace(node, sources=sources)  # type: ignore[arg-type]
        if isinstance(node, Product) and sources[0] is sources[1]:
            node = apply(square, sources[0])
        if isinstance(node, Affine) and not node.exact:  # Equal enclosures may hide different true weights.
            return node
        candidates = seen[type(node), node.sources]
        candidates.append(node)
        return next(each for each in candidates if each is node or same_step(each, node))

    start: Node = graph.input
    return Graph(graph.input, graph.walk(start, rule))


def same_step(a: Node, b: Node) -> bool:
    """Whether two nodes do the same to their sources."""
    if type(a) is not type(b) or (a.size, len(a.sources)) != (b.size, len(b.sources)):
        return False
    if isinstance(a, Affine) and isinstance(b, Affine):
        return np.array_equal(a.bias, b.bias) and all(map(_same_matrix, a.weights, b.weights))
    return not (isinstance(a, Apply) and isinstance(b, Apply)) or a.activation is b.activation


def pruned(graph: Graph, spans: Sequence[range]) -> tuple[Graph | None, list[int]]:
    """The graph on those spans of its input that reach the output, and their positions."""
    requests: dict[Node, list[Index]] = defaultdict(list, {graph.output: [np.arange(graph.output.size)]})
    kept: dict[Node, Index] = {}
    needs: dict[Node, list[Index]] = {}
    for node in reversed(graph.nodes):
        if asked := requests[node]:
            # A sole user gets the elements in its own order, which saves a permutation.
            kept[node] = asked[0] if len(asked) == 1 else np.unique(np.concatenate(asked))
            needs[node] = _needs(node, kept[node])
            for source, elements in zip(node.sources, needs[node], strict=True):
                requests[source] += [elements] * bool(len(elements))
    if graph.input not in kept:
        return None, []
    used = [at for at, span in enumerate(spans) if np.isin(span, kept[graph.input]).any()]
    kept[graph.input] = np.concatenate([np.array(spans[at]) for at in used])
    start = Input(len(kept[graph.input]))
    rebuilt: dict[Node, Node] = {graph.input: start}

    def fetched(source: Node, elements: Index) -> Node:
        positions = np.empty(source.size, np.intp)
        positions[kept[source]] = np.arange(len(kept[source]))
        return picked(rebuilt[source], positions[elements])

    for node in filter(kept.__contains__, graph.nodes[1:]):
        rows, live = kept[node], [at for at, elements in enumerate(needs[node]) if len(elements)]
        sources = tuple(fetched(node.sources[at], needs[node][at]) for at in live)
        if isinstance(node, Affine):
            weights = [_rows(node.weights[at], rows) for at in live]
            if isinstance(node, Wiring):
                weights = [weight[:, needs[node][at]] for weight, at in zip(weights, live, strict=True)]
            error = np.broadcast_to(node.bias_error, node.size)[rows] if np.any(node.bias_error) else 0.0
            rebuilt[node] = type(node)(sources, tuple(weights), node.bias[rows], node.weight_error, error)
        else:
            rebuilt[node] = replace(node, sources=sources, size=len(rows))  # type: ignore[arg-type]
    return Graph(start, fetched(graph.output, np.arange(graph.output.size))), used


def _needs(node: Node, rows: Index) -> list[Index]:
    """The elements of each source that these elements of the node are computed from."""
    if not isinstance(node, Affine):
        return [rows] * len(node.sources)
    if not isinstance(node, Wiring):
        return [rows if matrices.is_diagonal(each) else np.arange(each.shape[1]) for each in node.weights]
    columns = [matrices.to_entries(_rows(weight, rows))[2] for weight in node.weights]
    return [each[np.sort(np.unique(each, return_index=True)[1])] for each in columns]


def _rows(weight: Matrix, rows: Index) -> Matrix:
    return weight if np.array_equal(rows, np.arange(weight.shape[0])) else weight[rows]


def _same_matrix(a: Matrix, b: Matrix) -> bool:
    if a is b or a.shape != b.shape or matrices.is_sparse(a) != matrices.is_sparse(b):
        return a is b
    return not (a != b).sum()
