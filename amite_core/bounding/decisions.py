"""Deciding whether any input of a box meets one of several sets of inequalities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arithmetic.backend import CPU, Backend
from ..checks import Floats
from .problem import Problem
from .search.goals import Limits
from .search.sides import Sides
from .walks.forward import Forward


@dataclass(frozen=True)
class Decision:
    verdict: str
    counterexample: Floats | None
    status: str
    boxes: int
    notes: tuple[str, ...]


def decide(
    problem: Problem,
    clauses: Sequence[Sequence[int]],
    strict: Sequence[bool],
    confirm: Callable[[Floats, int], Floats | None],
    backend: Backend = CPU,
) -> Decision:
    """A clause is met where all the outputs that it lists are above zero, or at zero if they are not ``strict``.

    It "holds" that no clause is ever met, or this is "violated". ``confirm(point, clause)`` is asked about points
    that meet a clause in floating point, and gives an input that certainly does, or None.
    """
    outputs = problem.network.outputs
    sides = Sides(
        [[outputs + row for row in clause] for clause in clauses],
        closed=[outputs + row for row in range(outputs) if not strict[row]],
    )
    goal = Limits(np.zeros(len(sides)), confirm)
    bounder = problem.bounder(Forward(problem.network._graph, backend, fold=True), pooled=True)
    search, status = problem.search(bounder, sides, goal)
    return Decision(
        goal.verdict(search.ceilings), goal.counterexample, status, search.boxes, problem.notes(search)
    )
