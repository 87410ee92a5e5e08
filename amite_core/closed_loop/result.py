"""What ``reach`` returns."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .. import text
from ..checks import Floats
from .simulation import Simulation
from .system import System


@dataclass(frozen=True, eq=False)
class Reachability:
    """The ranges are proved however the search ended. They are infinite from where the proof got no further."""

    # "holds", "violated" or "undecided".
    verdict: str
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    # The sampling instants, and the states' ranges at them: (steps + 1, states).
    times: Floats
    lower: Floats
    upper: Floats
    # The ranges throughout each period: (steps, states).
    tube_lower: Floats
    tube_upper: Floats
    # The initial states, then the parameters, of a trajectory that certainly violates a requirement.
    counterexample: Floats | None
    # When it does so or, if undecided, when the proof last failed; and the same in words, with what to try.
    failure_time: float | None
    reason: str
    # Why the search ended: "done", "timeout", "interrupted" or "stalled".
    status: str
    boxes: int
    seconds: float
    # Whose arithmetic the proof covers for the controller: "real" numbers, or a device's.
    arithmetic: str
    notes: tuple[str, ...]
    _system: System = field(repr=False)
    # Of sampled initial states, and then of the one that ``reason`` names, if any.
    _simulations: tuple[Simulation, ...] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        names = (each.name for each in fields(self) if not each.name.startswith("_"))
        return {name: np.asarray(getattr(self, name)).tolist() for name in names}

    def __str__(self) -> str:
        # The table stops where the ranges do.
        last = max(0, int(np.isfinite(self.upper - self.lower).all(axis=1).sum()) - 1)
        lowest = np.vstack([self.lower[: last + 1], self.tube_lower[:last]]).min(axis=0)
        highest = np.vstack([self.upper[: last + 1], self.tube_upper[:last]]).max(axis=0)
        columns = (
            self.states,
            *(map(text.rounded_down, lowest), map(text.rounded_up, highest)),
            *(map(text.rounded_down, self.lower[last]), map(text.rounded_up, self.upper[last])),
        )
        end = f"t = {self.times[last]:.9g}"
        header = ("state", f"lower until {end}", "upper", f"lower at {end}", "upper")
        outcome = (
            f"{self.verdict.capitalize()} after {self.boxes:,} box{'' if self.boxes == 1 else 'es'} "
            f"in {self.seconds:.2g} s, for {self.arithmetic} arithmetic."
        )
        lines = text.table(header, zip(*columns, strict=True)), outcome, self.reason, *self.notes
        return "\n".join(filter(None, lines))

    def _repr_html_(self) -> str:
        return text.preformatted(str(self))

    def plot(self, *states: str) -> Any:
        """The tube, simulated trajectories and required sets against time, for these states or for all."""
        from .figures import against_time

        return against_time(self._drawing(), states)

    def plot_plane(self, across: str, up: str) -> Any:
        """The same in the plane of two states."""
        from .figures import in_plane

        return in_plane(self._drawing(), across, up)

    def _drawing(self) -> Any:
        from .figures import Drawing

        return Drawing(
            self._system,
            self._simulations,
            self.verdict,
            self.lower,
            self.upper,
            self.tube_lower,
            self.tube_upper,
        )
