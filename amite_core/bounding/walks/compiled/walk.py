"""Calling the kernel: Taylor models in and out, with the boxes shared among the cores."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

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
        arrays = first, self._ranges(boxes, record), last, record.owed
        with _threads() as (count, spread):
            stride = min(self._stride, -(-boxes // (2 * count)))
            parts = ([each[start : start + stride] for each in arrays] for start in range(0, boxes, stride))
            for _ in spread(lambda part: self._kernel(self._translation.program, *part), parts):
                if expired():
                    raise OutOfTime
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


@contextmanager
def _threads() -> Iterator[tuple[int, Callable[..., Iterator[Any]]]]:
    """How many threads take the place of those of BLAS, and a map that uses them."""
    with one_blas_thread() as allowed:
        count = min(allowed, _MOST_THREADS)
        pool = ThreadPoolExecutor(count)
        try:
            yield count, pool.map if count > 1 else map
        finally:
            pool.shutdown(cancel_futures=True)
