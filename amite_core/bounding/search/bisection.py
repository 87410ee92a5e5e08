"""Batched bisection, worst boxes first. It holds a sound bound at every moment, in bounded memory."""

import contextlib
import time
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ...checks import Floats
from ..walks.bounder import BoxBounds
from ..walks.forward import OutOfTime
from .goals import Limits, Tightness
from .threads import map_threaded
from .witnesses import Witnesses

QUEUE_BYTES = 1 << 26
_FEWEST_PARENTS = 64
# A call costs about the same for any number of boxes up to this.
_WORTH_A_CALL = 16
_MOST_HALVINGS = 4
_HISTORY_GROWTH = 1.1
# A side whose goal is out of reach is given up once four times the boxes, and this many, gain under 5%.
_PATIENCE = 4096


class Bounder(Protocol):
    batch: int
    threaded: bool
    undefined: list[str]

    def __call__(self, lower: Floats, upper: Floats, expired: Callable[[], bool]) -> BoxBounds: ...

    def intervals(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]: ...


class Search:
    """The queue has a row per box: its lower corner, upper corner, gain from halving each input, and ceilings."""

    def __init__(
        self,
        bounder: Bounder,
        witnesses: Witnesses,
        goal: Tightness | Limits,
        lower: Floats,
        upper: Floats,
        ceilings: Floats,
    ) -> None:
        """``ceilings`` are those known beforehand."""
        self.bounder, self.witnesses, self.goal = bounder, witnesses, goal
        n = len(lower)
        self._lower, self._upper = slice(0, n), slice(n, 2 * n)
        self._gains, self._ceilings = slice(2 * n, 3 * n), slice(3 * n, None)
        self._queue = np.concatenate([lower, upper, np.ones(n), ceilings])[None]
        self._capacity = max(64, QUEUE_BYTES // self._queue.nbytes)
        # The ceilings of the boxes that have left the queue.
        self._settled = np.full_like(witnesses.peaks, -np.inf)
        self.ceilings = ceilings
        # No splitting can bring a ceiling below what is proved of single points.
        self._floors = np.full_like(ceilings, -np.inf)
        self._checkpoint = (_PATIENCE // 4, ceilings)
        self.boxes = 0
        self.history: list[tuple[float, int, Floats, Floats]] = []

    def run(
        self,
        start: float,
        deadline: float,
        bisect: bool,
        stop: Callable[[], bool],
        report: Callable[[], None],
    ) -> str:
        """Returns why it ended."""
        self._deadline, self._expired = deadline, lambda: stop() or time.perf_counter() > deadline
        self.witnesses.explore()
        self._bound(self._queue)
        if self.boxes == 0:
            low, high = self.bounder.intervals(self._queue[:, self._lower], self._queue[:, self._upper])
            self._queue[:, self._ceilings] = np.fmin(self.ceilings, self.witnesses.sides.ceilings(low, high))
        rounds = 0
        while True:
            now = time.perf_counter()
            self.ceilings = np.maximum(
                self._settled, self._queue[:, self._ceilings].max(axis=0, initial=-np.inf)
            )
            if len(self.history) > 1 and self.history[-1][1] <= _HISTORY_GROWTH * self.history[-2][1]:
                self.history.pop()
            self.history.append((now - start, self.boxes, self.ceilings, self.witnesses.peaks))
            if self.goal.reached(self.ceilings, self.witnesses):
                return "done"
            if stop():
                return "interrupted"
            if now > deadline:
                return "timeout"
            if not bisect:
                return "undivided"
            report()
            parents = self._take_worst()
            if len(parents) == 0:
                return "stalled"
            children = self._split(parents)
            self._bound(children)
            self._queue = np.concatenate([self._queue, children])
            rounds += 1
            if rounds % 8 == 0 and time.perf_counter() < deadline:
                open_sides = np.flatnonzero(self._excess(self.ceilings) > 0)
                self.witnesses.climb(open_sides[:8], 2)
                self._give_up_the_hopeless(
                    np.vstack([self.witnesses.points[open_sides[:8]], self._middles(parents[:8])])
                )

    def _give_up_the_hopeless(self, points: Floats) -> None:
        """Rounding, a device's own errors or a function's domain may put a side's goal out of reach."""
        points = points[: self.bounder.batch]
        with contextlib.suppress(OutOfTime):
            found = self.bounder(points, points, self._expired)
            self._floors = np.maximum(
                self._floors, self.witnesses.sides.ceilings(found.lower, found.upper).max(axis=0)
            )
        floors, peaks = np.minimum(self._floors, self.ceilings), self.witnesses.peaks
        hopeless = self.goal.out_of_reach(floors, self.witnesses) | np.isinf(self.ceilings)
        enough = np.fmax(floors, floors + 0.02 * (floors - peaks))
        if self.boxes >= 4 * self._checkpoint[0]:
            gaining = self.ceilings - peaks < 0.95 * (self._checkpoint[1] - peaks)
            enough, self._checkpoint = np.where(gaining, enough, np.inf), (self.boxes, self.ceilings)
        self._settled = np.where(hopeless, np.clip(enough, self._settled, self.ceilings), self._settled)

    def _middles(self, boxes: Floats) -> Floats:
        return 0.5 * boxes[:, self._lower] + 0.5 * boxes[:, self._upper]

    def _excess(self, ceilings: Floats) -> Floats:
        target, unit = self.goal.targets(self.ceilings, self.witnesses)
        # No work on other boxes can bring a side below those that have left the queue.
        target = np.fmax(target, self._settled)
        return np.where(ceilings > target, np.fmin((ceilings - target) / unit, 1e300), 0.0)

    def _take_worst(self) -> Floats:
        """Remove the boxes to split next. Those that no longer matter, or do not fit, leave for good."""
        queue = self._queue
        ceilings = queue[:, self._ceilings]
        excess = self._excess(ceilings).max(axis=1)
        stuck = ~queue[:, self._gains].any(axis=1)
        leaving = np.asarray(stuck | (ceilings <= self.goal.enough(self.witnesses)).all(axis=1))
        if len(queue) > self._capacity:
            leaving[np.argpartition(-excess, self._capacity // 2)[self._capacity // 2 :]] = True
        self._settled = np.maximum(self._settled, ceilings[leaving].max(axis=0, initial=-np.inf))
        chosen = np.flatnonzero((excess > 0) & ~leaving)
        most = max(_FEWEST_PARENTS, min(self.bounder.batch, len(queue) // 2), len(queue) // 8)
        if len(chosen) > most:
            chosen = chosen[np.argpartition(-excess[chosen], most)[:most]]
        leaving[chosen] = True
        self._queue = queue[~leaving]
        return queue[chosen[np.argsort(-excess[chosen])]]

    def _split(self, boxes: Floats) -> Floats:
        """Halve each box, and again while they are too few to be worth a call."""
        for _ in range(_MOST_HALVINGS):
            rows = np.arange(len(boxes))
            axis = boxes[:, self._gains].argmax(axis=1)
            boxes[rows, self._gains.start + axis] *= 0.4
            middle = 0.5 * boxes[rows, axis] + 0.5 * boxes[rows, self._upper.start + axis]
            middle = np.clip(middle, boxes[rows, axis], boxes[rows, self._upper.start + axis])
            boxes = np.repeat(boxes, 2, axis=0)
            boxes[2 * rows, self._upper.start + axis] = boxes[2 * rows + 1, axis] = middle
            if 2 * len(boxes) > min(_WORTH_A_CALL, self.bounder.batch):
                break
        return boxes

    def _bound(self, boxes: Floats) -> None:
        """Lower the boxes' ceilings in place. Any not reached in time keep their parents'."""
        count = -(-len(boxes) // self.bounder.batch)
        if self.bounder.threaded and len(boxes) > self.bounder.batch // 4 and len(boxes) > 1:
            count += count % 2  # An even number of batches keeps two cores busy.
        batches = np.array_split(boxes, min(count, len(boxes))) if count > 1 else [boxes]
        found = [each for each in map_threaded(self._bound_batch, batches, self.bounder.threaded) if each]
        # Offered only now, so that the result does not depend on the threads' timing.
        for bounded, candidates in found:
            self.boxes += bounded
            if time.perf_counter() < self._deadline:
                self.witnesses.offer(candidates)

    @np.errstate(all="ignore")
    def _bound_batch(self, boxes: Floats) -> tuple[int, Floats] | None:
        """Returns how many boxes were bounded, and the points in them that may beat the witnesses."""
        lower, upper, ceilings = boxes[:, self._lower], boxes[:, self._upper], boxes[:, self._ceilings]
        try:
            found = self.bounder(lower, upper, self._expired)
        except OutOfTime:
            return None
        sides = self.witnesses.sides
        np.fmin(ceilings, sides.ceilings(found.lower, found.upper), out=ceilings)
        if (ceilings <= self.goal.enough(self.witnesses)).all():
            return len(boxes), lower[:0]
        excess = self._excess(ceilings)
        end, outputs = (
            sides.deciding_end(excess.argmax(axis=1), found.lower, found.upper),
            found.lower.shape[1],
        )
        gains, slopes = found.advise(end % outputs)
        middle = self._middles(boxes)
        boxes[:, self._gains] = np.where((lower < middle) & (middle < upper), np.fmax(gains, 1e-300), 0.0)
        promising, uphill = np.flatnonzero(excess.any(axis=1)), (slopes > 0) == (end >= outputs)[:, None]
        # The corner that each slope points to; for the worst boxes, the opposite corner and the middle too.
        tops, bottoms = np.where(uphill, upper, lower), np.where(uphill, lower, upper)
        return len(boxes), np.concatenate([tops[promising], bottoms[promising[:2]], middle[promising[:8]]])
