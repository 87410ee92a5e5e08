"""The cases of a requirement take turns at the search, so that a hard box cannot hide another's counterexample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arithmetic.backend import Backend
from ..bounding.clock import Clock
from ..bounding.decisions import Decision, decide
from ..bounding.problem import Problem
from ..checks import Floats
from ..networks.network import Network
from .cases import Case
from .counterexamples import Confirmer
from .margins import Margins
from .names import Names

# A search starts afresh at each turn, so the first turn is short and the next ones grow quickly.
_FIRST_TURN_SECONDS, _GROWTH = (0.25, 2.0), 8
# Among thousands of cases, an equal share would let none of them finish.
_SHORTEST_TURN = 0.05


@dataclass
class Turns:
    network: Network
    names: Names
    backend: Backend
    progress: Callable[[str], None] | None
    # What the turns so far have found.
    status: str = "done"
    boxes: int = 0
    notes: list[str] = field(default_factory=list)
    counterexample: Floats | None = None
    in_float32: bool = False

    def decide(self, cases: Sequence[Case], clock: Clock) -> str:
        """The verdict on them all."""
        waiting, stalled = list(cases), False
        turn = float(np.clip(clock.left / (5 * len(cases) or 1), *_FIRST_TURN_SECONDS))
        while waiting:
            this_round, waiting = waiting, []
            for place, case in enumerate(this_round):
                left = len(this_round) - place
                share = max(clock.left / left, _SHORTEST_TURN)
                # A case takes its whole share if it is alone, or if no time would remain for a longer turn.
                is_last = (left == 1 and not waiting) or share < 4 * turn
                decision = self._search(case, clock.part(share if is_last else turn))
                if decision.verdict == "violated":
                    return "violated"
                if decision.verdict == "undecided" and decision.status in ("timeout", "interrupted"):
                    waiting.append(case)
                else:
                    stalled |= decision.verdict == "undecided"
                if (waiting or left > 1) and clock.expired():
                    self.status = clock.ending
                    return "undecided"
            turn *= _GROWTH
        self.status = "stalled" if stalled else "done"
        return "undecided" if stalled else "holds"

    def _search(self, case: Case, clock: Clock) -> Decision:
        rows = {row: index for index, row in enumerate(case.rows)}
        clauses = [[rows[row] for row in clause] for clause in case.clauses]
        margins = Margins(self.network, list(rows), self.names)
        confirm = Confirmer(margins, case.box, clauses)
        problem = Problem(margins, case.box.lower, case.box.upper, clock, self.progress)
        decision = decide(problem, clauses, [row.strict for row in rows], confirm, self.backend)
        self.boxes += decision.boxes
        self.notes += decision.notes
        if decision.counterexample is not None:
            self.counterexample, self.in_float32 = decision.counterexample, confirm.in_float32
        return decision
