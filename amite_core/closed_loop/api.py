"""Deciding a closed loop's requirements."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arithmetic.intervals import require_gradual_underflow
from ..bounding.clock import Clock
from .monitor import Failure
from .result import Reachability
from .search import Search
from .sweep import Loop
from .system import System, read_system

TIMEOUT = 60
_AUDITED_POINTS = 32
_FINDINGS = {
    "violated": "'{}' fails",
    "unproved": "the enclosure is too wide to show '{}'",
    "wide": "the enclosure grows too wide to go on",
    "blow-up": "the enclosure blows up",
    "undefined": "{} may be undefined",
    "overflow": "the device may overflow at {}",
}
_NO_SPLITTING_HELPS = {
    "unproved": "Its margin is within the errors of the proof or the device: loosen the requirement a little.",
    "wide": "The loop magnifies the errors of the proof or the device too much: take fewer steps.",
    "blow-up": "The solution escapes to infinity, meets a singularity or is too stiff: check the equations, "
    "or take fewer steps.",
    "undefined": "Keep divisors away from zero and functions within their domains: change the box or the formula.",
    "overflow": "Give the device a wider type, or scale the controller's inputs.",
}


def reach(
    problem: str | os.PathLike[str] | Mapping[str, Any],
    timeout: float | None = TIMEOUT,
    *,
    outputs: Any = None,
    arithmetic: str | None = None,
    stop: Callable[[], bool] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Reachability:
    """Decide whether every trajectory of a plant under its controller meets the requirements.

    ``problem`` is a YAML file (docs/closed_loop.md), or the same as a dictionary, whose controller may be any
    network. ``outputs`` and ``arithmetic`` are those of ``load_network`` and ``with_arithmetic``, for the
    controller. At the timeout, or once ``stop()`` is true, the ranges so far are returned: they are proved too.
    ``progress`` is now and then given a line that says how far the search has come.
    """
    system = read_system(problem, outputs, arithmetic)
    clock = Clock.checked(timeout, stop)
    require_gradual_underflow()

    def report() -> None:
        if progress:
            progress(
                f"{clock.elapsed:.0f} s, {search.boxes:,} boxes; {_share(search)} of the initial box is proved"
            )

    with np.errstate(all="ignore"):
        search = Search(Loop(system, clock.expired))
        search.run(report)
    status = "done" if search.verdict != "undecided" else (search.point is None and clock.ending) or "stalled"
    simulations = [search.simulation]
    if search.point is not None:
        simulations.append(search.simulate(search.point[None]))
    inputs = np.vstack([each for simulation in simulations for each in simulation.inputs])
    if system.controller._audit is not None and len(inputs):
        system.controller._audit(inputs[:: 1 + len(inputs) // _AUDITED_POINTS])
    notes = list(system.controller._notes)
    if search.loss:
        notes.append(f"The later ranges are infinite: {_finding(system, search.loss)}.")
    return Reachability(
        verdict=search.verdict,
        states=system.states,
        parameters=system.parameters,
        times=np.array([float(system.period * step) for step in range(system.steps + 1)]),
        lower=search.ranges.lower[::2],
        upper=search.ranges.upper[::2],
        tube_lower=search.ranges.lower[1::2],
        tube_upper=search.ranges.upper[1::2],
        counterexample=search.point if search.verdict == "violated" else None,
        failure_time=float(search.failure.time * system.period) if search.failure else None,
        reason=_reason(system, search, status),
        status=status,
        boxes=search.boxes,
        seconds=clock.elapsed,
        arithmetic=system.controller.arithmetic,
        notes=tuple(notes),
        _system=system,
        _simulations=tuple(simulations),
    )


def _reason(system: System, search: Search, status: str) -> str:
    failure = search.failure
    if failure and search.point is not None:
        pairs = zip(system.states + system.parameters, search.point.tolist(), strict=True)
        origin = f"From {', '.join(f'{name} = {value!r}' for name, value in pairs)}"
        if search.verdict == "violated":
            return f"{origin}: {_finding(system, failure)}."
        return f"{origin} alone: {_finding(system, failure)}. {_NO_SPLITTING_HELPS[failure.cause]}"
    if search.verdict == "holds":
        return ""
    found = f"On a piece of the initial box, {_finding(system, failure)}. " if failure else ""
    if failure and (status == "stalled" or failure.cause in ("undefined", "overflow")):
        return found + _NO_SPLITTING_HELPS.get(failure.cause, _NO_SPLITTING_HELPS["unproved"])
    ending = "It was interrupted" if status == "interrupted" else "The time ran out"
    return (
        f"{found}{ending} with {_share(search)} of the box proved: raise the timeout, narrow the initial box, "
        "or loosen the requirements."
    )


def _finding(system: System, failure: Failure) -> str:
    finding = _FINDINGS[failure.cause].format(failure.subject)
    return f"at t = {float(failure.time * system.period):.9g}, {finding}"


def _share(search: Search) -> str:
    return f"{int(100 * search.proved_share)}%"
