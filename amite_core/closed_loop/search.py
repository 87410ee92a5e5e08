"""Splitting the initial box until every piece is proved, or a trajectory certainly violates a requirement."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arithmetic.backend import CPU
from ..arithmetic.intervals import Interval
from ..checks import Floats
from ..errors import ContradictionError
from .monitor import Failure
from .simulation import NO_VALUE, Simulator
from .sweep import Loop, Sweep

_SAMPLES = 128
# The floor of a set's width (see Sweep), as a share of the simulated range: from coarse to fine.
_FLOORS = 1e-2, 1e-5, 1e-8
# A call costs about the same for any number of boxes up to this.
_WORTH_A_CALL = 8
# A piece's depth is how often each of its sides has been halved, on average.
_DEEPEST, _PROBE_EVERY = 24, 6
_SIMULATE_EVERY = 8


@dataclass(frozen=True)
class Piece:
    lower: Floats
    upper: Floats
    # How much each variable is worth halving.
    blame: Floats
    halvings: int = 0

    def halves(self, varying: np.ndarray) -> list["Piece"]:
        if not len(varying):  # A single point can only be integrated more finely.
            return [replace(self, halvings=self.halvings + _PROBE_EVERY)]
        lower, upper, blame = self.lower.copy(), self.upper.copy(), self.blame.copy()
        side = varying[blame.argmax()]
        blame[blame.argmax()] *= 0.4
        lower[side] = upper[side] = np.clip(0.5 * lower[side] + 0.5 * upper[side], lower[side], upper[side])
        return [Piece(*ends, blame, self.halvings + 1) for ends in ((self.lower, upper), (lower, self.upper))]


class Search:
    """Depth first, so that the pieces in waiting stay few."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self.simulate = loop, Simulator(loop.system, loop.expired)
        self._random = np.random.default_rng(0)
        self._whole = Piece(*loop.system.box(), np.zeros(len(loop.varying)))
        self._sides, self._deepest, self._rounds = max(1, len(loop.varying)), 0, 0
        self._points = self._samples([self._whole])
        self.simulation = simulated = self.simulate(self._points)
        states = len(loop.system.states)
        extent = (np.median(simulated.upper - simulated.lower, axis=0) + np.ptp(self._points, axis=0))[
            :states
        ]
        self._extent = extent + 1e-6 * (extent.max() + abs(self._points[0, :states])) + 1e-30
        self._limit = self._extent + 0.1 * extent.max()
        self.verdict, self.boxes, self.proved_share = "undecided", 0, 0.0
        # The last failure met and, if it is that of a single trajectory, where that starts.
        self.failure: Failure | None = None
        self.point: Floats | None = None

    def run(self, report: Callable[[], None]) -> None:
        """Afterwards ``ranges`` holds for the whole box, and ``loss`` says why they end early, if they do."""
        margins = self.simulation.margins
        if margins.min() < 0:
            self._probe(self._points, margins)
        first = self._sweep([self._whole], "end")
        self.ranges, self.loss, self.boxes = first.ranges[0], first.losses.get(0), 1
        if first.finished and not first.failures:
            self._conclude(self.ranges, self.loss)
        elif self.point is None and first.failures:
            self.failure = first.failures[0]
            if margins.min() >= 0:
                self._probe(self._points, margins)
            self._divide(replace(self._whole, blame=first.blame(0)), report)

    def _divide(self, whole: Piece, report: Callable[[], None]) -> None:
        loop, waiting = self._loop, self._split([whole], _WORTH_A_CALL)
        proved, loss = Interval(CPU.xp, np.inf, -np.inf), None
        while waiting:
            if self.point is not None or self._deepest >= _DEEPEST or loop.expired():
                return
            report()
            pieces, waiting, failed = waiting[-loop.batch :], waiting[: -loop.batch], []
            sweep = self._sweep(pieces)
            if not sweep.finished:
                return
            self.boxes += len(pieces)
            for index, piece in enumerate(pieces):
                if index in sweep.failures:
                    failed.append(replace(piece, blame=sweep.blame(index)))
                    self.failure = sweep.failures[index]
                else:
                    proved, loss = proved.hull(sweep.ranges[index]), loss or sweep.losses.get(index)
                    self.proved_share += 0.5**piece.halvings
            if failed:
                self._hunt(failed)
                waiting += self._split(failed, _WORTH_A_CALL - len(waiting))
        self._conclude(self.ranges.intersect(proved), loss)

    def _hunt(self, failed: list[Piece]) -> None:
        """Now and then, look among these pieces for a trajectory that fails."""
        depth, self._rounds = max(piece.halvings // self._sides for piece in failed), self._rounds + 1
        if depth > self._deepest or self._rounds % _SIMULATE_EVERY == 0:
            margins = self.simulate(points := self._samples(failed)).margins
            if margins.min() < 0 or depth // _PROBE_EVERY > self._deepest // _PROBE_EVERY:
                self._probe(points, margins)
            self._deepest = max(self._deepest, depth)

    def _conclude(self, ranges: Interval, loss: Failure | None) -> None:
        if self.verdict == "violated" or (ranges.lower > ranges.upper).any():
            raise ContradictionError("two enclosures of the same trajectories disagree; please report it")
        self.verdict, self.failure, self.point, self.proved_share = "holds", None, None, 1.0
        self.ranges, self.loss = ranges, loss

    def _sweep(self, pieces: list[Piece], until: str = "failure") -> Sweep:
        boxes = Interval(
            CPU.xp, np.array([each.lower for each in pieces]), np.array([each.upper for each in pieces])
        )
        share = max(_FLOORS[-1], _FLOORS[0] * 0.5 ** (max(each.halvings for each in pieces) / self._sides))
        # Only the whole box gives ranges unless every piece is proved, so it is followed further.
        return Sweep(
            self._loop, boxes, share * self._extent, self._limit * (4 if until == "end" else 1), until
        )

    def _probe(self, points: Floats, margins: Floats) -> None:
        """Enclose the worst of these trajectories. If even that is not proved, no splitting will help."""
        point = points[margins.argmin()]
        # This holds the point, the decimal that it prints as, and an exact value that it is the nearest to.
        box = Interval(CPU.xp, np.nextafter(point, -np.inf)[None], np.nextafter(point, np.inf)[None])
        for share in _FLOORS[:1] if margins.min() == NO_VALUE else _FLOORS:
            # A loop that rests at zero has no extent to measure its errors by.
            sweep = Sweep(self._loop, box, share * self._extent, 1e6 * self._limit + 1, "violated")
            if (failure := sweep.failures.get(0)) and failure.cause == "violated":
                self.verdict = "violated"
                break
            if not sweep.finished:
                return
            if not failure:
                # A device's errors are there however small the piece.
                widths = (sweep.ranges.upper - sweep.ranges.lower)[0]
                self._limit = np.maximum(
                    self._limit, 10 * widths.max(axis=0, where=np.isfinite(widths), initial=0)
                )
                return
        self.failure, self.point = failure, point

    def _samples(self, pieces: list[Piece]) -> Floats:
        """Corners and inner points of the pieces, all within the exact initial box where it holds a float64."""
        chosen = [pieces[index] for index in self._random.integers(len(pieces), size=_SAMPLES)]
        lower, upper = np.array([each.lower for each in chosen]), np.array([each.upper for each in chosen])
        shares = self._random.random(lower.shape)
        shares[::2], shares[1] = shares[::2].round(), 0.5
        low, high = self._loop.system.box(inner=True)
        nearest = [float(each) for each, _ in self._loop.system.initial]
        return np.where(low <= high, np.clip(lower * (1 - shares) + upper * shares, low, high), nearest)

    def _split(self, pieces: list[Piece], wanted: int) -> list[Piece]:
        """Halve each piece, and again while they are too few to be worth a call."""
        varying = self._loop.varying
        pieces = [half for piece in pieces for half in piece.halves(varying)]
        again = len(varying) and 2 * len(pieces) <= min(wanted, self._loop.batch)
        return self._split(pieces, wanted) if again else pieces
