"""Filling and reading numba's cache of the kernel.

Numba runs whatever machine code it finds there, so its files are sealed with a checksum.
"""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  Compiled products use its BLAS, which must be there to be held to one thread.
from filelock import FileLock
from numba.core import event

from .... import files
from ....arithmetic.backend import CPU
from ....networks.graph import Graph, Input
from ...models.basis import get_basis
from . import kernel
from .program import FIRST_LINEAR, Translation
from .walk import Kernel

# Numba picks a folder that can be written to, and the kernel fails to import if there is none.
_FOLDER = Path(kernel.walk.stats.cache_path)


def fill() -> None:
    """Of many processes that start at once, one compiles the kernel and the others find it."""
    with FileLock(_FOLDER / "kernel.lock"):
        if not _is_intact():
            for each in _cached_files():
                each.unlink()
        _prepared()
        files.write_text(_FOLDER / "kernel.sha256", _checksum())


def read() -> Kernel | None:
    """None if it would have to be compiled."""
    try:
        with event.install_listener("numba:compile", _Refusal()):
            return _prepared() if _is_intact() else None
    except _NotCached:
        return None


def _prepared() -> Kernel:
    start = Input(1)
    program = Translation(Graph(start, start), get_basis(1, 1, CPU)).program
    no_boxes = [np.empty((0, FIRST_LINEAR + 1, 1))] * 4
    if kernel.walk(program, *no_boxes) != kernel.SOURCE:
        raise RuntimeError("numba's cache holds another version of it")
    kernel.walk.disable_compile()
    return kernel.walk


def _cached_files() -> list[Path]:
    return sorted(_FOLDER.glob("kernel.*.nb[ci]"))


def _checksum() -> str:
    return hashlib.sha256(b"".join(each.read_bytes() for each in _cached_files())).hexdigest()


def _is_intact() -> bool:
    try:
        return (_FOLDER / "kernel.sha256").read_bytes() == _checksum().encode()
    except FileNotFoundError:
        return False


class _NotCached(Exception):
    pass


class _Refusal(event.Listener):
    """Numba announces a compilation only after it has looked in its cache."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith(__package__):
            raise _NotCached

    def on_end(self, ended: Any) -> None:
        pass
