"""Folding affine maps into those that use them, wherever no number rounds and the weights do not multiply."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...arithmetic.intervals import gamma, round_up
from ...checks import Floats
from .. import matrices
from ..formats.sums import SIGNS, only_copies
from ..graph import Affine, Graph, Input, Node
from ..layers import is_chain
from ..matrices import Matrix
from . import exact
from .constants import compounded
from .signal import Wiring

# A PReLU or a distant clip copies the rows before it up to this many times, and is still one layer.
_COPIES = 3


class _Term(NamedTuple):
    source: Node
    weight: Matrix
    error: float


def merged(graph: Graph, *, keep_roundings: bool = False) -> Graph:
    """``keep_roundings`` merges only what makes no difference to a device: copies, and a sum with its bias."""
    shared: set[Node] = set()
    # A chain shows its user the model's own matrices as its layers, so two of those stay apart.
    layers: set[Node] = set()
    chain = is_chain(graph)

    def rule(node: Any, *sources: Node) -> Node:
        result: Node = replace(node, sources=sources)
        if isinstance(result, Affine):
            own = (
                chain
                and not isinstance(node, Wiring)
                and not matrices.is_diagonal(_plainest(node.weights[0]))
            )
            apart = layers if own else set()
            if keep_roundings:
                apart = {source for source in sources if _rounds_between(source, result)}
            result = _merged(result, shared, apart, graph.input, may_add=not keep_roundings)
            if own or (layers.intersection(sources) and result.sources != sources):
                layers.add(result)
        if graph.uses[node] > 1:
            shared.add(result)
        return result

    start: Node = graph.input
    return Graph(graph.input, graph.walk(start, rule))


def _rounds_between(inner: Node, outer: Affine) -> bool:
    if not isinstance(inner, Affine) or only_copies(inner, SIGNS):
        return False
    two_biases = all(node.bias.any() or np.any(node.bias_error) for node in (inner, outer))
    unshifted = replace(outer, bias=np.zeros(outer.size), bias_error=0.0)
    return two_biases or len(outer.sources) > 1 or not only_copies(unshifted, SIGNS)


def _merged(node: Affine, shared: set[Node], apart: set[Node], start: Input, *, may_add: bool) -> Node:
    terms: list[_Term] = []
    bias, bias_error = node.bias, node.bias_error
    for source, weight in zip(node.sources, node.weights, strict=True):
        term = _Term(source, _plainest(weight), node.weight_error)
        options = {"shared": source in shared, "may_add": may_add, "wiring": isinstance(node, Wiring)}
        if (
            isinstance(source, Affine)
            and source not in apart
            and (through := _through(term, source, bias, **options))
        ):
            terms, bias = terms + through[0], through[1]
            if np.any(source.bias_error):
                passed = matrices.times(
                    abs(term.weight), np.broadcast_to(source.bias_error, (1, source.size))
                )[0]
                total = (bias_error + passed) * (1 + 2 * term.error + gamma(2 * source.size + 4))
                bias_error = round_up(total)
        else:
            terms.append(term)
    terms = [term for term in _collected(terms, may_add) if term.source is not start or _count(term.weight)]
    # Every node needs a source, even one that is constant.
    terms = terms or [_Term(start, matrices.from_entries([], [], [], (node.size, start.size)), 0.0)]
    weights = tuple(matrices.compact(_plainest(term.weight)) for term in terms)
    error = max(term.error for term in terms)
    result = Affine(tuple(term.source for term in terms), weights, bias, error, bias_error)
    does_nothing = len(terms) == 1 and exact.is_identity(weights[0]) and result.exact and not bias.any()
    return terms[0].source if does_nothing else result


def _through(
    outer: _Term, inner: Affine, bias: Floats, *, shared: bool, may_add: bool, wiring: bool
) -> tuple[list[_Term], Floats] | None:
    """The terms and the bias that replace a term on an affine node, if the two are to be merged."""
    own, counts = _count(outer.weight), [_count(weight) for weight in inner.weights]
    picks = exact.row_counts(outer.weight).max() <= 1
    copies = sum(counts) <= inner.size and all(exact.row_counts(each).max() <= 1 for each in inner.weights)
    if not (copies or (picks and (not shared or own < inner.size))):
        return None
    if inner.bias.any():
        moved = (
            exact.matrix_product(outer.weight, inner.bias[:, None], most=own, may_add=False)
            if picks
            else None
        )
        if (
            outer.error
            or moved is None
            or not exact.sum_is_exact(bias, offset := matrices.dense(moved)[:, 0]).all()
        ):
            return None
        bias = bias + offset
    error = compounded(outer.error, inner.weight_error)
    terms = []
    for source, weight, count in zip(inner.sources, inner.weights, counts, strict=True):
        # A relative error says nothing about a sum that cancels.
        product = exact.matrix_product(
            outer.weight, weight, most=own + _COPIES * count, may_add=may_add and not error
        )
        if product is None:
            return None
        # Wiring may pick only other elements, but a model's own 0 · log(v) is still undefined below zero.
        if _count(product) or not (wiring and own and count):
            terms.append(_Term(source, product, error))
    return terms, bias


def _collected(terms: list[_Term], may_add: bool) -> list[_Term]:
    """With the terms on one source added up, where that is exact."""
    groups: dict[Node, list[_Term]] = defaultdict(list)
    for term in terms:
        groups[term.source].append(term)
    collected = []
    for source, group in groups.items():
        error = max(term.error for term in group)
        total = (
            exact.matrix_sum([term.weight for term in group], may_add=may_add and not error)
            if group[1:]
            else None
        )
        collected += group if total is None else [_Term(source, total, error)]
    return collected


def _count(weight: Matrix) -> int:
    return int(np.count_nonzero(matrices.entries(weight)))


def _plainest(weight: Matrix) -> Matrix:
    if matrices.is_sparse(weight):
        weight.sort_indices()  # SciPy would try to later, when the array is read-only.
    square = not matrices.is_diagonal(weight) and weight.shape[0] == weight.shape[1]
    return weight.diagonal().copy() if square and _count(weight) == _count(weight.diagonal()) else weight
