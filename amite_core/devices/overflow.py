"""Proving that a fixed-point device never overflows on a box, or finding the layer and an input where it does."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arithmetic.backend import CPU
from ..bounding.problem import Problem
from ..bounding.ranges import prove_range
from ..bounding.search.enumeration import input_codes
from ..bounding.walks.forward import Forward
from ..checks import Floats
from ..errors import InputError
from ..networks.formats.fixed import FixedDevice
from ..networks.formats.fixed_layers import Place
from ..networks.network import Network

_SAMPLES = 256

Finding = tuple[str, Place | None, Floats | None]


@dataclass(frozen=True, eq=False)
class OverflowResult:
    """It "holds" that nothing wraps or saturates, or this is "violated" at the input ``counterexample``."""

    verdict: str
    # Where it overflows first, or where the proof stopped. The input belongs to no layer.
    place: str | None
    layer: int | None
    counterexample: Floats | None
    arithmetic: str
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        return {each.name: np.asarray(getattr(self, each.name)).tolist() for each in fields(self)}

    def __str__(self) -> str:
        if self.verdict == "holds":
            return f"Holds: nothing overflows on this box, for {self.arithmetic} arithmetic."
        if self.counterexample is None:
            return (
                f"Undecided: {self.place} may overflow, for {self.arithmetic} arithmetic. "
                "Add an integer bit there, narrow the box or raise the timeout."
            )
        return (
            f"Violated: there is an overflow in {self.place}, for {self.arithmetic} arithmetic. "
            f"Add integer bits there.\nCounterexample: {' '.join(map(repr, self.counterexample.tolist()))}"
        )


def check_overflow(
    net: Network,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    timeout: float | None = 10,
    stop: Callable[[], bool] | None = None,
    progress: Callable[[str], None] | None = None,
) -> OverflowResult:
    """Decide whether any value of a fixed-point network wraps or saturates for lower ≤ x ≤ upper.

    A sum that wraps on the way and ends in range is right, and does not count.
    """
    if not (isinstance(net, Network) and isinstance(net._device, FixedDevice)):
        raise InputError(
            "overflow is checked in fixed point; give net.with_arithmetic('ap_fixed<16,6>') or the like"
        )
    problem = Problem.checked(net, lower, upper, timeout, stop, progress)
    verdict, place, point = _decided(problem, net._device)
    seconds = problem.clock.elapsed
    if place is None:
        return OverflowResult(verdict, None, None, point, net.arithmetic, seconds)
    return OverflowResult(verdict, str(place), place.layer, point, net.arithmetic, seconds)


def sample_points(lower: Floats, upper: Floats, count: int) -> Floats:
    """The two extreme corners, then random points of which many lie on faces and corners."""
    shares = np.clip(np.random.default_rng(0).uniform(-0.75, 1.75, (count, len(lower))), 0, 1)
    return np.vstack([lower, upper, np.clip(lower * (1 - shares) + upper * shares, lower, upper)])


def seen_overflow(device: FixedDevice, points: Floats) -> tuple[Place, Floats] | None:
    """A constant that does not fit its type overflows on every input."""
    constants = [(place, points[0]) for place in device.overflowing_constants()]
    return constants[0] if constants else device.first_overflow(points)


def _decided(problem: Problem, device: FixedDevice) -> Finding:
    lower, upper = problem.lower, problem.upper
    codes = input_codes(device, lower, upper)
    points = sample_points(lower, upper, _SAMPLES) if codes is None else codes * device.input.step
    if found := seen_overflow(device, np.clip(points, lower, upper)):
        return "violated", *found
    if codes is not None:
        return "holds", None, None
    for guarded, graph in device.guarded():
        if graph.output is graph.input:  # Rounding keeps order, so the two corners have settled this.
            continue
        part = replace(problem, network=Network._from_graph(graph))
        limits = np.full(graph.output.size, guarded.low), np.full(graph.output.size, guarded.high)
        bound = prove_range(part, part.bounder(Forward(graph, CPU)), within=limits)
        if bound.verdict != "holds":
            extremes = np.vstack(
                [bound.argmin[[bound.attained_lower.argmin()]], bound.argmax[[bound.attained_upper.argmax()]]]
            )
            found = device.first_overflow(np.clip(_around(extremes, device.input.step), lower, upper))
            return ("violated", *found) if found else ("undecided", guarded.place, None)
    return "holds", None, None


def _around(points: Floats, step: float) -> Floats:
    """The search follows the graph's middle values, and the device's own rounding may favour a neighbour."""
    moves = np.random.default_rng(0).integers(-3, 4, (_SAMPLES, *points.shape)) * step
    return np.vstack([points, (points + moves).reshape(-1, points.shape[1])])
