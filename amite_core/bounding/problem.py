"""What every question has: a network, a box, a clock, and the search that answers it."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..arithmetic.intervals import require_gradual_underflow
from ..arithmetic.threads import one_blas_thread
from ..checks import Floats
from ..errors import TooLargeError
from ..networks.network import Network
from .clock import Clock
from .search.bisection import Search
from .search.examination import Bounder
from .search.goals import Limits, Tightness
from .search.sides import Sides
from .search.witnesses import Witnesses
from .walks.bounder import TaylorBounder, order_for
from .walks.forward import Forward
from .walks.saturation import saturation_limits

MAX_INPUTS = 10_000
MAX_OUTPUTS = 2_000
# Two vectors side by side stay within the sums that intervals.inflate covers.
MAX_WIDTH = 100_000
_AUDITED_POINTS = 16
_REPORT_EVERY = 0.5
_WORTH_BLAS_THREADS = 1 << 18


@dataclass
class Problem:
    network: Network
    lower: Floats
    upper: Floats
    clock: Clock = field(default_factory=Clock)
    progress: Callable[[str], None] | None = None
    bisect: bool = True

    @classmethod
    def checked(
        cls,
        network: Network,
        lower: ArrayLike,
        upper: ArrayLike,
        timeout: float | None = None,
        stop: Callable[[], bool] | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> "Problem":
        box = checks.box(lower, upper, within_limits(network).inputs)
        return cls(network, *box, Clock.checked(timeout, stop), progress)

    def bounder(self, forward: Forward, fine: bool = False, pooled: bool = False) -> TaylorBounder:
        order = order_for(forward, self.lower, self.upper, fine, self.bisect)
        return TaylorBounder(forward, self.lower, self.upper, order, pooled)

    @np.errstate(all="ignore")
    def search(self, bounder: Bounder, sides: Sides, goal: Tightness | Limits) -> tuple[Search, str]:
        """The search as it ended, and why it did."""
        small = self.network._graph.weight_count < _WORTH_BLAS_THREADS
        with one_blas_thread() if small else contextlib.nullcontext():
            require_gradual_underflow()
            search = self._prepared(bounder, sides, goal)
            status = search.run(self.bisect, self._reporter(search))
        if self.network._audit is not None:
            shares = np.random.default_rng(0).random((_AUDITED_POINTS, len(self.lower)))
            inside = np.clip(self.lower * (1 - shares) + self.upper * shares, self.lower, self.upper)
            self.network._audit(np.vstack([search.witnesses.points, self.lower, self.upper, inside]))
        return search, status

    def _prepared(self, bounder: Bounder, sides: Sides, goal: Tightness | Limits) -> Search:
        """With the ceilings that are known without any splitting."""
        graph, ceilings = self.network._graph, np.full(len(sides), np.inf)
        if isinstance(goal, Limits) and not graph.may_be_undefined:
            ceilings = sides.ceilings(*(end[None] for end in saturation_limits(graph)))[0]
        witnesses = Witnesses(self.network, sides, self.lower, self.upper)
        if any(part._device for part in self.network._parts or (self.network,)):
            # It brings the emulators, which most searches do without.
            from .search.enumeration import enumerated

            found = enumerated(self.network, self.lower, self.upper, witnesses, self.clock.expired)
            ceilings = np.minimum(ceilings, found)
        return Search(bounder, witnesses, goal, self.lower, self.upper, ceilings, self.clock)

    def _reporter(self, search: Search) -> Callable[[], None]:
        reported = 0.0

        def report() -> None:
            nonlocal reported
            if self.progress and (now := self.clock.elapsed) > reported + _REPORT_EVERY:
                reported, gap = now, (search.ceilings - search.witnesses.peaks).max()
                self.progress(f"{now:.0f} s, {search.boxes:,} boxes; proved and attained are {gap:.3g} apart")

        return report

    def notes(self, search: Search) -> tuple[str, ...]:
        """What a result must say beside its numbers."""
        if not (search.bounder.undefined and np.isinf(search.ceilings).any()):
            return self.network._notes
        places = " and ".join(dict.fromkeys(search.bounder.undefined))
        return (
            *self.network._notes,
            f"The bound is infinite because the box may leave the domain of {places}.",
        )


def within_limits(network: Network) -> Network:
    for name, size, limit in (
        ("inputs", network.inputs, MAX_INPUTS),
        ("outputs", network.outputs, MAX_OUTPUTS),
        ("neurons in one layer", network.widest, MAX_WIDTH),
    ):
        if size > limit:
            raise TooLargeError(f"the network has {size:,} {name}; bounds are proved for up to {limit:,}")
    return network
