"""Shrinking boxes by their own linear bounds, which is the idea of Clip-and-Verify (arXiv 2512.11087)."""

import numpy as np

from ...arithmetic.intervals import inflate, round_down, round_up
from ...checks import Floats
from ..walks.backward import Planes
from .boxes import Boxes


class Parts:
    """A row for each box and each of its open sides: the part of the box where that side may be above ``enough``."""

    def __init__(self, boxes: Boxes, enough: Floats) -> None:
        self._boxes, self._enough, self._narrowed = boxes, enough, False
        self.owners, self.sides = np.nonzero(boxes.ceilings > enough)
        self._lower, self._upper = boxes.lower[self.owners], boxes.upper[self.owners]

    @property
    def gaps(self) -> Floats:
        """How far each row's ceiling is above what is enough."""
        return self._boxes.ceilings[self.owners, self.sides] - self._enough[self.sides]

    def narrow(self, planes: Planes, rows: np.ndarray | slice = slice(None)) -> None:
        """Each plane must bound its row's side on the whole box. The box's ceiling comes down too."""
        boxes, owners, sides, self._narrowed = self._boxes, self.owners[rows], self.sides[rows], True
        room = inflate(
            inflate(np.maximum(planes.tops - self._enough[sides], 0.0))[:, None] / np.abs(planes.slopes)
        )
        lower = np.where(planes.slopes > 0, round_down(boxes.upper[owners] - room), -np.inf)
        upper = np.where(planes.slopes < 0, round_up(boxes.lower[owners] + room), np.inf)
        self._lower[rows], self._upper[rows] = (
            np.fmax(self._lower[rows], lower),
            np.fmin(self._upper[rows], upper),
        )
        nowhere = (self._lower[rows] > self._upper[rows]).any(axis=1)
        tops = np.fmin(planes.tops, np.where(nowhere, self._enough[sides], np.inf))
        boxes.ceilings[owners, sides] = np.fmin(boxes.ceilings[owners, sides], tops)

    def open(self) -> np.ndarray:
        return np.flatnonzero(self._boxes.ceilings[self.owners, self.sides] > self._enough[self.sides])

    def shrink_boxes(self) -> Floats:
        """To the hull of their open parts. Returns ceilings for all that is cut off."""
        boxes = self._boxes
        if not self._narrowed or len(rows := self.open()) == 0:
            return np.full_like(self._enough, -np.inf)
        owners, starts = np.unique(self.owners[rows], return_index=True)
        lower = np.minimum.reduceat(self._lower[rows], starts)
        upper = np.maximum.reduceat(self._upper[rows], starts)
        shrunk = owners[((lower > boxes.lower[owners]) | (upper < boxes.upper[owners])).any(axis=1)]
        boxes.gains[owners, : boxes.inputs] *= np.fmin(
            (upper - lower) / (boxes.upper - boxes.lower)[owners], 1.0
        )
        boxes.lower[owners], boxes.upper[owners] = lower, upper
        return np.minimum(boxes.ceilings[shrunk], self._enough).max(axis=0, initial=-np.inf)
