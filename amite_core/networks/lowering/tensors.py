"""Operations along axes: joining, matrix products and reductions."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import NDArray

from ...errors import InputError, UnsupportedError
from .constants import Constant, check_size
from .elementwise import Comparison, Value, add, by_cases, divide, multiply, times
from .signal import Index, Signal

Axes = Sequence[int] | None


def reshape(a: Value, shape: Sequence[int]) -> Value:
    return a.moved(lambda values: values.reshape(shape))


def expand(a: Value, shape: Sequence[int]) -> Value:
    check_size(shape)
    return a.moved(lambda values: np.broadcast_to(values, shape))


def transpose(a: Value) -> Value:
    """Of the last two axes."""
    return a.transposed if isinstance(a, Constant) and len(a.shape) == 2 else a.moved(np.matrix_transpose)


def places(a: Value) -> Index:
    """A number for each element, to be rearranged and given to ``take``."""
    return np.arange(math.prod(a.shape)).reshape(a.shape)


def take(a: Value, at: Index) -> Value:
    return a.moved(lambda values: values.ravel()[at]) if at.size else Constant(np.zeros(at.shape, np.int64))


def concatenate(parts: Sequence[Value], axis: int) -> Value:
    parts = [part for part in parts if math.prod(part.shape)] or parts[:1]
    check_size([sum(math.prod(part.shape) for part in parts)])
    data = next((part for part in parts if isinstance(part, Signal)), None)
    if data is None:
        return Constant.joined([part for part in parts if isinstance(part, Constant)], axis)
    if len(parts) == 1:
        return data
    return Signal.joined(
        [part if isinstance(part, Signal) else data.beside(part, axis) for part in parts], axis
    )


def stack(parts: Sequence[Value], axis: int) -> Value:
    return concatenate([part.moved(lambda values: np.expand_dims(values, axis)) for part in parts], axis)


def where(condition: Comparison | Value, chosen: Value, otherwise: Value) -> Value:
    if isinstance(condition, Comparison):
        return by_cases(condition, chosen, otherwise)
    if not isinstance(condition, Constant):
        raise UnsupportedError("a condition must be a constant or a comparison")
    shape = np.broadcast_shapes(condition.shape, chosen.shape, otherwise.shape)
    mask = np.broadcast_to(condition.exact != 0, shape)
    if mask.all() or not mask.any():
        return expand(chosen if mask.all() else otherwise, shape)
    both = stack([expand(otherwise, shape), expand(chosen, shape)], -1)
    return take(both, places(both)[..., 0] + mask)


def overwritten(a: Value, origins: Index, updates: Value) -> Value:
    """A copy of ``a`` that has the element of ``updates`` at the place ``origins``, wherever that is not −1."""
    written = origins >= 0
    if not written.any():
        return a
    # The other places need stand-ins from their own sample, which lies along the first axis.
    rows = origins.reshape(updates.batch if isinstance(updates, Signal) else 1, -1)
    stand_ins = np.where(rows >= 0, rows, rows.max(axis=1, keepdims=True)).reshape(a.shape)
    return where(Constant(written), take(updates, stand_ins), a)


def weighted(a: Value, at: Index, weight: Constant, inside: NDArray[np.bool_] | None = None) -> Value:
    """rows @ weight, where the rows hold the elements of ``a`` at these places, and zeros unless ``inside``."""
    inside = np.broadcast_to(True if inside is None else inside, at.shape)
    if isinstance(a, Signal):
        return a.weighted(at, inside, weight)
    return a.moved(lambda values: np.where(inside, values.ravel()[at], 0)) @ weight


def matmul(a: Value, b: Value) -> Value:
    if len(b.shape) == 1:
        return matmul(a, reshape(b, (-1, 1))).moved(lambda values: values[..., 0])
    if len(a.shape) == 1:
        return matmul(reshape(a, (1, -1)), b).moved(lambda values: values[..., 0, :])
    if a.shape[-1] != b.shape[-2]:
        if isinstance(a, Constant):
            a, b = transpose(b), transpose(a)
        raise InputError(f"weights for {b.shape[-2]} inputs are applied to data of shape {a.shape}")
    if isinstance(b, Constant):
        check_size(shape := (*np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), *a.shape[-2:]))
        return weighted(a, np.broadcast_to(places(a), shape), b)
    if isinstance(a, Constant):
        return transpose(matmul(transpose(b), transpose(a)))
    products = multiply(a.moved(lambda rows: rows[..., None]), b.moved(lambda rows: rows[..., None, :, :]))
    return total(products, [-2])


def gemm(a: Value, b: Value, c: Value | None = None, alpha: float = 1, beta: float = 1) -> Value:
    """alpha · a b + beta · c."""
    product = times(matmul(a, b), alpha)
    return product if c is None or beta == 0 else add(product, times(c, beta))


def reduced(a: Value, axes: Axes, keep: bool, reduce_rows: Callable[[Value], Value]) -> Value:
    """Reduce these axes (None for all), given a function from (rows, length) to (rows, 1)."""
    rank = len(a.shape)
    chosen = tuple(range(rank)) if axes is None else normalize_axis_tuple(tuple(axes), rank)
    length = math.prod(a.shape[axis] for axis in chosen)
    rows = a.moved(lambda values: np.moveaxis(values, chosen, range(-len(chosen), 0)).reshape(-1, length))
    shape = [1 if axis in chosen else size for axis, size in enumerate(a.shape) if keep or axis not in chosen]
    return reshape(reduce_rows(rows) if length > 1 else rows, shape)


def total(a: Value, axes: Axes, keep: bool = False) -> Value:
    return reduced(a, axes, keep, lambda rows: matmul(rows, Constant(np.ones((rows.shape[1], 1)))))


def mean(a: Value, axes: Axes, keep: bool = False) -> Value:
    sums = total(a, axes, keep)
    return divide(sums, Constant.of(math.prod(a.shape) // math.prod(sums.shape)))


def folded(combine: Callable[[Value, Value], Value], a: Value, axes: Axes, keep: bool = False) -> Value:
    """Reduce with an associative function, in a balanced tree."""

    def columns(rows: Value, *cut: Any) -> Value:
        return take(rows, places(rows)[:, slice(*cut)])

    def fold(rows: Value) -> Value:
        while half := rows.shape[1] // 2:
            pairs = combine(columns(rows, half), columns(rows, half, 2 * half))
            rows = concatenate([pairs, columns(rows, 2 * half, None)], 1)
        return rows

    return reduced(a, axes, keep, fold)


def cumulative_sum(a: Value, axis: int, *, exclusive: bool = False, reverse: bool = False) -> Value:
    check_size([length := a.shape[axis], length])
    steps = np.triu(np.ones((length, length)), int(exclusive))
    rows = a.moved(lambda values: np.moveaxis(values, axis, -1))
    return matmul(rows, Constant(steps.T if reverse else steps)).moved(
        lambda values: np.moveaxis(values, -1, axis)
    )


def pad(a: Value, widths: Sequence[Sequence[int]], mode: str, fill: Value) -> Value:
    """``widths`` has the numbers added before and after each axis; a negative one crops."""
    check_size([size + before + after for size, (before, after) in zip(a.shape, widths, strict=True)])
    cuts = tuple(slice(max(-before, 0), after if after < 0 else None) for before, after in widths)
    at, added = places(a)[cuts], np.maximum(widths, 0)
    if mode != "constant":
        return take(a, np.pad(at, added, mode))  # type: ignore[call-overload]
    inside = Constant(np.pad(np.ones(at.shape, bool), added))
    return where(inside, take(a, np.pad(at, added, "edge")), reshape(fill, ()))
