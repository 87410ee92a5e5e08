"""What is done to each batch of boxes: bound them, cut off what cannot matter, and choose where to split."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...checks import Floats
from ..walks.backward import Planes
from ..walks.bounder import BoxBounds
from .boxes import Boxes
from .mixture import best_average
from .parts import Parts
from .sides import Sides

# A neuron's slack counts this many times an input's share of it, which halving only reduces.
_NEURONS_ADVANTAGE = 10
_CLOSING_SHARE = 0.03


class Bounder(Protocol):
    # How many neurons may be split, and whether the inputs are too many to split.
    neurons: int
    many_inputs: bool
    undefined: list[str]

    @property
    def batch(self) -> int: ...

    @property
    def cost(self) -> float:
        """Of a box, in gradients."""

    @property
    def compiled(self) -> bool: ...

    def gains_from_threads(self, boxes: int) -> bool:
        """If so, several threads may call it at once, on parts of that many boxes."""

    def prepare(self, lower: Floats, upper: Floats, expired: Callable[[], bool], seconds_left: float) -> None:
        """These boxes come next. It changes its ways only here and in ``study``."""

    def __call__(
        self, lower: Floats, upper: Floats, expired: Callable[[], bool], signs: Floats | None = None
    ) -> BoxBounds: ...

    def intervals(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]: ...

    def study(self, expired: Callable[[], bool], tuned: bool) -> None: ...


@dataclass
class Findings:
    # Points that may beat the witnesses, and the ceilings of the parts that were cut off.
    candidates: Floats
    cut_off: Floats


@dataclass
class Examination:
    """A box needs no more work on a side once its ceiling is down to ``enough``; ``excess`` ranks the others.

    Boxes are shrunk if it is ``thorough``. ``steps`` is how long a backward walk is tuned for, if there is one.
    """

    bounder: Bounder
    sides: Sides
    enough: Floats
    excess: Callable[[Floats], Floats]
    thorough: bool
    steps: int
    expired: Callable[[], bool]

    @np.errstate(all="ignore")
    def __call__(self, boxes: Boxes) -> Findings:
        """Changes the boxes in place."""
        found = self.bounder(boxes.lower, boxes.upper, self.expired, boxes.signs)
        np.fmin(boxes.ceilings, self.sides.ceilings(found.lower, found.upper), out=boxes.ceilings)
        boxes.ceilings[found.empty] = -np.inf
        # Should one of these need splitting later, its parent's gains will do.
        if not self.excess(boxes.ceilings).any():
            return Findings(boxes.lower[:0], np.full(len(self.sides), -np.inf))
        parts = Parts(boxes, self.enough)
        weights = self._narrow_by_forward_planes(boxes, found, parts)
        rows, tuned = parts.open(), None
        if found.backward is not None and len(rows) and self._worth_tuning(boxes):
            owners = parts.owners[rows]
            tuned = found.backward().planes(
                owners, weights[rows], self.steps, boxes.signs[owners], boxes.tuning[owners]
            )
            parts.narrow(tuned, rows)
        # Each box is split for the sake of its worst side.
        excess = np.where(boxes.ceilings > self.enough, self.excess(boxes.ceilings), -1.0)
        worst = excess.argmax(axis=1)[parts.owners] == parts.sides
        slopes = self._blame_inputs(boxes, found, parts.owners[worst], weights[worst], parts.gaps[worst])
        if tuned is not None:
            owners = parts.owners[rows][worst[rows]]
            slopes[owners] = tuned.slopes[worst[rows]]
            self._blame_neurons(boxes, owners, tuned, worst[rows])
        cut_off, middles, gains = parts.shrink_boxes(), boxes.middles, boxes.gains[:, : boxes.inputs]
        gains[...] = np.where((boxes.lower < middles) & (middles < boxes.upper), np.fmax(gains, 1e-300), 0.0)
        # The corner that each slope points to; for the worst boxes, the opposite corner and the middle too.
        tops, bottoms = (
            np.where(slopes > 0, *ends) for ends in ((boxes.upper, boxes.lower), (boxes.lower, boxes.upper))
        )
        promising = np.flatnonzero((excess > 0).any(axis=1))
        return Findings(
            np.concatenate([tops[promising], bottoms[promising[:2]], middles[promising[:8]]]), cut_off
        )

    def _worth_tuning(self, boxes: Boxes) -> bool:
        """With few inputs, splitting is cheaper than a backward walk, until the boxes are small enough to close."""
        closed = (boxes.ceilings <= self.enough).all(axis=1)
        return self.steps > 0 and (self.bounder.many_inputs or closed.mean() >= _CLOSING_SHARE)

    def _narrow_by_forward_planes(self, boxes: Boxes, found: BoxBounds, parts: Parts) -> Floats:
        """Returns, for each part, the weights of a sum of outputs that is at or above its side."""
        ends, outputs = self.sides.members[parts.sides], found.lower.shape[1]
        if found.planes is None or not (self.thorough or self.sides.joint):
            return self.sides.lowest_end(parts.sides, found.lower[parts.owners], found.upper[parts.owners])
        planes, shares = [found.planes(parts.owners, each) for each in ends.T], np.ones(ends.shape)
        if self.sides.joint:
            shares, average = best_average(planes, (0.5 * boxes.upper - 0.5 * boxes.lower)[parts.owners])
            planes.append(average)
        for each in planes:
            parts.narrow(each)
        return Sides.weights(ends, shares, outputs)

    def _blame_inputs(
        self, boxes: Boxes, found: BoxBounds, owners: np.ndarray, weights: Floats, gaps: Floats
    ) -> Floats:
        """Set the gains, for the sums with these weights. Returns their slopes."""
        sums, unexplained = np.zeros_like(found.lower), np.zeros(len(boxes))
        # Averages and multipliers are only ever tuned so far. What they leave shrinks with the box, as no error does.
        sums[owners], unexplained[owners] = weights, gaps if self.sides.joint or boxes.neurons else 0.0
        boxes.gains[...] = 0.0
        boxes.gains[:, : boxes.inputs], slopes = found.advise(sums, unexplained)
        return slopes

    def _blame_neurons(self, boxes: Boxes, owners: np.ndarray, tuned: Planes, rows: np.ndarray) -> None:
        if boxes.neurons:
            on_inputs = boxes.gains[owners, : boxes.inputs]
            on_inputs *= (tuned.slack[rows, None] + 1e-30) / on_inputs.sum(axis=1, keepdims=True)
            boxes.gains[owners] = np.nan_to_num(
                np.hstack([on_inputs, _NEURONS_ADVANTAGE * tuned.blamed[rows]])
            )
            boxes.tuning[owners] = tuned.tuning[rows]
