"""Batched bisection, worst boxes first. It holds a sound bound at every moment, in bounded memory."""

import contextlib
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...arithmetic.threads import in_threads
from ...checks import Floats
from ..clock import Clock
from ..walks.forward import OutOfTime
from .boxes import Boxes
from .examination import Bounder, Examination, Findings
from .goals import Limits, Tightness
from .witnesses import Witnesses

QUEUE_BYTES = 1 << 28
_FEWEST_PARENTS = 64
# A call costs about the same for this many boxes as for one, and twice as much for this share of a batch.
_WORTH_A_CALL, _CHEAP_SHARE = 16, 1 / 8
_BOXES_PER_EXCESS = 3
_HISTORY_GROWTH = 1.1
# Most questions end within this many boxes, before shrinking them and gradients would pay; and backward walks.
_PLAIN_BOXES, _FORWARD_BOXES = 128, 768
_STEPS, _STEPS_ON_THE_WHOLE_BOX = 6, 30
_WORTH_AN_ASCENT = 512
# A backward walk has a row for each open side of each box. A batch has room for this many a box.
_ROWS_PER_BOX = 4
# A side whose goal is out of reach is given up once four times the boxes, and this many, gain under 5%.
_PATIENCE = 4096


class Search:
    def __init__(
        self,
        bounder: Bounder,
        witnesses: Witnesses,
        goal: Tightness | Limits,
        lower: Floats,
        upper: Floats,
        ceilings: Floats,
        clock: Clock,
    ) -> None:
        """``ceilings`` are those known beforehand."""
        self.bounder, self.witnesses, self.goal = bounder, witnesses, goal
        self._clock, self._expired = clock, clock.expired
        self._queue = Boxes.whole(lower, upper, bounder.neurons, ceilings)
        self._capacity = max(64, QUEUE_BYTES // self._queue.rows.nbytes)
        # The ceilings of all that has left the queue.
        self._settled = np.full_like(ceilings, -np.inf)
        self.ceilings = ceilings
        # No splitting can bring a ceiling below what is proved of single points.
        self._floors = np.full_like(ceilings, -np.inf)
        self._checkpoint = (_PATIENCE // 4, ceilings)
        self._thorough, self._ascended_at = False, 0
        self.boxes = 0
        self.history: list[tuple[float, int, Floats, Floats]] = []

    def run(self, bisect: bool, report: Callable[[], None]) -> str:
        """Returns why it ended."""
        self.witnesses.explore()
        self._examine(self._queue)
        if self.boxes == 0:
            ranges = self.bounder.intervals(self._queue.lower, self._queue.upper)
            self._queue.ceilings[...] = np.fmin(self.ceilings, self.witnesses.sides.ceilings(*ranges))
        openings: list[Callable[[], None]] = []
        if self.bounder.many_inputs:
            openings = [partial(self._study, tuned=False), self._ascend, partial(self._study, tuned=True)]
        rounds = 0
        while True:
            self.ceilings = np.maximum(self._settled, self._queue.ceilings.max(axis=0, initial=-np.inf))
            if len(self.history) > 1 and self.history[-1][1] <= _HISTORY_GROWTH * self.history[-2][1]:
                self.history.pop()
            self.history.append((self._clock.elapsed, self.boxes, self.ceilings, self.witnesses.peaks))
            if self.goal.reached(self.ceilings, self.witnesses):
                return "done"
            if self._expired():
                return self._clock.ending
            if openings:
                openings.pop(0)()
                continue
            if not bisect:
                return "undivided"
            report()
            parents = self._take_worst()
            if len(parents) == 0:
                return "stalled"
            self._thorough = self.bounder.many_inputs or self.boxes >= _PLAIN_BOXES
            children = self._split(parents)
            self._examine(children, _STEPS if self._walks_back() else 0)
            self._queue += children
            rounds += 1
            if self._thorough and self.boxes >= 1.5 * self._ascended_at:
                self._ascend()
            if rounds % 8 == 0 and not self._expired():
                self.witnesses.climb(self._open_sides()[:8], 2)
                self._give_up_the_hopeless(parents)

    def _walks_back(self) -> bool:
        """With few inputs, halving may gain more in the same time: with two, and for a range once it is compiled."""
        pays = self._queue.inputs > 2 and (self.goal.needs_every_box or not self.bounder.compiled)
        return self.bounder.many_inputs or (pays and self.boxes >= _FORWARD_BOXES)

    def _open_sides(self) -> np.ndarray:
        return np.flatnonzero(self._excess(self.ceilings) > 0)

    def _ascend(self) -> None:
        """Spend a share of what the boxes since the last time have cost on gradient steps."""
        many = self.bounder.many_inputs
        gradients = (self.boxes - self._ascended_at) * self.bounder.cost * (0.25 if many else 0.05)
        if many or gradients >= _WORTH_AN_ASCENT:
            self._ascended_at = self.boxes
            self.witnesses.ascend(self._open_sides(), gradients, 60 if many else 16, self._expired)

    def _study(self, tuned: bool) -> None:
        """Splitting gains little with many inputs, so the whole box gets a quick look, and then every effort."""
        with contextlib.suppress(OutOfTime):
            self.bounder.study(self._expired, tuned)
        # A split that helps one side only doubles the others' work, so each gets a copy if that is affordable.
        most_copies = min(_ROWS_PER_BOX * self.bounder.batch, self._capacity // 4)
        if tuned and self._queue.ceilings.size <= most_copies:
            self._queue = self._queue.by_side()
        self._thorough, counted = True, self.boxes
        self._examine(self._queue, _STEPS_ON_THE_WHOLE_BOX if tuned else _STEPS)
        self.boxes = counted

    def _give_up_the_hopeless(self, worst: Boxes) -> None:
        """Rounding, a device's own errors or a function's domain may put a side's goal out of reach."""
        points = np.vstack([self.witnesses.points[self._open_sides()[:8]], worst[:8].middles])[
            : self.bounder.batch
        ]
        with contextlib.suppress(OutOfTime):
            found = self.bounder(points, points, self._expired)
            proved = self.witnesses.sides.ceilings(found.lower, found.upper)
            self._floors = np.maximum(self._floors, proved.max(axis=0))
        floors, peaks = np.minimum(self._floors, self.ceilings), self.witnesses.peaks
        hopeless = self.goal.out_of_reach(floors, self.witnesses) | np.isinf(self.ceilings)
        enough = np.fmax(floors, floors + self.goal.near_floor * (floors - peaks))
        if self.boxes >= 4 * self._checkpoint[0]:
            gaining = self.ceilings - peaks < 0.95 * (self._checkpoint[1] - peaks)
            enough, self._checkpoint = np.where(gaining, enough, np.inf), (self.boxes, self.ceilings)
        self._settled = np.where(hopeless, np.clip(enough, self._settled, self.ceilings), self._settled)

    def _excess(self, ceilings: Floats) -> Floats:
        target, unit = self.goal.targets(self.ceilings, self.witnesses)
        # No work on other boxes can bring a side below those that have left the queue.
        target = np.fmax(target, self._settled)
        # A closed end at zero is above its limit by the least float, and that quotient must not underflow.
        return np.where(ceilings > target, np.fmin((ceilings - target) / unit + 1e-300, 1e300), 0.0)

    def _take_worst(self) -> Boxes:
        """Remove the boxes to split next. Those that no longer matter, or do not fit, leave for good."""
        queue = self._queue
        excess = self._excess(queue.ceilings).max(axis=1)
        settled = (queue.ceilings <= self.goal.enough(self.witnesses)).all(axis=1)
        leaving = np.asarray(settled | ~queue.gains.any(axis=1))
        if len(queue) > self._capacity:
            leaving[np.argpartition(-excess, self._capacity // 2)[self._capacity // 2 :]] = True
        self._settled = np.maximum(self._settled, queue.ceilings[leaving].max(axis=0, initial=-np.inf))
        chosen = np.flatnonzero((excess > 0) & ~leaving)
        most = max(
            min(_FEWEST_PARENTS, 4 * self.bounder.batch),
            min(self.bounder.batch, len(queue) // 2),
            len(queue) // 8,
        )
        # When room runs short, the nearly settled go first, which frees some.
        draining = self.goal.needs_every_box and len(chosen) > self._capacity // 2
        if len(chosen) > most:
            chosen = chosen[np.argpartition(excess[chosen] * (1 if draining else -1), most)[:most]]
        leaving[chosen] = True
        self._queue = queue[~leaving]
        return queue[chosen[np.argsort(-excess[chosen])]]

    def _split(self, boxes: Boxes) -> Boxes:
        """Halve each box, and again while they are too few to be worth a call, or to reach the goal."""
        batch, needed = self.bounder.batch, _BOXES_PER_EXCESS * self._excess(self.ceilings).max()
        worth = max(min(_WORTH_A_CALL, batch), min(needed, _CHEAP_SHARE * batch))
        boxes = boxes.halves()
        while 2 * len(boxes) <= worth:
            boxes = boxes.halves()
        return boxes

    def _examine(self, boxes: Boxes, steps: int = 0) -> None:
        """Any boxes not reached in time keep their parents' ceilings."""
        enough = self.goal.enough(self.witnesses)
        examination = Examination(
            self.bounder, self.witnesses.sides, enough, self._excess, self._thorough, steps, self._expired
        )

        def examined(batch: Boxes) -> Findings | None:
            with contextlib.suppress(OutOfTime):
                return examination(batch)
            return None

        with contextlib.suppress(OutOfTime):
            self.bounder.prepare(boxes.lower, boxes.upper, self._expired, self._clock.left)
        # An examination must see the same peaks on any number of cores, so threads finish before any is offered.
        threaded = self.bounder.gains_from_threads(len(boxes))
        lanes = 2 if threaded else 1
        rows = np.count_nonzero(boxes.ceilings > enough) if steps else 0
        load = max(len(boxes), rows / _ROWS_PER_BOX) / self.bounder.batch
        size = math.ceil(len(boxes) / (lanes * math.ceil(load / lanes)))
        batches = [boxes[first : first + size] for first in range(0, len(boxes), size)]
        for batch, found in zip(batches, (in_threads if threaded else map)(examined, batches), strict=True):
            if found is not None:
                self.boxes += len(batch)
                self._settled = np.maximum(self._settled, found.cut_off)
                if not self._expired():
                    self.witnesses.offer(found.candidates)
