"""Measurements held as named arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import checks
from ...archives import check_bytes
from ...checks import Floats
from ...errors import InputError, TooLargeError
from .columns import Column, Selection, choose_columns
from .samples import gap_advice

MAX_COLUMNS = 100_000
_HEAD_VALUES = 50
_ARRAY_PAIRS = (("x", "y"), ("inputs", "outputs"), ("input", "output"), ("arr_0", "arr_1"))


def from_arrays(
    arrays: dict[str, NDArray[Any]],
    inputs: int,
    outputs: int,
    input_columns: Selection,
    output_columns: Selection,
) -> tuple[Floats, list[Column]]:
    """Each flat array or field is a column, and each matrix x gives the columns x[1], x[2], ..."""
    names = {name.lower(): name for name in arrays}
    pair = next(([names[x], names[y]] for x, y in _ARRAY_PAIRS if x in names and y in names), None)
    # Among flat arrays such as x, y and z, the first two are columns like any other.
    if pair and len(arrays) > 2 and inputs > 1 and arrays[pair[0]].ndim == 1:
        pair = None
    if pair and input_columns is None and output_columns is None:
        input_columns, output_columns = pair
        for name, count in zip(pair, (inputs, outputs), strict=True):
            arrays[name] = checks.samples(f"the array {name!r}", arrays[name], count)
    vectors: dict[str, NDArray[Any]] = {}
    for name, array in arrays.items():
        if array.dtype.names:
            vectors |= {field: array[field] for field in array.dtype.names if array[field].ndim == 1}
        elif array.ndim == 1:
            vectors[name] = array
        elif array.ndim == 2:
            if array.shape[1] > MAX_COLUMNS:
                raise TooLargeError(
                    f"the array {name!r} has shape {array.shape}; save one row per sample, in at most {MAX_COLUMNS:,} columns"
                )
            vectors |= {f"{name}[{at}]": vector for at, vector in enumerate(array.T, start=1)}
    columns = [
        Column(at, [name], vector.dtype.kind in "fiub", vector[:_HEAD_VALUES].tolist())
        for at, (name, vector) in enumerate(vectors.items())
    ]
    chosen = choose_columns(columns, inputs, outputs, input_columns, output_columns)
    data = [vectors[column.names[0]] for column in chosen]
    for column, vector in zip(chosen, data, strict=True):
        if not column.numeric or not vector.size:
            raise InputError(f"column {column} holds no real numbers; save it as floats")
        if len(vector) != len(data[0]):
            raise InputError(
                f"column {column} has {len(vector)} rows and column {chosen[0]} has {len(data[0])}; give one row per sample"
            )
    check_bytes(8 * len(data) * len(data[0]))
    values = np.column_stack(data).astype(np.float64, copy=False)
    if (missing := ~np.isfinite(values)).any():
        row, at = np.argwhere(missing)[0]
        advice = gap_advice(missing) or "correct it or delete the row"
        raise InputError(f"row {row + 1}, column {chosen[at]} is {values[row, at]}; {advice}")
    return values, chosen
