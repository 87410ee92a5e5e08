"""Whether a network meets a requirement, typed as text or read from a VNN-LIB file."""

import os
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..arithmetic.backend import get_backend
from ..bounding.clock import Clock
from ..bounding.problem import within_limits
from ..errors import InputError
from ..networks.loading import as_network
from .cases import Case, cases_of
from .conditions import AllOf, Condition, Inequality, compare, negated
from .expressions import parse_condition
from .names import Names
from .result import Verification
from .terms import in_order
from .turns import Turns
from .vnnlib import read_vnnlib

_FILE_NAME = re.compile(r"\.(vnnlib|gz|smt2|txt)\Z", re.IGNORECASE)
_SECONDS_FOR_ASSUMPTIONS = 0.5
_VACUOUS = (
    "It holds vacuously, for any network: no input meets the conditions under which it could fail. "
    "Check the bounds and the assumptions."
)
_NO_OUTPUTS = "The failure does not depend on the network's outputs. Check that the requirement is complete."


@np.errstate(all="ignore")
def verify(
    net: Any,
    requirement: str | os.PathLike[str],
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    timeout: float | None = 60,
    device: str = "cpu",
    stop: Callable[[], bool] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Verification:
    """Decide a requirement for every input in a box. ``net`` is a Network, a torch module or an ONNX path.

    Text such as "y0 - y1 >= 0.5 or x0 < 0" says what must hold for lower ≤ x ≤ upper. A VNN-LIB file says what
    must never happen, and has its own boxes, which ``lower`` and ``upper`` narrow. At the timeout, or once
    ``stop()`` is true, the verdict is "undecided". ``progress`` is now and then given a line about the search.
    """
    network = within_limits(as_network(net))
    clock, backend = Clock.checked(timeout, stop), get_backend(device)
    names = Names(network.inputs, network.outputs)
    failure = AllOf((_failure(requirement, names), *_bounds(lower, upper, names)))
    cases = cases_of(failure, names.inputs)
    turns = Turns(network, names, backend, progress)
    verdict = turns.decide(cases, clock)
    notes = [*network._notes, *turns.notes]
    if verdict == "holds" and _is_vacuous(cases, turns, clock):
        notes.append(_VACUOUS)
    if verdict == "violated" and all(_is_assumption(row, names) for case in cases for row in case.rows):
        notes.append(_NO_OUTPUTS)
    point = turns.counterexample
    return Verification(
        verdict=verdict,
        counterexample=point,
        outputs=None if point is None else network._evaluate(point[None])[0],
        in_float32=turns.in_float32,
        status=turns.status,
        boxes=turns.boxes,
        seconds=clock.elapsed,
        arithmetic=network.arithmetic,
        notes=tuple(dict.fromkeys(notes)),
    )


def _failure(requirement: object, names: Names) -> Condition:
    if not isinstance(requirement, str | os.PathLike):
        raise InputError(
            f'the requirement must be text such as "y0 >= 0", or a VNN-LIB file, not {type(requirement).__name__}'
        )
    # Unlike Path.is_file, this takes text that is too long for a path.
    if not isinstance(requirement, str) or _FILE_NAME.search(requirement) or os.path.isfile(requirement):  # noqa: PTH113
        return read_vnnlib(requirement, names)
    return negated(parse_condition(requirement, names))


def _bounds(lower: ArrayLike | None, upper: ArrayLike | None, names: Names) -> list[Condition]:
    if lower is None and upper is None:
        return []
    if lower is None or upper is None:
        raise InputError("give both lower and upper, or neither")
    return [
        compare(variable, sign, Fraction(end))
        for sign, ends in zip((">=", "<="), checks.box(lower, upper, len(names.inputs)), strict=True)
        for variable, end in zip(names.inputs, ends.tolist(), strict=True)
    ]


def _is_assumption(row: Inequality, names: Names) -> bool:
    return set(in_order([row.margin])).isdisjoint(names.outputs)


def _is_vacuous(cases: list[Case], turns: Turns, clock: Clock) -> bool:
    """Whether the inequalities on the inputs alone are soon shown to rule out every clause."""
    assumed = [
        Case(
            case.box,
            [tuple(row for row in clause if _is_assumption(row, turns.names)) for clause in case.clauses],
        )
        for case in cases
    ]
    if not all(clause for case in assumed for clause in case.clauses):
        return False
    again = Turns(turns.network, turns.names, turns.backend, None)
    return again.decide(assumed, clock.part(_SECONDS_FOR_ASSUMPTIONS)) == "holds"
