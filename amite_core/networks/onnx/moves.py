"""The ONNX operators that make constants, or move elements without computing on them."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...errors import InputError, UnsupportedError
from ..lowering import tensors
from ..lowering.constants import Constant, check_size
from ..lowering.elementwise import Value, fixed
from ..lowering.signal import Signal

Operator = Callable[..., Any]


def integers(value: Value | Sequence[int]) -> list[int]:
    values = fixed(value).values if isinstance(value, Signal | Constant) else np.asarray(value, np.int64)
    if values.dtype.kind not in "iu":
        raise InputError(f"shapes, axes and indices must be integers, not {values.dtype}")
    return values.ravel().tolist()


def _moved(x: Value, move: Callable[[Any], Any]) -> Value:
    """For a move that may leave nothing."""
    return x.moved(move) if isinstance(x, Constant) else tensors.take(x, move(tensors.places(x)))


def flatten(x: Value, *, axis: int = 1) -> Value:
    return x.moved(lambda values: values.reshape(math.prod(x.shape[:axis]), -1))


def _reshape(x: Value, target: Value, *, allowzero: int = 0) -> Value:
    sizes = [
        x.shape[axis] if size == 0 and not allowzero else size for axis, size in enumerate(integers(target))
    ]
    return x.moved(lambda values: values.reshape(sizes))


def _squeeze(x: Value, given: Value | None = None, *, axes: Sequence[int] = ()) -> Value:
    return x.moved(lambda values: values.squeeze(tuple(integers(given or axes)) or None))


def _unsqueeze(x: Value, given: Value | None = None, *, axes: Sequence[int] = ()) -> Value:
    return x.moved(lambda values: np.expand_dims(values, integers(given or axes)))


def _gather(x: Value, indices: Value, *, axis: int = 0) -> Value:
    return x.moved(lambda values: np.take(values, np.reshape(integers(indices), indices.shape), axis))


def _slice(
    x: Value,
    *given: Value | None,
    starts: Sequence[int] = (),
    ends: Sequence[int] = (),
    axes: Sequence[int] = (),
) -> Value:
    first, last, along, steps = (
        integers(operand or attribute)
        for operand, attribute in zip(
            (*given, None, None, None, None), (starts, ends, axes, ()), strict=False
        )
    )
    cuts = [slice(None)] * len(x.shape)
    for axis, start, end, step in zip(
        along or range(len(first)), first, last, steps or [1] * len(first), strict=True
    ):
        if step < 0 and end >= 2**31 - 1:
            raise UnsupportedError("runtimes disagree on a backward slice that ends at the largest integer")
        # Going backwards, ONNX clamps a start before the first element to it, where Python gives nothing.
        cuts[axis] = slice(max(start, -x.shape[axis]), end, step)
    return _moved(x, lambda values: values[tuple(cuts)])


def _expand(x: Value, target: Value) -> Value:
    return tensors.expand(x, np.broadcast_shapes(x.shape, integers(target)))


def _tile(x: Value, repeats: Value) -> Value:
    check_size([size * count for size, count in zip(x.shape, integers(repeats), strict=True)])
    return x.moved(lambda values: np.tile(values, integers(repeats)))


def _constant(
    *,
    value: Constant | None = None,
    sparse_value: Constant | None = None,
    value_float: float | None = None,
    value_floats: Sequence[float] | None = None,
    value_int: int | None = None,
    value_ints: Sequence[int] | None = None,
) -> Constant:
    (given,) = (
        each
        for each in (value, sparse_value, value_float, value_floats, value_int, value_ints)
        if each is not None
    )
    return (
        given
        if isinstance(given, Constant)
        else Constant(np.array(given, np.int64 if given is value_ints else None))
    )


def _constant_of_shape(shape: Value, *, value: Constant | None = None) -> Value:
    return _expand((value or Constant.of(0)).moved(lambda values: values.reshape(())), shape)


def _split(
    x: Value,
    given: Value | None = None,
    *,
    results: int,
    axis: int = 0,
    split: Sequence[int] = (),
    num_outputs: int | None = None,
) -> list[Value]:
    length = x.shape[axis]
    sizes = integers(given or split)
    if sizes and (sum(sizes), len(sizes)) != (length, results):
        raise InputError(f"it cannot split {length} values into {results} parts of sizes {sizes}")
    ends = [0, *itertools.accumulate(sizes or [math.ceil(length / results)] * results)]
    return [_slice(x, starts=[start], ends=[end], axes=[axis]) for start, end in itertools.pairwise(ends)]


def _pad(
    x: Value,
    given: Value | None = None,
    fill: Value | None = None,
    axes: Value | None = None,
    *,
    mode: str = "constant",
    pads: Sequence[int] = (),
    value: float = 0.0,
) -> Value:
    widths = np.zeros((len(x.shape), 2), np.int64)
    widths[integers(axes or range(len(x.shape)))] = np.reshape(integers(given or pads), (2, -1)).T
    return tensors.pad(x, widths.tolist(), mode, fill or Constant.of(value))


def _at(x: Value, indices: Value) -> Any:
    """The places in x that the last axis of the indices names."""
    return tensors.places(x)[tuple(np.moveaxis(np.reshape(integers(indices), indices.shape), -1, 0))]


def _gather_nd(x: Value, indices: Value, *, batch_dims: int = 0) -> Value:
    if batch_dims:
        raise UnsupportedError(f"batch_dims={batch_dims} is not supported")
    return tensors.take(x, _at(x, indices))


def _scatter_nd(x: Value, indices: Value, updates: Value, *, reduction: str = "none") -> Value:
    if reduction != "none":
        raise UnsupportedError(f"reduction={reduction!r} is not supported")
    origins = np.full(x.shape, -1)
    origins.ravel()[_at(x, indices)] = tensors.places(updates)
    return tensors.overwritten(x, origins, updates)


def _gather_elements(x: Value, indices: Value, *, axis: int = 0) -> Value:
    grid = list(np.indices(indices.shape, sparse=True))
    grid[axis] = np.reshape(integers(indices), indices.shape)
    return x.moved(lambda values: values[tuple(grid)])


def _range(start: Value, limit: Value, delta: Value, *, stash_type: int = 1) -> Constant:
    steps = range(*(integers(each)[0] for each in (start, limit, delta)))
    return Constant(np.fromiter(steps, np.int64, check_size([len(steps)])))


MOVES: dict[str, Operator] = {
    "Concat": lambda *parts, axis=1: tensors.concatenate(parts, axis),
    "Constant": _constant,
    "ConstantOfShape": _constant_of_shape,
    "Expand": _expand,
    "Flatten": flatten,
    "Gather": _gather,
    "GatherElements": _gather_elements,
    "GatherND": _gather_nd,
    "Identity": lambda x: x,
    "Pad": _pad,
    "Range": _range,
    "Reshape": _reshape,
    "ScatterND": _scatter_nd,
    "Shape": lambda x, *, start=0, end=None: Constant(np.array(x.shape[start:end], np.int64)),
    "Size": lambda x: Constant(np.array(math.prod(x.shape), np.int64)),
    "Slice": _slice,
    "Split": _split,
    "Squeeze": _squeeze,
    "Tile": _tile,
    "Transpose": lambda x, *, perm=None: x.moved(lambda values: values.transpose(perm)),
    "Unsqueeze": _unsqueeze,
    "Where": tensors.where,
    "ai.onnx.ml.ArrayFeatureExtractor": lambda x, at: _gather(x, tensors.reshape(at, [-1]), axis=-1),
}
