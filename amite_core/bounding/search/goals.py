"""When a search may stop, and which boxes stand in its way.

A range is held as its "sides": the peaks of (−output, +output), with proved ceilings above them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...checks import Floats
from .witnesses import Witnesses


@dataclass
class Tightness:
    """Bring each output's proved width within ``rtol`` and ``atol`` of its attained width."""

    rtol: float
    atol: float

    def reached(self, ceilings: Floats, witnesses: Witnesses) -> bool:
        width, attained = _widths(ceilings), _widths(witnesses.peaks)
        return bool((np.isfinite(width) & (width <= (1 + self.rtol) * attained + self.atol)).all())

    def targets(self, ceilings: Floats, witnesses: Witnesses) -> tuple[Floats, Floats]:
        """For each side, the ceiling at which a box needs no more work, and the unit of its excess."""
        peaks = witnesses.peaks
        width = _widths(peaks)
        allowance = 0.999 * (self.rtol * width + self.atol)
        # A side may use whatever the opposite one leaves of their shared allowance.
        spare = allowance - _opposite(ceilings - peaks)
        return peaks + np.maximum(spare, allowance / 2), np.maximum(allowance, 1e-15 * width) + 1e-300

    def enough(self, witnesses: Witnesses) -> Floats:
        """The ceilings at which a box can never matter again."""
        return witnesses.peaks + 0.49 * (self.rtol * _widths(witnesses.peaks) + self.atol)


@dataclass
class Limits:
    """Decide whether every side stays at or below its limit. ``exceeds(point, side, limit)`` must be certain."""

    limits: Floats
    exceeds: Callable[[Floats, int, float], bool]
    counterexample: Floats | None = None
    _refuted: dict[int, float] = field(default_factory=dict)

    def holds(self, ceilings: Floats) -> bool:
        return bool((ceilings <= self.limits).all())

    def reached(self, ceilings: Floats, witnesses: Witnesses) -> bool:
        if self.holds(ceilings):
            return True
        for side in np.flatnonzero((witnesses.peaks >= self.limits) & (ceilings > self.limits)).tolist():
            if self.counterexample is None and self._refuted.get(side) != witnesses.peaks[side]:
                self._refuted[side] = witnesses.peaks[side]
                if self.exceeds(witnesses.points[side], side, float(self.limits[side])):
                    self.counterexample = witnesses.points[side].copy()
        return self.counterexample is not None

    def targets(self, ceilings: Floats, witnesses: Witnesses) -> tuple[Floats, Floats]:
        peaks = witnesses.peaks
        # A ceiling within rounding of a value attained can come down no further, wherever the limit is.
        floor = peaks + 1e-13 * (np.abs(peaks) + _widths(peaks))
        return np.fmax(self.limits, floor), _widths(peaks) + 1e-9

    def enough(self, witnesses: Witnesses) -> Floats:
        return self.limits


def _opposite(sides: Floats) -> Floats:
    return np.concatenate([sides[len(sides) // 2 :], sides[: len(sides) // 2]])


def _widths(sides: Floats) -> Floats:
    """For each side, the width of its output."""
    return sides + _opposite(sides)
