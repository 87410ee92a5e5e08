"""A weight's three forms: dense (outputs, inputs), flat for a diagonal, or a SciPy CSR array.

SciPy is slow to import, so small matrices are always dense.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Floats

Matrix = Any

_SPARSE_FROM_SIZE = 1 << 14
_SPARSE_BELOW_SHARE = 0.25


def is_sparse(matrix: Matrix) -> bool:
    return not isinstance(matrix, np.ndarray)


def is_diagonal(matrix: Matrix) -> bool:
    return bool(matrix.ndim == 1)


def entries(matrix: Matrix) -> Floats:
    """The numbers that are stored."""
    return matrix.data if is_sparse(matrix) else matrix


def dense(matrix: Matrix) -> Floats:
    return matrix.toarray() if is_sparse(matrix) else np.diag(matrix) if is_diagonal(matrix) else matrix


def sparse(matrix: Matrix) -> Matrix:
    from scipy.sparse import csr_array, diags_array

    return diags_array(matrix, format="csr") if is_diagonal(matrix) else csr_array(matrix)


def compact(matrix: Matrix) -> Matrix:
    """The same matrix, sparse if it is large and mostly zero."""
    if is_diagonal(matrix):
        return matrix
    size = matrix.shape[0] * matrix.shape[1]
    if size < _SPARSE_FROM_SIZE or np.count_nonzero(entries(matrix)) >= _SPARSE_BELOW_SHARE * size:
        return dense(matrix)
    return sparse(matrix)


def from_entries(values: ArrayLike, rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int]) -> Matrix:
    """No place may be named twice: adding its values would round."""
    places = np.asarray(rows, dtype=np.intp), np.asarray(columns, dtype=np.intp)
    numbers = np.broadcast_to(np.asarray(values, dtype=np.float64), places[0].shape)
    if shape[0] * shape[1] < _SPARSE_FROM_SIZE:
        matrix = np.zeros(shape)
        matrix[places] = numbers
        return matrix
    from scipy.sparse import csr_array

    return compact(csr_array((numbers, places), shape=shape))


def to_entries(matrix: Matrix) -> tuple[Floats, np.ndarray, np.ndarray]:
    """The non-zero values, with their rows and columns."""
    if is_sparse(matrix):
        listed = matrix.tocoo()
        kept = listed.data != 0
        return listed.data[kept], listed.row[kept], listed.col[kept]
    places = np.nonzero(matrix)
    return matrix[places], places[0], places[-1]


def longest_row(matrix: Matrix) -> int:
    """At or above the number of products in any one output."""
    if is_sparse(matrix):
        return int(np.diff(matrix.indptr).max(initial=1))
    return 1 if is_diagonal(matrix) else int(matrix.shape[1])


def times(matrix: Matrix, rows: Floats) -> Floats:
    """The matrix applied to each row of (samples, inputs)."""
    if is_sparse(matrix):
        return (matrix @ rows.T).T
    return rows * matrix if is_diagonal(matrix) else rows @ matrix.T


def transposed(matrix: Matrix) -> Matrix:
    return matrix.T.tocsr() if is_sparse(matrix) else matrix.T
