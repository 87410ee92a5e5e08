"""The question that the search is asked: how far are the exported network's outputs from the original's?"""

from dataclasses import dataclass

import numpy as np
from flint import arb

from ..arithmetic.formulas import BALL_BITS, precision
from ..bounding.clock import Clock
from ..bounding.search.bisection import Search
from ..bounding.search.goals import Tightness
from ..bounding.search.witnesses import Witnesses
from ..checks import Floats
from ..errors import ContradictionError
from ..networks.graph import Graph
from ..networks.network import Network
from .circuit import Circuit

# The search for the deviation aims at this multiple of the one seen. With no limit to meet, the bound is the answer.
_AIM, _AIM_WITHOUT_LIMIT = 1.5, 1.05


@dataclass(frozen=True)
class Deviation:
    """For each output: the bound, the most that was seen, and the input where that was."""

    proved: Floats
    seen: Floats
    inputs: Floats


class ExportedDifference(Network):
    """It is bounded as the gap's graph, but evaluated as exported, so that each checks the other."""

    def __init__(self, circuit: Circuit, original: Network, gap: Graph) -> None:
        self._circuit, self._original, self._graph, self._audit = circuit, original, gap, original._audit

    def _evaluate(self, points: Floats) -> Floats:
        return self._circuit.in_floats(points) - self._original._evaluate(points)

    def _enclose(self, point: Floats) -> list[arb]:
        return [
            a - b for a, b in zip(self._circuit.in_balls(point), self._original._enclose(point), strict=True)
        ]

    def found_by(self, search: Search) -> Deviation:
        peaks, points = search.witnesses.peaks.copy(), search.witnesses.points
        for side in np.flatnonzero(peaks > search.ceilings).tolist():
            peaks[side] = self._certain_peak(points[side], side, search.ceilings[side])
        sides = peaks.reshape(2, -1).argmax(axis=0) * self.outputs + np.arange(self.outputs)
        return Deviation(
            search.ceilings.reshape(2, -1).max(axis=0), np.maximum(peaks[sides], 0), points[sides]
        )

    def _certain_peak(self, point: Floats, side: int, ceiling: float) -> float:
        """For a peak that is above its ceiling in floating point, which only rounding may explain."""
        with precision(BALL_BITS):
            ball = self._enclose(point)[side % self.outputs] * (1 if side >= self.outputs else -1)
            if ball > ceiling:
                raise ContradictionError(
                    f"output {side % self.outputs} moves by {float(ball)} at the input {point.tolist()}, past the "
                    f"proved {ceiling}; an assumption in docs/proofs.md is broken or this is a fault, so please report it"
                )
            return float(ball.lower())


@dataclass
class NearWhatIsSeen(Tightness):
    """Bring both sides of each output under its limit, and near the larger of the two that were seen."""

    limits: Floats
    patience: Clock

    def met(self, ceilings: Floats, peaks: Floats) -> np.ndarray:
        return ceilings <= self._aims(peaks)

    def reached(self, ceilings: Floats, witnesses: Witnesses) -> bool:
        late = self.patience.expired() and (ceilings > self.limits).any()
        return bool(late or (witnesses.peaks > self.limits).any() or super().reached(ceilings, witnesses))

    def targets(self, ceilings: Floats, witnesses: Witnesses) -> tuple[Floats, Floats]:
        aims = self._aims(witnesses.peaks)
        # Until the limits are proved, they come first.
        return (self.limits, self.limits) if (ceilings > self.limits).any() else (aims, aims)

    def enough(self, witnesses: Witnesses) -> Floats:
        return self._aims(witnesses.peaks)

    def _aims(self, peaks: Floats) -> Floats:
        seen = np.tile(peaks.reshape(2, -1).max(axis=0, initial=0.0), 2)
        aim = np.where(np.isinf(self.limits), _AIM_WITHOUT_LIMIT, _AIM)
        return np.minimum(aim * seen + self.atol, self.limits)
