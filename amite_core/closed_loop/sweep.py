"""Carrying a batch of initial boxes through every period, and checking the requirements on the way."""

import contextlib
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from ..arithmetic.backend import CPU
from ..arithmetic.intervals import TINY, Interval
from ..bounding.models.basis import get_basis
from ..bounding.models.taylor_model import TaylorModel
from ..bounding.walks.forward import Forward, OutOfTime, Record
from ..checks import Floats
from ..networks.graph import Graph, concatenate
from .flow import Integrator
from .models import merged, part
from .monitor import Failure, Failures, at_instant, failures, over_step
from .series import Series
from .system import System

_SYMBOLS_PER_STATE = 12
_MOST_SYMBOLS = 2048
_NUMBERS_PER_BATCH = 1 << 21
# The errors of integration may add up to these shares of a set's width, and of its other errors.
_SHARE_OF_WIDTH, _SHARE_OF_ERRORS = 0.1, 0.3


class Loop:
    """What all sweeps of one system share."""

    def __init__(self, system: System, expired: Callable[[], bool]) -> None:
        self.system, self.expired = system, expired
        start = system.sensors.input
        outputs = system.controller._graph.applied_to(system.sensors.output)
        self.sampler = Forward(Graph(start, system.actuators.applied_to(concatenate([start, outputs]))), CPU)
        self.plant, self.series = Forward(system.graph(system.dynamics), CPU), Series(system, expired)
        self.varying = np.flatnonzero([low < high for low, high in system.initial])
        count = len(self.varying)
        # With more variables, splitting gains more than a higher degree does for the same time.
        self.basis = get_basis(count, 3 if 0 < count <= 3 else 2 if 0 < count <= 8 else 1, CPU)
        self.symbols = _SYMBOLS_PER_STATE * len(system.states) + len(system.parameters)
        self.control_symbols = 3 * (len(system.variables) - len(system.dynamics))
        # What a walk may hold. Beyond it the engine drops the states' symbols first.
        self.most_symbols = max(
            2 * self.symbols, min(_MOST_SYMBOLS, 4 * _NUMBERS_PER_BATCH // self.sampler.graph.widest)
        )
        rows = self.basis.size + min(self.symbols + self.sampler.symbol_count, self.most_symbols)
        numbers = rows * max(self.sampler.graph.widest, 8 * len(system.variables)) + system.steps * start.size
        self.batch = int(np.clip(_NUMBERS_PER_BATCH // numbers, 1, 256))


class Sweep:
    """Unless it is lost, a box is followed ``until`` its first "failure", until "violated", or until the "end".

    For each state, ``floor`` is added to a set's width in allowing for errors, and a box is lost once its errors
    pass ``limit``.
    """

    def __init__(self, loop: Loop, boxes: Interval, floor: Floats, limit: Floats, until: str) -> None:
        self._loop, self._floor, self._limit, self._until = loop, floor, limit, until
        system, count = loop.system, len(boxes.lower)
        # Row 2k has the states at instant k, and row 2k + 1 those until the next.
        self.ranges = Interval.entire(CPU.xp, np.empty((count, 2 * system.steps + 1, len(system.states))))
        # Once it has ``finished``, the boxes with no failure are proved. A loss is why a box's ranges end early.
        self.failures: Failures = {}
        self.losses: Failures = {}
        self.finished = self._all_checked = False
        self._alive = np.arange(count)
        self._influence = np.zeros((count, len(loop.varying), len(system.variables)))
        self._last_required = max(each.end for each in system.requirements)
        self._integrator = Integrator(loop.series, loop.expired)
        with contextlib.suppress(OutOfTime), np.errstate(all="ignore"):
            self._run(TaylorModel.of_boxes(loop.basis, boxes, np.eye(boxes.lower.shape[1])[loop.varying]))
            self.finished = True

    def blame(self, box: int) -> Floats:
        """How much each variable of a box is worth halving: mostly, its share in the controls' ranges."""
        carried, influence = len(self._loop.system.dynamics), self._influence[box]
        shares = influence / (influence.sum(axis=0) + TINY)
        return shares[:, carried:].mean(axis=1) + 0.3 * shares[:, :carried].mean(axis=1)

    def _run(self, state: TaylorModel) -> None:
        loop, system = self._loop, self._loop.system
        for period in range(system.steps + 1):
            time, state = Fraction(period), merged(state, loop.symbols)
            self._record(2 * period, state.bounds)
            vector = loop.sampler.models(state, loop.most_symbols, loop.expired, record := Record())
            vector = self._survivors(vector, time, record)
            if not len(self._alive):
                return
            vector = merged(vector, loop.control_symbols, spared=len(state.symbols))
            self._add_influence(vector)
            for each in system.requirements:
                if each.start <= time <= each.end:
                    self._fail(at_instant(each, time, vector)[0])
            self._all_checked = time >= self._last_required
            if period == system.steps:
                return
            if system.discrete:
                self._record(2 * period + 1, vector.bounds)
                state = loop.plant.models(vector, loop.most_symbols, loop.expired, record := Record())
                state = self._survivors(state, time + 1, record)
            else:
                state = part(self._flow(vector, period), elements=slice(len(system.dynamics)))
            if not len(self._alive):
                return

    def _flow(self, vector: TaylorModel, period: int) -> TaylorModel:
        system, time = self._loop.system, Fraction(period)
        states = len(system.states)
        hull = Interval(CPU.xp, *(np.full((len(self._influence), states), end) for end in (np.inf, -np.inf)))
        while time < period + 1 and len(self._alive):
            if time > period:
                vector = merged(vector, self._loop.symbols + self._loop.control_symbols)
            allowance = _SHARE_OF_WIDTH / system.steps * (2 * vector.variation[:, :states] + self._floor)
            allowance += _SHARE_OF_ERRORS / (period + 1) * vector.slack[:, :states]
            step = self._integrator.step(vector, time, allowance)
            self._lose(failures(~step.valid, Failure("blow-up", time), step.record))
            swept = hull[self._alive].hull(step.hull[:, :states])
            hull.lower[self._alive], hull.upper[self._alive] = swept.lower, swept.upper
            # The whole box goes on to the end alone, and once it has failed only its ranges are wanted.
            wanted = step.valid & (self._until != "end" or not self.failures)
            for each in system.requirements:
                self._fail(over_step(each, time, step, wanted, self._loop.expired))
            time += Fraction(step.length)
            self._all_checked = time > self._last_required
            vector = self._survivors(step.end(), time)
        self._record(2 * period + 1, hull[self._alive])
        return vector

    def _fail(self, found: Failures) -> None:
        for row, failure in found.items():
            box = int(self._alive[row])
            if box not in self.failures or failure.cause == "violated" != self.failures[box].cause:
                self.failures[box] = failure

    def _lose(self, found: Failures) -> None:
        self.losses = {int(self._alive[row]): failure for row, failure in found.items()} | self.losses
        if not self._all_checked:
            self._fail(found)

    def _survivors(self, model: TaylorModel, time: Fraction, record: Record | None = None) -> TaylorModel:
        """The model of the boxes that are still followed."""
        self._lose(failures(~np.isfinite(model.size).all(axis=1), Failure("blow-up", time), record))
        wide = (model.slack[:, : len(self._limit)] > self._limit).any(axis=1)
        self._lose(failures(wide, Failure("wide", time)))
        ending = [box for box, failure in self.failures.items() if self._until in ("failure", failure.cause)]
        kept = ~np.isin(self._alive, [*self.losses, *ending])
        self._alive = self._alive[kept]
        return model if kept.all() else part(model, kept)

    def _record(self, row: int, values: Interval) -> None:
        states = self.ranges.lower.shape[2]
        self.ranges.lower[self._alive, row] = values.lower[:, :states]
        self.ranges.upper[self._alive, row] = values.upper[:, :states]

    def _add_influence(self, vector: TaylorModel) -> None:
        sizes, basis = np.abs(vector.polynomial), vector.basis
        # A state's linear terms are carried without loss.
        sizes[basis.degrees == 1, :, : len(self._loop.system.dynamics)] *= 1e-3
        self._influence[self._alive] += np.tensordot(basis.exponents.T, sizes, 1).transpose(1, 0, 2)
