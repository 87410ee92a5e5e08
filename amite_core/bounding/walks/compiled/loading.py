"""Getting the kernel without waiting for the compiler, which takes longer than most timeouts.

If numba's cache lacks it, another process puts it there, and searches go on with arrays meanwhile. That process may
outlast a short command, so that the next one gains. Running this module does the same in the foreground.
"""

import os
import subprocess
import sys
import threading
import warnings

from .walk import Kernel


class Loader:
    def __init__(self) -> None:
        self._kernel: Kernel | None = None
        self._builder: subprocess.Popen[bytes] | None = None
        self._given_up, self._lock = False, threading.Lock()

    def __call__(self, may_load: bool = True) -> Kernel | None:
        """None while it is being compiled, and for good if that fails."""
        with self._lock:
            building = self._builder is not None and self._builder.poll() is None
            if may_load and not (self._kernel or self._given_up or building):
                try:
                    self._load_or_build()
                except Exception as error:  # Whatever is wrong with numba or its cache, arrays still work.
                    self._given_up = True
                    warnings.warn(
                        f"long searches will be slower, as the compiled walk is unavailable ({error}); "
                        f"to see why, run python -m {__name__}",
                        stacklevel=2,
                    )
            return self._kernel

    def _load_or_build(self) -> None:
        if _is_turned_off():
            self._given_up = True
            return
        from . import cache

        self._kernel = cache.read()
        if self._kernel is not None:
            return
        if self._builder is not None:
            raise RuntimeError("compiling it failed")
        self._builder = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is meant for the search.
        )


def _is_turned_off() -> bool:
    """By NUMBA_DISABLE_JIT."""
    from numba import config

    return bool(config.DISABLE_JIT)  # type: ignore[attr-defined]


_LOADERS: dict[int, Loader] = {}


def ready_kernel(may_load: bool = True) -> Kernel | None:
    """A forked process has its own loader, as it cannot watch its parent's builder."""
    return _LOADERS.setdefault(os.getpid(), Loader())(may_load)


if __name__ == "__main__" and not _is_turned_off():
    from .cache import fill

    fill()
