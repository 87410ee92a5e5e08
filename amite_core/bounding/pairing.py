"""Bringing two chains of layers to one form, so that their neurons can be paired."""

import math
from dataclasses import dataclass

import numpy as np

from ..arithmetic.intervals import TINY, UNIT_ROUNDOFF, gamma, inflate
from ..checks import Floats
from ..expansions.activation import Activation
from ..networks.graph import Affine, Graph, Input, Node, affine, apply
from ..networks.layers import Layer, is_chain, layers_of

MAX_PAIRED_WEIGHTS = 5_000_000
_MOST_ASSIGNED_NEURONS = 512
# Activations nearer than this differ by rounding, as a slope does between torch and ONNX.
SAME_ACTIVATION = 1e-3


@dataclass(frozen=True)
class Block:
    """All the linear layers up to an activation, as one. The true matrix is within ``doubt`` of ``matrix``.

    The bias is the last column.
    """

    matrix: Floats
    doubt: Floats
    activation: Activation | None

    def taken(
        self, rows: np.ndarray, row_signs: Floats, columns: np.ndarray, column_signs: Floats
    ) -> "Block":
        index = np.ix_(rows, np.append(columns, -1))
        signs = np.outer(row_signs, np.append(column_signs, 1))
        return Block(self.matrix[index] * signs, self.doubt[index], self.activation)


def alike(first: Graph, second: Graph) -> tuple[Graph, Graph] | None:
    """The same functions, written with the same steps and with matching neurons in matching places.

    None unless both are chains with the same widths and activations, however their linear steps are written.
    """
    if not all(is_chain(graph) and _dense_size(graph) <= MAX_PAIRED_WEIGHTS for graph in (first, second)):
        return None
    # Layers hold neither labels nor doubts.
    if first.may_be_undefined or any(
        isinstance(node, Affine) and node.doubts for node in first.nodes + second.nodes
    ):
        return None
    groups = [_groups(graph) for graph in (first, second)]
    shapes = [[(group[0].inputs, group[-1].outputs) for group in each] for each in groups]
    weights = sum(
        group[0].inputs * max(layer.outputs for layer in group) for each in groups for group in each
    )
    if shapes[0] != shapes[1] or weights > 2 * MAX_PAIRED_WEIGHTS:
        return None
    if any(
        distance(a[-1].activation, b[-1].activation) > SAME_ACTIVATION for a, b in zip(*groups, strict=True)
    ):
        return None
    blocks, wanted = ([_folded(group) for group in each] for each in groups)
    return _graph(_aligned(blocks, wanted)), _graph(wanted)


def _dense_size(graph: Graph) -> int:
    return sum(math.prod(node.weights[0].shape) for node in graph.nodes if isinstance(node, Affine))


def _graph(blocks: list[Block]) -> Graph:
    start = Input(blocks[0].matrix.shape[1] - 1)
    node: Node = start
    for block in blocks:
        doubts = ((0, block.doubt[:, :-1]),) if block.doubt[:, :-1].any() else ()
        node = affine(
            node, block.matrix[:, :-1], block.matrix[:, -1], bias_error=block.doubt[:, -1], doubts=doubts
        )
        node = node if block.activation is None else apply(block.activation, node)
    return Graph(start, node)


def distance(first: Activation | None, second: Activation | None) -> float:
    """A κ with |first(v) − second(v)| ≤ κ·|v|."""
    if first is second:
        return 0.0
    a, b = (None if each is None else each.shape.family for each in (first, second))
    if a is None or b is None or a[0] != b[0]:
        return np.inf
    return float(inflate(abs(a[1] - b[1]) + 8 * UNIT_ROUNDOFF))


def _groups(graph: Graph) -> list[list[Layer]]:
    """The last group is the linear steps after the last activation, even if there are none."""
    groups: list[list[Layer]] = [[]]
    for layer in layers_of(graph):
        groups[-1].append(layer)
        if layer.activation is not None:
            groups.append([])
    return [*groups[:-1], groups[-1] or [Layer(np.ones(graph.output.size), np.zeros(graph.output.size))]]


def _folded(layers: list[Layer]) -> Block:
    first, *later = layers
    matrix = np.column_stack([first.matrix, first.bias])
    doubt = np.zeros_like(matrix)
    if first.weight_error:
        doubt[:, :-1] = inflate(first.weight_error * np.abs(first.matrix))
    doubt[:, -1] = first.bias_error
    for layer in later:
        weight, product = (
            (layer.weight[:, None], np.multiply) if layer.elementwise else (layer.weight, np.matmul)
        )
        relative = layer.weight_error + gamma(2 + (1 if layer.elementwise else layer.inputs))
        doubt = product(np.abs(weight), doubt + relative * (np.abs(matrix) + doubt) + TINY)
        matrix = product(weight, matrix)
        matrix[:, -1] += layer.bias
        doubt[:, -1] += gamma(1) * np.abs(layer.bias) + layer.bias_error
        doubt = inflate(doubt)
    return Block(matrix, doubt, layers[-1].activation)


def _aligned(blocks: list[Block], reference: list[Block]) -> list[Block]:
    """The same function, exactly, with hidden neurons reordered and mirrored to lie nearest the reference's."""
    inputs = blocks[0].matrix.shape[1] - 1
    aligned, order, signs = [], np.arange(inputs), np.ones(inputs)
    for index, (block, target) in enumerate(zip(blocks, reference, strict=True)):
        columns, size = (order, signs), len(block.matrix)
        order, signs = np.arange(size), np.ones(size)
        if index < len(blocks) - 1 and block.activation is not None:
            rows, odd = block.taken(order, signs, *columns).matrix, block.activation.shape.odd
            order = _matching(rows, target.matrix, odd)
            signs = np.where(odd & ((rows[order] * target.matrix).sum(axis=1) < 0), -1.0, 1.0)
        aligned.append(block.taken(order, signs, *columns))
    return aligned


def _matching(rows: Floats, wanted: Floats, odd: bool) -> np.ndarray:
    """An order of the rows that brings them near the wanted ones, up to sign if ``odd``."""

    def mismatch(order: np.ndarray) -> float:
        apart, together = (np.abs(rows[order] + sign * wanted).sum(axis=1) for sign in (-1, 1))
        return float((np.minimum(apart, together) if odd else apart).sum())

    def likeness(products: Floats) -> Floats:
        return np.abs(products) if odd else products

    as_given = np.arange(len(rows))
    if mismatch(as_given) <= 0.01 * np.abs(wanted).sum():
        return as_given
    if len(rows) <= _MOST_ASSIGNED_NEURONS:
        from scipy.optimize import linear_sum_assignment

        return linear_sum_assignment(np.nan_to_num(likeness(wanted @ rows.T)), maximize=True)[1]
    # Too many to assign: ranking along one direction still pairs exact copies.
    direction = np.random.default_rng(0).normal(size=rows.shape[1])
    ranked = np.argsort(likeness(rows @ direction))[np.argsort(np.argsort(likeness(wanted @ direction)))]
    return min(as_given, ranked, key=mismatch)
