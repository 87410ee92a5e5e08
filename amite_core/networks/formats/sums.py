"""An affine node as a device sees it: for each output, a list of products to add up."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...checks import Floats
from .. import matrices
from ..graph import Affine, Graph
from ..matrices import Matrix

# Factors that never round in floating point.
SIGNS = (1.0, -1.0)
_BLOCK = 1 << 17


@dataclass(frozen=True)
class Terms:
    """Of one weight matrix. Output i's k-th product is weights[k, i] · source[columns[k, i]]; zeros fill up."""

    weights: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, matrix: Matrix) -> "Terms":
        values, rows, columns = matrices.to_entries(matrix)
        order = np.lexsort((columns, rows))
        values, rows, columns = values[order], rows[order], columns[order]
        ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
        shape = (int(ranks.max(initial=-1)) + 1, matrix.shape[0])
        terms = cls(np.zeros(shape), np.zeros(shape, dtype=np.intp))
        terms.weights[ranks, rows], terms.columns[ranks, rows] = values, columns
        return terms

    def products(self, source: np.ndarray) -> Iterator[np.ndarray]:
        """In the order of the inputs. The source is (inputs, samples)."""
        return (
            weight[:, None] * source[column]
            for weight, column in zip(self.weights, self.columns, strict=True)
        )


def with_entries(matrix: Matrix, change: Callable[[Floats], np.ndarray]) -> Matrix:
    """A copy with each entry changed. Zero must stay zero."""
    changed = matrix.copy()
    matrices.entries(changed)[...] = change(matrices.entries(matrix))
    return changed


def row_sums(weights: Sequence[Matrix], of: Callable[[Floats], np.ndarray] = np.abs) -> Floats:
    """For each output, the sum of a function of its weights. Not yet inflated."""
    ones = (matrices.times(with_entries(weight, of), np.ones((1, weight.shape[-1])))[0] for weight in weights)
    return np.sum(list(ones), axis=0)


def product_counts(weights: Sequence[Matrix]) -> Floats:
    return row_sums(weights, lambda entries: entries != 0)


def only_copies(node: Affine, factors: Sequence[float] = (1.0,)) -> bool:
    """Whether each output is one input times one of these factors, or zero."""
    if not node.exact or node.bias.any() or product_counts(node.weights).max() > 1:
        return False
    return all(np.isin(matrices.entries(weight), (0.0, *factors)).all() for weight in node.weights)


def in_blocks(graph: Graph, points: Floats, run: Callable[[Floats], np.ndarray]) -> np.ndarray:
    """``run`` takes and gives a column per sample, and is given few enough to stay in the cache."""
    rows = max(64, _BLOCK // graph.widest)
    return np.concatenate(
        [run(points[at : at + rows].T.copy()).T for at in range(0, max(len(points), 1), rows)]
    )
