"""Sums and products in float64 that know whether they rounded."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...checks import Floats
from .. import matrices
from ..matrices import Matrix

_SMALLEST_NORMAL = float(np.finfo(np.float64).smallest_normal)
_BLOCK = 1 << 16


def sum_is_exact(a: Floats, b: Floats) -> NDArray[np.bool_]:
    # Subtracting the larger operand from a rounded sum is itself exact (Dekker 1971).
    total = a + b
    return (total - a == b) & (total - b == a)


def product_is_exact(a: Floats, b: Floats) -> NDArray[np.bool_]:
    """Dekker's error term of the product, on the mantissas so that it cannot overflow or underflow."""
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    rounded = (a_high + a_low) * (b_high + b_low)
    lost = a_high * b_high - rounded + a_high * b_low + a_low * b_high + a_low * b_low
    size = np.abs(a * b)
    return (lost == 0) & np.isfinite(size) & ((size > _SMALLEST_NORMAL) | (a == 0) | (b == 0))


def is_identity(matrix: Matrix) -> bool:
    return matrices.is_diagonal(matrix) and bool((matrix == 1).all())


def row_counts(matrix: Matrix) -> NDArray[np.intp]:
    """The non-zeros in each row."""
    if matrices.is_sparse(matrix):
        return np.bincount(matrices.to_entries(matrix)[1], minlength=matrix.shape[0])
    return np.count_nonzero(matrix.reshape(len(matrix), -1), axis=1)


def matrix_product(outer: Matrix, inner: Matrix, *, most: int, may_add: bool) -> Matrix | None:
    """None if it would round, take more than ``most`` products, or add two of them without leave."""
    if is_identity(outer) or is_identity(inner):
        return inner if is_identity(outer) else outer
    if not (matrices.is_sparse(outer) or matrices.is_sparse(inner)):
        if matrices.is_diagonal(inner):
            return _scaled(outer, inner)
        if matrices.is_diagonal(outer):
            return _scaled(inner, outer[:, None])
    (left, rows, links), (right, inner_rows, columns) = matrices.to_entries(outer), matrices.to_entries(inner)
    lengths = np.bincount(inner_rows, minlength=inner.shape[0])
    counts = lengths[links]
    if counts.sum() > most:
        return None
    # Each entry of the outer matrix meets the whole row of the inner one that its column names.
    starts = (np.cumsum(lengths) - lengths)[links]
    partners = np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)
    values = _scaled(np.repeat(left, counts), right[partners])
    if values is None:
        return None
    shape = (outer.shape[0], inner.shape[-1])
    return _assembled(values, np.repeat(rows, counts), columns[partners], shape, may_add)


def matrix_sum(terms: Sequence[Matrix], *, may_add: bool) -> Matrix | None:
    """None if it would round, or if two terms have an entry in one place without leave to add them."""
    values, rows, columns = map(np.concatenate, zip(*map(matrices.to_entries, terms), strict=True))
    return _assembled(values, rows, columns, (terms[0].shape[0], terms[0].shape[-1]), may_add)


def _assembled(
    values: Floats, rows: NDArray[np.intp], columns: NDArray[np.intp], shape: tuple[int, int], may_add: bool
) -> Matrix | None:
    places = rows.astype(np.int64) * shape[1] + columns
    order = np.argsort(places, kind="stable")
    places, values = places[order], values[order]
    starts = np.flatnonzero(np.diff(places, prepend=-1))
    counts, totals = np.diff(starts, append=len(places)), values[starts]
    for taken in range(1, counts.max(initial=0)):
        more = np.flatnonzero(counts > taken)
        addends = values[starts[more] + taken]
        if not (may_add and sum_is_exact(totals[more], addends).all()):
            return None
        totals[more] += addends
    return matrices.from_entries(totals, *np.divmod(places[starts], shape[1]), shape)


def _scaled(values: Floats, factors: Floats) -> Floats | None:
    """Checked in blocks, which bounds the memory and stops at the first product that rounds."""
    blocks = (
        np.array_split(each, 1 + values.size // _BLOCK) for each in np.broadcast_arrays(values, factors)
    )
    return (
        values * factors if all(product_is_exact(a, b).all() for a, b in zip(*blocks, strict=True)) else None
    )


def _halves(values: Floats) -> tuple[Floats, Floats]:
    mantissa = np.frexp(values)[0]
    spread = mantissa * (2.0**27 + 1)
    high = spread - (spread - mantissa)
    return high, mantissa - high
