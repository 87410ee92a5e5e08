"""From a search to a RangeBound, with its attained values checked against its proof."""

import numpy as np
from flint import arb

from ..arithmetic.formulas import BALL_BITS, precision
from ..checks import Floats
from ..errors import ContradictionError
from ..networks.network import Network
from .problem import Problem
from .result import RangeBound
from .search.bisection import Search
from .search.examination import Bounder
from .search.goals import Limits, Tightness
from .search.sides import Sides
from .walks.points import certain_outputs


@np.errstate(all="ignore")
def prove_range(
    problem: Problem,
    bounder: Bounder,
    tightness: Tightness | None = None,
    within: tuple[Floats, Floats] | None = None,
    method: str = "auto",
) -> RangeBound:
    network, tightness, limits = problem.network, tightness or Tightness(0.01, 1e-9), None
    if within is not None:
        ends = np.concatenate([-within[0], within[1]])
        limits = Limits(
            ends, lambda point, side: point if _ball(network, point, side) > float(ends[side]) else None
        )
    search, status = problem.search(bounder, Sides.of_range(network.outputs), limits or tightness)
    peaks = _trusted_peaks(network, search, tightness)
    converged = bool(tightness.met(search.ceilings, peaks).all())
    times, counts, ceilings, reached = (np.array(column) for column in zip(*search.history, strict=True))
    names = ("lower", "upper", "attained_lower", "attained_upper")
    argmin, argmax = search.witnesses.points.reshape(2, network.outputs, -1)
    return RangeBound(
        *_ends(search.ceilings),
        *_ends(peaks),
        argmin=argmin,
        argmax=argmax,
        converged=converged,
        verdict=limits.verdict(search.ceilings) if limits else None,
        counterexample=limits.counterexample if limits else None,
        status="stalled" if status == "done" and not limits and not converged else status,
        method=method,
        boxes=search.boxes,
        seconds=problem.clock.elapsed,
        history={"seconds": times, "boxes": counts}
        | dict(zip(names, (*_ends(ceilings), *_ends(reached)), strict=True)),
        arithmetic=network.arithmetic,
        notes=problem.notes(search),
    )


def _trusted_peaks(network: Network, search: Search, tightness: Tightness) -> Floats:
    """The peaks are float64 evaluations. Those that pass the proof, or that convergence rests on, are checked."""
    peaks, points, ceilings = search.witnesses.peaks.copy(), search.witnesses.points, search.ceilings
    doubtful, real = peaks > ceilings, network.arithmetic == "real"
    if real and tightness.met(ceilings, peaks).all():
        low, high = search.bounder.intervals(points, points)
        doubtful |= ~tightness.met(ceilings, np.diagonal(np.hstack([-high, low])))
    for side in np.flatnonzero(doubtful).tolist():
        ball = _ball(network, points[side], side)
        # A design beside a device rounds in float64 too. But a ball that holds many runs would excuse any of them.
        if real or ball.rad() < float(peaks[side] - ceilings[side]):
            with precision(BALL_BITS):
                peaks[side] = np.fmax(float(ball.lower()), -np.inf)
    for side in np.flatnonzero(peaks > ceilings).tolist():
        output, sign = side % network.outputs, 1 if side >= network.outputs else -1
        raise ContradictionError(
            f"output {output} is {sign * peaks[side]} at the input {points[side].tolist()}, past its proved end "
            f"of {sign * ceilings[side]}; an assumption in docs/proofs.md is broken or this is a fault, so please report it"
        )
    return peaks


def _ball(network: Network, point: Floats, side: int) -> arb:
    with precision(BALL_BITS):
        value = certain_outputs(network, point)[side % network.outputs]
        return value if side >= network.outputs else -value


def _ends(sides: Floats) -> tuple[Floats, Floats]:
    outputs = sides.shape[-1] // 2
    return 0.0 - sides[..., :outputs], sides[..., outputs:]
