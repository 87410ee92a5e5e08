"""From chains and a box to a RangeBound."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arithmetic.formulas import precision
from ..arithmetic.intervals import require_gradual_underflow
from ..checks import Floats
from ..networks.network import Network
from . import balls
from .result import RangeBound
from .saturation import saturation_limits
from .search.bisection import Bounder, Search
from .search.goals import Limits, Tightness
from .search.witnesses import Witnesses


@dataclass
class Problem:
    """The range of the first network, less the second if there are two. Its clock starts when it is made."""

    networks: Sequence[Network]
    lower: Floats
    upper: Floats
    tightness: Tightness
    timeout: float
    within: tuple[Floats, Floats] | None = None
    bisect: bool = True
    stop: Callable[[], bool] | None = None
    start: float = field(default_factory=time.perf_counter)

    def evaluate(self, points: Floats) -> Floats:
        first, *others = (network(points) for network in self.networks)
        return first - others[0] if others else first

    def solve(self, bounder: Bounder, method: str) -> RangeBound:
        require_gradual_underflow()
        witnesses = Witnesses(self.evaluate, self.lower, self.upper, self.networks[0].outputs)
        limits = self.within and Limits(np.concatenate([-self.within[0], self.within[1]]), self._exceeds)
        ceilings = np.full_like(witnesses.peaks, np.inf)
        if limits and len(self.networks) == 1:
            low, high = saturation_limits(self.networks[0])
            ceilings = np.concatenate([-low, high])
        search = Search(bounder, witnesses, limits or self.tightness, self.lower, self.upper, ceilings)
        with np.errstate(all="ignore"):
            status = search.run(
                self.start, self.start + self.timeout, self.bisect, self.stop or (lambda: False)
            )
            # A float64 evaluation may stray past a proved end by its own rounding.
            peaks = np.minimum(witnesses.peaks, search.ceilings)
            converged = self.tightness.reached(search.ceilings, witnesses)
        verdict = None
        if limits:
            violated = limits.counterexample is not None
            verdict = "holds" if limits.holds(search.ceilings) else "violated" if violated else "undecided"
        times, counts, ceilings, reached = (np.array(column) for column in zip(*search.history, strict=True))
        history = dict(
            zip(
                ("lower", "upper", "attained_lower", "attained_upper"),
                (*_ends(ceilings), *_ends(reached)),
                strict=True,
            )
        )
        argmin, argmax = np.split(witnesses.points, 2)
        return RangeBound(
            *_ends(search.ceilings),
            *_ends(peaks),
            argmin=argmin,
            argmax=argmax,
            converged=converged,
            verdict=verdict,
            counterexample=limits.counterexample if limits else None,
            status=status,
            method=method,
            boxes=search.boxes,
            seconds=time.perf_counter() - self.start,
            history={"seconds": times, "boxes": counts, **history},
        )

    def _exceeds(self, point: Floats, side: int, limit: float) -> bool:
        outputs = self.networks[0].outputs
        with precision(256):
            first, *others = (balls.evaluate(network, point)[side % outputs] for network in self.networks)
            value = first - others[0] if others else first
            return bool((value if side >= outputs else -value) > limit)


def _ends(sides: Floats) -> tuple[Floats, Floats]:
    negated_lower, upper = np.split(sides, 2, axis=-1)
    return 0.0 - negated_lower, upper
