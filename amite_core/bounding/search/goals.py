"""When a search may stop, and which boxes stand in its way."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ...checks import Floats
from ...errors import ContradictionError
from .witnesses import Witnesses


@dataclass
class Tightness:
    """Bring each output's proved width within ``rtol`` and ``atol`` of its attained width."""

    rtol: float
    atol: float
    # A range that is out of reach still gains from coming this near its floor, and from work on its worst boxes.
    near_floor: ClassVar[float] = 0.02
    needs_every_box: ClassVar[bool] = False

    def met(self, ceilings: Floats, peaks: Floats) -> np.ndarray:
        """For each side."""
        width = _widths(ceilings)
        return np.isfinite(width) & (width <= (1 + self.rtol) * _widths(peaks) + self.atol)

    def reached(self, ceilings: Floats, witnesses: Witnesses) -> bool:
        return bool(self.met(ceilings, witnesses.peaks).all())

    def out_of_reach(self, floors: Floats, witnesses: Witnesses) -> np.ndarray:
        return ~self.met(np.fmax(floors, witnesses.peaks), witnesses.peaks)

    def targets(self, ceilings: Floats, witnesses: Witnesses) -> tuple[Floats, Floats]:
        """For each side, the ceiling at which a box needs no more work, and the unit of its excess."""
        peaks = witnesses.peaks
        width = _widths(peaks)
        allowance = 0.999 * (self.rtol * width + self.atol)
        # A side may use whatever the opposite one leaves of their shared allowance.
        spare = allowance - _opposite(ceilings - peaks)
        return peaks + np.maximum(spare, allowance / 2), np.maximum(allowance, 1e-15 * width) + 1e-300

    def enough(self, witnesses: Witnesses) -> Floats:
        """The ceilings at which a box can never matter again. They enter the bound, so none may be NaN."""
        allowance = self.rtol * _widths(witnesses.peaks) + self.atol
        return np.fmax(witnesses.peaks + 0.49 * allowance, -np.inf)


@dataclass
class Limits:
    """Decide whether every side stays at or below its limit.

    ``confirm(point, side)`` gives an input at or near the point that certainly passes the limit, or None.
    """

    limits: Floats
    confirm: Callable[[Floats, int], Floats | None]
    counterexample: Floats | None = None
    _refuted: dict[int, float] = field(default_factory=dict)
    # Limits that cannot be proved gain nothing from coming nearer.
    near_floor: ClassVar[float] = 1.0
    needs_every_box: ClassVar[bool] = True

    def holds(self, ceilings: Floats) -> bool:
        return bool((ceilings <= self.limits).all())

    def verdict(self, ceilings: Floats) -> str:
        if self.counterexample is None:
            return "holds" if self.holds(ceilings) else "undecided"
        if self.holds(ceilings):
            raise ContradictionError(
                f"the limits are proved, yet certainly fail at the input {self.counterexample.tolist()}; "
                "an assumption in docs/proofs.md is broken or this is a fault, so please report it"
            )
        return "violated"

    def reached(self, ceilings: Floats, witnesses: Witnesses) -> bool:
        peaks, limits = witnesses.peaks, self.limits
        for side in np.flatnonzero((peaks > limits) | ((peaks == limits) & (ceilings > limits))).tolist():
            if self.counterexample is None and self._refuted.get(side) != peaks[side]:
                self._refuted[side] = peaks[side]
                self.counterexample = self.confirm(witnesses.points[side].copy(), side)
        return self.counterexample is not None or self.holds(ceilings)

    def targets(self, ceilings: Floats, witnesses: Witnesses) -> tuple[Floats, Floats]:
        return self.limits, witnesses.spreads + 1e-9

    def out_of_reach(self, floors: Floats, witnesses: Witnesses) -> np.ndarray:
        return floors > self.limits

    def enough(self, witnesses: Witnesses) -> Floats:
        return self.limits


def _opposite(sides: Floats) -> Floats:
    return np.concatenate([sides[len(sides) // 2 :], sides[: len(sides) // 2]])


def _widths(sides: Floats) -> Floats:
    """For each side, the width of its output."""
    return sides + _opposite(sides)
