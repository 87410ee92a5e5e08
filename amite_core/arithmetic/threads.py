"""Using the cores: with threads of our own, while BLAS is held to one.

Its threads gain nothing on small products, and wait for each other by spinning: when another program takes a core,
a search becomes some five times slower.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

# Python's own share of a search leaves nothing to gain from more.
_MOST_THREADS = 8

Item = TypeVar("Item")
Result = TypeVar("Result")


def process_lock() -> AbstractContextManager[bool]:
    """For a setting of the whole process. A fork waits for it, or the child would find it held for ever."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    return lock


class _Hold:
    """Where holders overlap, the first restores the setting, as threadpoolctl lets no other thread do so."""

    def __init__(self) -> None:
        self._lock = process_lock()
        self._taken_from: list[int] = []

    @contextmanager
    def __call__(self) -> Iterator[int]:
        """Yields how many threads BLAS was allowed before, which the caller may use itself."""
        undo = ExitStack()
        with self._lock:
            blas = _libraries("scipy.linalg" in sys.modules)
            counts = [each.num_threads for each in blas.lib_controllers]
            allowed = max([min(counts, default=1), *self._taken_from])
            if max(counts, default=1) > 1:
                undo.enter_context(blas.limit(limits=1))
                self._taken_from.append(allowed)
                undo.callback(self._taken_from.remove, allowed)
        try:
            yield allowed
        finally:
            with self._lock:
                undo.close()


@cache
def _libraries(with_scipy: bool) -> Any:
    """Finding them takes milliseconds. SciPy brings one of its own."""
    return ThreadpoolController().select(user_api="blas")


one_blas_thread = _Hold()


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The results in order, from as many threads as BLAS was allowed."""
    # Not an executor, which refuses work from a user's thread once the main script has ended.
    waiting = deque(enumerate(items))
    results: dict[int, Result] = {}
    errors: list[BaseException] = []

    def work() -> None:
        while True:
            try:
                at, item = waiting.popleft()
            except IndexError:
                return
            try:
                results[at] = function(item)
            except BaseException as error:
                waiting.clear()
                errors.append(error)

    with one_blas_thread() as allowed, ExitStack() as finish:
        with suppress(RuntimeError):  # If no more threads can start, those that have do the work.
            for _ in range(min(allowed, _MOST_THREADS, len(items)) - 1):
                (helper := threading.Thread(target=work)).start()
                finish.callback(helper.join)
        finish.callback(waiting.clear)
        work()
    if errors:
        raise errors[0]
    return [results[at] for at in range(len(items))]


class once(Generic[Result]):
    """``functools.cached_property`` without the lock that, in Python 3.11, all instances and threads share."""

    def __init__(self, method: Callable[[Any], Result]) -> None:
        self._method, self.__doc__ = method, method.__doc__

    def __get__(self, instance: Any, owner: object = None) -> Result:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._method.__name__] = self._method(instance)
        return value
