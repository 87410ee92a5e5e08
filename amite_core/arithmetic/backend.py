"""Where arrays live. Kernels use only the array API standard, so one code serves NumPy and CuPy."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .. import checks
from ..errors import UnsupportedError

Array = Any


def total(parts: Sequence[Array]) -> Array:
    """Their sum, without a first addition to zero."""
    return sum(parts[1:], parts[0])


@dataclass(frozen=True)
class Backend:
    """An array namespace and one of its devices. Data crosses only through ``array`` and ``host``."""

    xp: Any
    device: Any = None

    def array(self, values: np.ndarray) -> Array:
        return self.xp.asarray(values, device=self.device)

    def zeros(self, *shape: int) -> Array:
        return self.xp.zeros(shape, dtype=self.xp.float64, device=self.device)

    def host(self, values: Array) -> np.ndarray:
        if isinstance(values, np.ndarray):
            return values
        if hasattr(values, "get"):
            return values.get()
        return np.asarray(values.to_device(self.xp.__array_namespace_info__().default_device()))


class _NumPy:
    """NumPy, less the Python wrappers that cost as much as the arithmetic on a small layer."""

    reshape, take = staticmethod(np.ndarray.reshape), staticmethod(np.ndarray.take)
    searchsorted, astype = staticmethod(np.ndarray.searchsorted), staticmethod(np.ndarray.astype)
    # The same for two matrices, which is all that it is given.
    matmul = staticmethod(np.ndarray.dot)

    def sum(self, values: Array, axis: int | None = None, **options: Any) -> Array:
        return np.add.reduce(values, axis, **options)

    def max(self, values: Array, axis: int | None = None, **options: Any) -> Array:
        return np.maximum.reduce(values, axis, **options)

    def min(self, values: Array, axis: int | None = None, **options: Any) -> Array:
        return np.minimum.reduce(values, axis, **options)

    def all(self, values: Array, axis: int | None = None, **options: Any) -> Array:
        return np.logical_and.reduce(values, axis, **options)

    def stack(self, arrays: list[Array]) -> Array:
        return np.array(arrays)

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, getattr(np, name))
        return getattr(np, name)


CPU = Backend(_NumPy())


def get_backend(device: str | Backend) -> Backend:
    if isinstance(device, Backend):
        return device
    return CPU if checks.choice("device", device, ("cpu", "cuda")) == "cpu" else _cuda()


@lru_cache(maxsize=1)
def _cuda() -> Backend:
    if os.environ.get("CUBLAS_EMULATE_DOUBLE_PRECISION", "0") != "0":
        raise UnsupportedError(
            "proofs need IEEE float64 products; unset CUBLAS_EMULATE_DOUBLE_PRECISION or use device=cpu"
        )
    try:
        import cupy
    except ImportError:
        raise UnsupportedError(
            "device=cuda needs CuPy: install the extra for your version of CUDA "
            "(pip install '.[cuda13]' or '.[cuda12]'), or use device=cpu"
        ) from None
    try:
        # A device can be there while the compiler or cuBLAS is missing, or is for another version of CUDA.
        ones = cupy.ones((2, 2), dtype=cupy.float64)
        total = float(((ones + ones) @ ones).sum())
    except Exception as error:  # CuPy's errors share no base class.
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise UnsupportedError(
            f"device=cuda cannot run a kernel ({cause}); check the driver, and that the extra "
            "(cuda12 or cuda13) matches your version of CUDA, or use device=cpu"
        ) from None
    if total != 16:
        raise UnsupportedError(f"the CUDA device computed {total} in place of 16; use device=cpu")
    from array_api_compat import cupy as namespace

    return Backend(namespace)
