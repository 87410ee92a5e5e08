"""Calling the kernel: Taylor models in and out, with the boxes shared among the cores."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from ....arithmetic.intervals import Interval
from ....arithmetic.threads import one_blas_thread
from ....checks import Floats
from ....networks.graph import Graph
from ...models.basis import Basis
from ...models.symbols import Symbols
from ...models.taylor_model import TaylorModel
from ..forward import OutOfTime, Record
from .program import CONSTANT, LOWER, REMAINDER, UPPER, Translation

Kernel = Callable[..., int]

# Python's own share of a search leaves nothing to gain from more.
_MOST_THREADS = 8


class CompiledWalk:
    """The clock is read every ``stride`` boxes. Ranges are given and recorded only if it ``keeps_ranges``."""

    def __init__(self, kernel: Kernel, graph: Graph, basis: Basis, stride: int, keeps_ranges: bool) -> None:
        self._kernel, self._translation, self._outputs = kernel, Translation(graph, basis), graph.output.size
        self._stride, self._keeps_ranges = stride, keeps_ranges

    def models(self, inputs: TaylorModel, expired: Callable[[], bool], record: Record) -> TaylorModel:
        """As Forward.models. A box on which a number passes 10¹⁰⁰ is unbounded."""
        basis, (boxes, width) = inputs.basis, inputs.remainder.shape
        first, last = (np.zeros((boxes, CONSTANT + basis.size, size)) for size in (width, self._outputs))
        first[:, LOWER], first[:, UPPER] = inputs.known.lower, inputs.known.upper
        first[:, REMAINDER], first[:, CONSTANT:] = inputs.slack, inputs.polynomial.swapaxes(0, 1)
        last[:, LOWER], last[:, UPPER], last[:, REMAINDER] = -np.inf, np.inf, np.inf
        record.owed = np.zeros((boxes, self._outputs, basis.variables + 1))
        self._share((first, self._ranges(boxes, record), last, record.owed), expired)
        return TaylorModel(
            basis,
            np.ascontiguousarray(last[:, CONSTANT:].swapaxes(0, 1)),
            Symbols.none(basis.backend, boxes, self._outputs),
            last[:, REMAINDER],
            Interval(inputs.xp, last[:, LOWER], last[:, UPPER]),
        )

    def _ranges(self, boxes: int, record: Record) -> Floats:
        """The record's ranges become views of the array that is returned."""
        if not self._keeps_ranges:
            return np.empty((boxes, 2, 0))
        ends = np.empty((boxes, 2, self._translation.width))
        ends[:, 0], ends[:, 1] = -np.inf, np.inf
        for node, columns in self._translation.columns.items():
            if given := record.ranges.get(node):
                ends[:, 0, columns], ends[:, 1, columns] = given.lower, given.upper
            record.ranges[node] = Interval(np, ends[:, 0, columns], ends[:, 1, columns])
        return ends

    def _share(self, arrays: tuple[Floats, ...], expired: Callable[[], bool]) -> None:
        """This thread and its helpers, which take the place of BLAS's threads, each take the next boxes."""
        boxes, starts = len(arrays[0]), deque[int]()

        def work(stop: Callable[[], bool]) -> None:
            while (start := _next(starts)) is not None:
                if stop():
                    raise OutOfTime
                self._kernel(self._translation.program, *(each[start : start + stride] for each in arrays))

        with one_blas_thread() as allowed, ThreadPoolExecutor(_MOST_THREADS) as pool:
            threads, helpers = min(allowed, _MOST_THREADS), []
            stride = min(self._stride, -(-boxes // (2 * threads)))
            starts.extend(range(0, boxes, stride))
            try:
                with suppress(
                    RuntimeError
                ):  # No thread starts once Python is exiting, or past the system's limit.
                    for _ in range(threads - 1):
                        helpers.append(pool.submit(work, lambda: False))
                work(expired)
            finally:
                starts.clear()
            for helper in helpers:
                helper.result()


def _next(starts: deque[int]) -> int | None:
    try:
        return starts.popleft()
    except IndexError:
        return None
