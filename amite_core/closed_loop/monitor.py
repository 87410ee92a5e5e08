"""Checking a requirement on enclosures: at one instant, and at every time of a step."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..bounding.models.taylor_model import TaylorModel
from ..bounding.walks.forward import Record
from .flow import Step
from .requirement import Requirement

_MOST_HALVINGS = 8


@dataclass(frozen=True)
class Failure:
    """Why a box was not proved. The cause is "violated", "unproved", "wide", "blow-up" or "undefined"."""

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
        found |= failures(rows & leaves[:, 0], Failure("undefined", failure.time, name))
    return found


def at_instant(requirement: Requirement, time: Fraction, vector: TaylorModel) -> Failures:
    margins = requirement.forward.models(vector, 0, record=(record := Record())).bounds
    proved, violated = requirement.least(margins.lower) > 0, requirement.least(margins.upper) < 0
    unproved = failures(~proved, Failure("unproved", time, requirement.text), record)
    return unproved | failures(violated, Failure("violated", time, requirement.text))


def over_step(requirement: Requirement, time: Fraction, step: Step, rows: np.ndarray) -> Failures:
    """For the rows marked true, of a step that starts at this time. Sampling instants are left to ``at_instant``."""
    first, last = max(requirement.start, time), min(requirement.end, time + Fraction(step.length))
    if first > last or (first == last and first.denominator == 1):
        return {}
    found: Failures = {}

    def look(instant: Fraction, rows: list[int]) -> None:
        if rows:
            failed = at_instant(requirement, instant, step.during(instant - time, instant - time, rows))
            found.update((rows[index], failure) for index, failure in failed.items())

    def cover(start: Fraction, end: Fraction, rows: list[int], halvings: int) -> None:
        if rows := [row for row in rows if row not in found]:
            margins = requirement.forward.models(step.during(start - time, end - time, rows), 0).bounds
            rows = np.compress(~(requirement.least(margins.lower) > 0), rows).tolist()
            # What fails at an instant is not worth halving, and only an instant can show a violation.
            look(middle := (start + end) / 2, rows)
            if halvings:
                cover(start, middle, rows, halvings - 1)
                cover(middle, end, rows, halvings - 1)
            else:
                found.update(
                    (row, found.get(row, Failure("unproved", middle, requirement.text))) for row in rows
                )

    quickly = requirement.least(requirement.forward.intervals(step.hull).lower) > 0
    doubtful = np.flatnonzero(rows & ~quickly).tolist()
    for instant in {requirement.start, requirement.end} & {first, last}:
        if instant.denominator > 1:
            look(instant, [row for row in doubtful if row not in found])
    cover(first, last, doubtful, _MOST_HALVINGS)
    return found
