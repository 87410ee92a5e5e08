"""Trajectories in floating point. They steer the proof and suggest counterexamples, but decide nothing."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from ..arithmetic.intervals import TINY
from ..checks import Floats
from ..networks.evaluation import in_floats
from .system import System

# Of a step's estimated error, relative to the states.
_TOLERANCE = 1e-5
_SHORTEST_STEP = 2.0**-14
# The margin of a trajectory that has no value. True violations rank before it.
NO_VALUE = -1e-300
# The margins are looked at this often at least, and about this many times are kept for drawing.
_LOOKS = 200
_DRAWN = 24


@dataclass
class Simulation:
    # Each trajectory's least margin.
    margins: Floats
    # Each trajectory's least and greatest finite states and parameters.
    lower: Floats
    upper: Floats
    # Of the first few trajectories: times in periods, their whole vectors, and the controller's inputs.
    times: list[float] = field(default_factory=list)
    paths: list[Floats] = field(default_factory=list)
    inputs: list[Floats] = field(default_factory=list)


class Simulator:
    def __init__(self, system: System, expired: Callable[[], bool]) -> None:
        self._system, self._expired = system, expired
        held = [0 * each for each in system.variables[len(system.dynamics) :]]
        self._plant = system.graph([*system.dynamics, *held])
        # The positions in a period at which to look.
        count = 1 if system.discrete else math.ceil(_LOOKS / system.steps)
        self._grid = {Fraction(index, count) for index in range(count + 1)}
        self._ends = {end for each in system.requirements for end in (each.start, each.end)}
        self._length = 1.0

    @np.errstate(all="ignore")
    def __call__(self, points: Floats) -> Simulation:
        """Cut short if the time runs out."""
        system, carried = self._system, points.shape[1]
        found = Simulation(np.full(len(points), np.inf), points, points)
        stride = max(1, system.steps // (2 * _LOOKS))
        for period in range(system.steps + 1):
            inputs = in_floats(system.sensors, points)
            defined = np.isfinite(inputs).all(axis=1)
            outputs = np.full((len(points), system.controller.outputs), np.nan)
            if defined.any():
                outputs[defined] = system.controller._evaluate(inputs[defined])
            vector = in_floats(system.actuators, np.hstack([points, outputs]))
            if drawn := period % stride == 0:
                found.inputs.append(inputs[defined][:2])
            if period == system.steps or self._expired():
                self._look(found, Fraction(period), vector, drawn)
                break
            ends = () if system.discrete else (end - period for end in self._ends if int(end) == period)
            grid = sorted(self._grid.union(ends))
            for start, end in itertools.pairwise(grid):
                self._look(found, period + start, vector, drawn)
                vector = self._advanced(vector, float(end - start))
            points = vector[:, :carried]
        return found

    def _look(self, found: Simulation, time: Fraction, vector: Floats, drawn: bool) -> None:
        for each in self._system.requirements:
            if each.start <= time <= each.end:
                margins = each.least(in_floats(each.forward.graph, vector))
                found.margins = np.minimum(found.margins, np.where(np.isnan(margins), NO_VALUE, margins))
        carried = vector[:, : found.lower.shape[1]]
        finite = np.where(np.isfinite(carried), carried, found.lower)
        found.lower, found.upper = np.minimum(found.lower, finite), np.maximum(found.upper, finite)
        if drawn:
            found.times.append(float(time))
            found.paths.append(vector[:_DRAWN].copy())

    def _advanced(self, vector: Floats, left: float) -> Floats:
        """The classical Runge–Kutta rule. Trajectories that no step is short enough for become NaN."""
        period, first = float(self._system.period), in_floats(self._plant, vector)
        if self._system.discrete:
            return first
        while left > 0 and not self._expired():
            length = min(self._length, left)
            h = length * period
            second = in_floats(self._plant, vector + h / 2 * first)
            third = in_floats(self._plant, vector + h / 2 * second)
            fourth = in_floats(self._plant, vector + h * third)
            moved = vector + h / 6 * (first + 2 * (second + third) + fourth)
            final = in_floats(self._plant, moved)
            size = np.fmax.reduce(abs(vector), axis=0, where=np.isfinite(vector), initial=0.0)
            errors = (
                h / 6 * (abs(final - fourth) / (size + abs(moved - vector) + TINY)).max(axis=1) / _TOLERANCE
            )
            worst = np.fmax.reduce(errors, initial=0.0)
            if worst > 1 and length > _SHORTEST_STEP:
                self._length = length / 2
                continue
            if worst < 1 / 32:
                self._length = min(1.0, 2 * self._length)
            vector, first, left = np.where(errors[:, None] > 1e3, np.nan, moved), final, left - length
        return vector
