"""Checking a requirement on enclosures: at one instant, and at every time of a step."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..arithmetic.backend import CPU
from ..arithmetic.intervals import Interval
from ..bounding.models.taylor_model import TaylorModel
from ..bounding.walks.forward import OutOfTime, Record
from .flow import Step
from .requirement import Requirement

_MOST_HALVINGS = 10
# Time is halved only while it adds this share to a margin's width. After that the box is better split.
_WORTH_HALVING = 0.15


@dataclass(frozen=True)
class Failure:
    """Why a box was not proved."""

    # "violated", "unproved", "wide", "blow-up", "undefined" or, in a device, "overflow".
    cause: str
    # In periods.
    time: Fraction
    # The requirement, or the function that may be undefined.
    subject: str = ""


# By row of the batch.
Failures = dict[int, Failure]


def failures(rows: np.ndarray, failure: Failure, record: Record | None = None) -> Failures:
    """Of the rows marked true. Where the record has a function that may be undefined, the first such is the cause."""
    found = dict.fromkeys(np.flatnonzero(rows).tolist(), failure)
    for node, leaves in reversed(record.undefined.items() if record else {}.items()):
        name = getattr(node, "label", "") or node.activation.name
        cause = "undefined" if node.activation.shape.limits is None else "overflow"
        found |= failures(rows & leaves[:, 0], Failure(cause, failure.time, name))
    return found


def at_instant(requirement: Requirement, time: Fraction, vector: TaylorModel) -> tuple[Failures, Interval]:
    """The failures, and the margins."""
    margins = _margins(requirement, vector, record := Record())
    unproved = failures(~(margins.lower > 0), Failure("unproved", time, requirement.text), record)
    return unproved | failures(margins.upper < 0, Failure("violated", time, requirement.text)), margins


def over_step(
    requirement: Requirement, time: Fraction, step: Step, rows: np.ndarray, expired: Callable[[], bool]
) -> Failures:
    """For the rows marked true, of a step that starts at this time. Sampling instants are left to ``at_instant``."""
    first, last = max(requirement.start, time), min(requirement.end, time + Fraction(step.length))
    if first > last or (first == last and first.denominator == 1):
        return {}
    found: Failures = {}

    def look(instant: Fraction, rows: np.ndarray) -> Interval:
        failed, margins = at_instant(requirement, instant, step.during(instant - time, instant - time, rows))
        found.update((int(rows[index]), failure) for index, failure in failed.items())
        return margins

    def cover(start: Fraction, end: Fraction, rows: np.ndarray, halvings: int) -> None:
        if not len(rows := rows[~np.isin(rows, list(found))]):
            return
        if expired():
            raise OutOfTime
        span = _margins(requirement, step.during(start - time, end - time, rows))
        if not (doubtful := ~(span.lower > 0)).any():
            return
        # What fails at an instant is not worth halving, and only an instant can show a violation.
        rows, span, middle = rows[doubtful], span[doubtful], (start + end) / 2
        instant = look(middle, rows)
        spent = span.upper - span.lower <= (1 + _WORTH_HALVING) * (instant.upper - instant.lower)
        for row in rows[spent | (halvings == 0)].tolist():
            found.setdefault(row, Failure("unproved", middle, requirement.text))
        cover(start, middle, rows, halvings - 1)
        cover(middle, end, rows, halvings - 1)

    rows = np.flatnonzero(rows & ~(requirement.least(requirement.forward.intervals(step.hull).lower) > 0))
    cover(first, last, rows, _MOST_HALVINGS)
    for instant in {requirement.start, requirement.end} & {first, last}:
        if instant.denominator > 1 and (unproved := [row for row in found if found[row].cause != "violated"]):
            look(instant, np.array(unproved))
    return found


def _margins(requirement: Requirement, vector: TaylorModel, record: Record | None = None) -> Interval:
    each = requirement.forward.models(vector, 0, record=record).bounds
    return Interval(CPU.xp, requirement.least(each.lower), requirement.least(each.upper))
