"""Calling the kernel: Taylor models in and out."""

from collections.abc import Callable

import numpy as np

from ....arithmetic.intervals import Interval
from ....checks import Floats
from ....networks.graph import Graph
from ...models.basis import Basis
from ...models.symbols import Symbols
from ...models.taylor_model import TaylorModel
from ..forward import OutOfTime, Record
from .program import CONSTANT, LOWER, REMAINDER, UPPER, Translation

Kernel = Callable[..., int]


class CompiledWalk:
    """Ranges are given and recorded only if it ``keeps_ranges``."""

    def __init__(self, kernel: Kernel, graph: Graph, basis: Basis, keeps_ranges: bool) -> None:
        self._kernel, self._translation, self._outputs = kernel, Translation(graph, basis), graph.output.size
        self._keeps_ranges = keeps_ranges

    def models(self, inputs: TaylorModel, expired: Callable[[], bool], record: Record) -> TaylorModel:
        """As Forward.models. A box on which a number passes 10¹⁰⁰ is unbounded."""
        if expired():
            raise OutOfTime
        basis, (boxes, width) = inputs.basis, inputs.remainder.shape
        first, last = (np.zeros((boxes, CONSTANT + basis.size, size)) for size in (width, self._outputs))
        first[:, LOWER], first[:, UPPER] = inputs.known.lower, inputs.known.upper
        first[:, REMAINDER], first[:, CONSTANT:] = inputs.slack, inputs.polynomial.swapaxes(0, 1)
        last[:, LOWER], last[:, UPPER], last[:, REMAINDER] = -np.inf, np.inf, np.inf
        record.owed = np.zeros((boxes, self._outputs, basis.variables + 1))
        self._kernel(self._translation.program, first, self._ranges(boxes, record), last, record.owed)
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
