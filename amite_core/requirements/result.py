"""What ``verify`` returns."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .. import text
from ..checks import Floats

REMEDIES = {
    "timeout": "The time ran out: raise the timeout, narrow the box, or leave the requirement more margin.",
    "interrupted": "It was interrupted: run it for longer.",
    "stalled": "Rounding, a function's domain or the memory limit stopped further progress. The requirement may be "
    "met with no margin at all: loosen it a little, or narrow the box.",
}
_MOST_SHOWN = 64


@dataclass(frozen=True, eq=False)
class Verification:
    # "holds", "violated" or "undecided".
    verdict: str
    # If violated, an input that certainly violates the requirement, and the outputs there.
    counterexample: Floats | None
    outputs: Floats | None
    # Whether that input also violates it, with a margin, when the network is run in float32.
    in_float32: bool
    # Why the search ended: "done", "timeout", "interrupted" or "stalled".
    status: str
    boxes: int
    seconds: float
    # Whose arithmetic the verdict covers: "real" numbers, or a device's.
    arithmetic: str
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {each.name: np.asarray(getattr(self, each.name)).tolist() for each in fields(self)}

    def to_competition(self) -> str:
        """The result file of VNN-COMP."""
        if self.counterexample is None or self.outputs is None:
            return (
                "unsat\n"
                if self.verdict == "holds"
                else "timeout\n"
                if self.status == "timeout"
                else "unknown\n"
            )
        pairs = [
            f"({letter}_{index} {np.format_float_positional(value, trim='0')})"
            for letter, values in (("X", self.counterexample), ("Y", self.outputs))
            for index, value in enumerate(values)
        ]
        return "sat\n(" + "\n ".join(pairs) + ")\n"

    def __str__(self) -> str:
        lines = [
            f"{self.verdict.capitalize()} after {self.boxes:,} box{'' if self.boxes == 1 else 'es'} "
            f"in {self.seconds:.2g} s, for {self.arithmetic} arithmetic."
        ]
        if self.counterexample is not None and self.outputs is not None:
            lines += [
                f"Counterexample: {_listed(self.counterexample)}",
                f"Outputs there: {_listed(self.outputs)}",
            ]
            if self.arithmetic == "real" and not self.in_float32:
                lines.append("It fails so narrowly that a run in float32 may not show it.")
        if self.verdict == "undecided":
            lines.append(REMEDIES.get(self.status, REMEDIES["stalled"]))
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        return text.preformatted(str(self))


def _listed(values: Floats) -> str:
    rest = f" … ({len(values):,} in all: see --json or --result)" * (len(values) > _MOST_SHOWN)
    return " ".join(map(repr, values[:_MOST_SHOWN].tolist())) + rest
