"""MATLAB and Parquet files as named arrays, once their unpacked size is known to be within the limit."""

import os
import struct
import subprocess
import sys
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...archives import check_bytes, decoding
from ...errors import UnsupportedError

_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15
_TRIAL = "import sys, scipy.io; scipy.io.loadmat(sys.stdin.buffer)"


def read_parquet(path: Path) -> dict[str, NDArray[Any]]:
    """Only numbers are unpacked. Any other column is an empty array, which keeps its place and its name."""
    from pyarrow import parquet, types

    kinds = (types.is_floating, types.is_integer, types.is_boolean, types.is_decimal)
    with decoding("the Parquet file"), path.open("rb") as stream:
        file = parquet.ParquetFile(stream, page_checksum_verification=True)
        schema = file.schema_arrow
        numeric = [field.name for field in schema if any(is_kind(field.type) for is_kind in kinds)]
        check_bytes(8 * file.metadata.num_rows * len(numeric))
        table = file.read(numeric, use_threads=False)
        # pandas stores its index last, but shows it first, and only if it has a name is it a column.
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        return {
            name: table[name].cast("float64", safe=False).to_numpy() if name in numeric else np.empty(0, str)
            for name in sorted(schema.names, key=lambda name: name not in index)
            if not name.startswith("__index_level_")
        }


def read_matlab(path: Path) -> dict[str, NDArray[Any]]:
    from scipy.io import loadmat

    with decoding("the MATLAB file"), path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        size = sum(_variable_sizes(path))
        check_bytes(size)
        _try_apart(path, size)
        found = loadmat(stream, simplify_cells=True)
    variables = {name: value for name, value in found.items() if not name.startswith("__")}
    if len(variables) == 1 and isinstance(only := next(iter(variables.values())), dict):
        variables = only
    arrays = dict(pair for name, value in variables.items() for pair in _numeric_arrays(name, value))
    if not any(array.ndim for array in arrays.values()):
        raise UnsupportedError(
            "it holds no numeric arrays, and tables, timeseries and other MATLAB objects are not read; "
            "save plain arrays with save('log.mat', 'x', 'y', '-v7'), or a table with writetable(T, 'log.csv')"
        )
    return arrays


def _variable_sizes(path: Path) -> Iterator[int]:
    """Each variable starts with its type and size, and so does what a compressed one unpacks to."""
    with path.open("rb") as stream:
        header = stream.read(_MAT_HEADER_BYTES)
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        while header.startswith(b"MATLAB") and (start := stream.read(tag.size)):  # Version 4 has no header.
            kind, size = tag.unpack(start)
            end = stream.tell() + size
            if end > path.stat().st_size:
                raise EOFError
            if kind == _MAT_COMPRESSED:
                _, size = tag.unpack(zlib.decompressobj().decompress(stream.read(min(size, 4096)), tag.size))
            yield size
            stream.seek(end)


def _try_apart(path: Path, size: int) -> None:
    """SciPy crashes the interpreter on some damaged files, so another process reads the file first."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with path.open("rb") as stream:
        trial = subprocess.run(
            [sys.executable, "-P", "-c", _TRIAL], stdin=stream, capture_output=True, env=environment
        )
    if trial.returncode == -9:  # The system kills what outgrows memory.
        raise MemoryError
    if b"MemoryError" in trial.stderr:
        np.empty(size)  # Raises if memory is short. If eight times the data fit, a shape was damaged.
    trial.check_returncode()


def _numeric_arrays(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """Structures are opened, with MATLAB's own names for their parts: log.signals(2).values."""
    if isinstance(value, dict):
        for field, part in value.items():
            yield from _numeric_arrays(f"{name}.{field}", part)
    elif isinstance(value, list):
        for at, part in enumerate(value, start=1):
            yield from _numeric_arrays(f"{name}({at})", part)
    elif (array := np.asarray(value)).size and array.dtype.kind in "fiubc":
        yield name, array
