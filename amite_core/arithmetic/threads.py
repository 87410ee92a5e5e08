"""Holding BLAS to one thread.

Its threads gain nothing on small products, and wait for each other by spinning: when another program takes a core,
a search becomes some five times slower.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _Hold:
    """The setting belongs to the whole process, so the last of any overlapping holders restores it."""

    def __init__(self) -> None:
        self._lock, self._limits, self._holders, self._threads = threading.Lock(), ExitStack(), 0, 1

    @contextmanager
    def __call__(self) -> Iterator[int]:
        """Yields how many threads BLAS was allowed before, which the caller may use itself."""
        with self._lock:
            blas = _libraries("scipy.linalg" in sys.modules)
            counts = [each.num_threads for each in blas.lib_controllers]
            if self._holders == 0:
                self._threads = min(counts, default=1)
            if max(counts, default=1) > 1:
                self._limits.enter_context(blas.limit(limits=1))
            self._holders += 1
        try:
            yield self._threads
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._limits.close()


@cache
def _libraries(with_scipy: bool) -> Any:
    """Finding them takes milliseconds. SciPy brings one of its own."""
    return ThreadpoolController().select(user_api="blas")


one_blas_thread = _Hold()
