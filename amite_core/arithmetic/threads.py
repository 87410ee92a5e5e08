"""Using the cores: with threads of our own, while BLAS is held to one.

Its threads gain nothing on small products, and wait for each other by spinning: when another program takes a core,
a search becomes some five times slower.
"""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

# Python's own share of a search leaves nothing to gain from more.
_MOST_THREADS = 8

Item = TypeVar("Item")
Result = TypeVar("Result")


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


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The results in order, from as many threads as BLAS was allowed."""
    from concurrent.futures import ThreadPoolExecutor

    with one_blas_thread() as allowed:
        pool, started = ThreadPoolExecutor(min(allowed, _MOST_THREADS)), []
        try:
            # No thread starts once Python is exiting. This one does whatever is left.
            for item in items if allowed > 1 and threading.main_thread().is_alive() else ():
                started.append(pool.submit(function, item))
            return [each.result() for each in started] + [function(item) for item in items[len(started) :]]
        finally:
            pool.shutdown(cancel_futures=True)


class once(Generic[Result]):
    """``functools.cached_property`` without the lock that, in Python 3.11, all instances and threads share."""

    def __init__(self, method: Callable[[Any], Result]) -> None:
        self._method, self.__doc__ = method, method.__doc__

    def __get__(self, instance: Any, owner: object = None) -> Result:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._method.__name__] = self._method(instance)
        return value
