"""Getting the kernel without waiting for the compiler, which takes longer than most timeouts.

If numba's cache lacks it, another process puts it there, and searches go on with arrays meanwhile. That process may
outlast a short command, so that the next one gains. Running this module does the same in the foreground.
"""

import os
import subprocess
import sys
import threading
import warnings
from typing import Any

import numpy as np
import platformdirs
import scipy.linalg  # noqa: F401  Compiled products use its BLAS, which must be there to be held to one thread.
from filelock import FileLock
from numba.core import event

from ....arithmetic.backend import CPU
from ....networks.graph import Graph, Input
from ...models.basis import get_basis
from .program import FIRST_LINEAR, Translation
from .walk import Kernel


class Loader:
    def __init__(self) -> None:
        self._kernel: Kernel | None = None
        self._builder: subprocess.Popen[bytes] | None = None
        self._failed, self._lock = False, threading.Lock()

    def __call__(self) -> Kernel | None:
        """None while it is being compiled, and for good if that fails."""
        with self._lock:
            building = self._builder is not None and self._builder.poll() is None
            if not (self._kernel or self._failed or building):
                try:
                    self._load_or_build()
                except Exception as error:  # Whatever is wrong with numba or its cache, arrays still work.
                    self._failed = True
                    warnings.warn(
                        f"long searches will be slower, as the compiled walk is unavailable ({error}); "
                        f"to see why, run python -m {__name__}",
                        stacklevel=2,
                    )
            return self._kernel

    def _load_or_build(self) -> None:
        try:
            with event.install_listener("numba:compile", _Refusal()):
                self._kernel = compiled_kernel()
        except _NotCached:
            if self._builder is not None:
                raise
            self._builder = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )


class _NotCached(Exception):
    pass


class _Refusal(event.Listener):
    """Numba announces a compilation only after it has looked in its cache."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith(__package__):
            raise _NotCached("numba's cache does not have it")

    def on_end(self, ended: Any) -> None:
        pass


def compiled_kernel() -> Kernel:
    """From the cache, or else compiled now."""
    from . import kernel  # It fails to import where no folder can hold the cache.

    start = Input(1)
    program = Translation(Graph(start, start), get_basis(1, 1, CPU)).program
    no_boxes = [np.empty((0, FIRST_LINEAR + 1, 1))] * 4
    if kernel.walk(program, *no_boxes) != kernel.SOURCE:
        raise RuntimeError("numba's cache holds another version of it")
    kernel.walk.disable_compile()
    return kernel.walk


ready_kernel = Loader()

if __name__ == "__main__":
    # Of many processes that start at once, one compiles it and the others find it.
    with FileLock(platformdirs.user_cache_path("amite-core", ensure_exists=True) / "compiling.lock"):
        compiled_kernel()
