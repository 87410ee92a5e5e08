"""Batches on several threads. NumPy releases the interpreter lock, and whole batches share cores better than BLAS."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Beyond this the interpreter lock is the limit.
_MOST_THREADS = 4


@lru_cache(maxsize=1)
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def available_threads() -> int:
    """As many as BLAS may use, so that OMP_NUM_THREADS and a sweep's limits are respected."""
    return min(
        [_MOST_THREADS, *(library["num_threads"] for library in _blas().info() or [{"num_threads": 1}])]
    )


def map_threaded(function: Callable[[Item], Result], items: Sequence[Item], threaded: bool) -> list[Result]:
    if not threaded or len(items) < 2 or (threads := available_threads()) < 2:
        return [function(item) for item in items]
    with _blas().limit(limits=1):
        pool = ThreadPoolExecutor(threads)
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)
