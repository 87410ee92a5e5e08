"""A failure as the search takes it: boxes of inputs, each with clauses of which any one is enough."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..bounding.problem import MAX_OUTPUTS
from ..errors import TooLargeError
from .boxes import Box, Corners, is_bound
from .conditions import AllOf, AnyOf, Condition, Inequality
from .terms import Term, constant, value_of

# From multiplying two disjunctions. A plain list of clauses is held by its size alone.
MAX_CLAUSES = 4096
# The inequalities of all clauses, counted each time that they appear; and the inputs of all boxes.
MAX_SIZE = 1_000_000
# Of one box, the clauses times the longest of them, which the search holds for each of its pieces.
MAX_TABLE = 50_000

# Met where all its inequalities are.
Clause = tuple[Inequality, ...]


@dataclass(frozen=True)
class Case:
    box: Corners
    clauses: Sequence[Clause]

    @property
    def rows(self) -> list[Inequality]:
        return list(dict.fromkeys(row for clause in self.clauses for row in clause))


def cases_of(failure: Condition, inputs: Sequence[Term]) -> list[Case]:
    """Bounds on single inputs become the boxes. An empty box is left out."""
    places = {variable: index for index, variable in enumerate(inputs)}
    bounds: list[Inequality] = []
    others: list[Condition] = []
    # The bounds that all clauses share are most of a large file, so they are not multiplied out.
    for part in _conjuncts(failure):
        if isinstance(part, Inequality) and is_bound(part, places):
            bounds.append(part)
        else:
            others.append(part)
    shared = Box(places, {}).narrowed(bounds)
    groups: dict[frozenset[Inequality], dict[Clause, None]] = {}
    for clause in _clauses(AllOf(tuple(others))):
        own = frozenset(each for each in clause if is_bound(each, places))
        rows = tuple(dict.fromkeys(each for each in clause if each not in own))
        groups.setdefault(own, {})[rows or (Inequality(constant(1), True),)] = None
    _limit("inputs in all its boxes", len(groups) * len(inputs), MAX_SIZE)
    boxes = ((shared.narrowed(own), list(clauses)) for own, clauses in groups.items())
    cases = [Case(box.corners(), clauses) for box, clauses in boxes if not box.is_empty()]
    for case in cases:
        _limit("different inequalities on one box", len(case.rows), MAX_OUTPUTS)
        _limit("inequalities on one box", len(case.clauses) * max(map(len, case.clauses)), MAX_TABLE)
    return cases


def _conjuncts(condition: Condition) -> Iterator[Condition]:
    if isinstance(condition, AllOf) or (isinstance(condition, AnyOf) and len(condition.parts) == 1):
        for part in condition.parts:
            yield from _conjuncts(part)
    else:
        yield condition


def _clauses(condition: Condition) -> list[Clause]:
    """The disjunctive normal form, whose size is checked before it is made."""
    if isinstance(condition, Inequality):
        if (value := value_of(condition.margin)) is None:
            return [(condition,)]
        return [()] if value > 0 or (value == 0 and not condition.strict) else []
    if isinstance(condition, AnyOf):
        clauses, size = [], 0
        for choices in map(_clauses, condition.parts):
            clauses += choices
            _limit("inequalities", size := size + _size(choices), MAX_SIZE)
        return clauses
    common: list[Inequality] = []
    clauses = [()]
    for choices in map(_clauses, condition.parts):
        if len(choices) == 1:
            common += choices[0]
        else:
            clauses = _product(clauses, choices)
    return _product(clauses, [tuple(common)])


def _product(first: list[Clause], second: list[Clause]) -> list[Clause]:
    _limit("ways to fail", len(first) * len(second), max(MAX_CLAUSES, len(first), len(second)))
    _limit("inequalities", _size(first) * len(second) + _size(second) * len(first), MAX_SIZE)
    return [left + right for left in first for right in second]


def _size(clauses: list[Clause]) -> int:
    """An empty clause counts too, or a list of them could grow without limit."""
    return sum(max(len(clause), 1) for clause in clauses)


def _limit(what: str, count: int, most: int) -> None:
    if count > most:
        raise TooLargeError(
            f"multiplied out, the requirement has more than {most:,} {what}; verify it in several parts"
        )
