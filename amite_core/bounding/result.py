"""What ``bound_range`` and ``bound_difference`` return."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import text
from ..checks import Floats

REMEDIES = {
    "timeout": "The time ran out: raise the timeout, narrow the box, or loosen rtol or the limits.",
    "interrupted": "It was interrupted: run it for longer.",
    "undivided": "The box was not divided: turn bisection on.",
    "stalled": "Rounding, a function's domain or the memory limit stopped further progress: loosen rtol, atol "
    "or the limits, or narrow the box.",
}
_DEVICE_STALLED = (
    "It covers the device's worst rounding, which runs seldom reach, so splitting gains no more."
)
_REPORTED = (
    *("lower", "upper", "attained_lower", "attained_upper", "argmin", "argmax", "converged"),
    *("verdict", "counterexample", "status", "method", "boxes", "seconds", "arithmetic", "notes"),
)


@dataclass(frozen=True, eq=False)
class RangeBound:
    """``lower`` and ``upper`` are proved, per output, however the search ended."""

    lower: Floats
    upper: Floats
    # Reached, in float64, at the inputs argmin and argmax, which are (outputs, inputs).
    attained_lower: Floats
    attained_upper: Floats
    argmin: Floats
    argmax: Floats
    # Whether width ≤ (1 + rtol) · attained width + atol, on every output.
    converged: bool
    # Given limits: "holds", "violated" (at the input ``counterexample``) or "undecided".
    verdict: str | None
    counterexample: Floats | None
    # Why the search ended: "done", "timeout", "interrupted", "undivided" or "stalled".
    status: str
    method: str
    boxes: int
    seconds: float
    # Snapshots of seconds, boxes, and (snapshots, outputs) arrays for the four ends.
    history: dict[str, np.ndarray] = field(repr=False)
    # Whose arithmetic the proof covers: "real" numbers, or a device's.
    arithmetic: str = "real"
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {name: np.asarray(getattr(self, name)).tolist() for name in _REPORTED}

    def __str__(self) -> str:
        rows = []
        for index, (low, high) in enumerate(zip(self.lower, self.upper, strict=True)):
            # Enough digits to tell the two ends apart.
            with np.errstate(all="ignore"):
                needed = np.log10(max(abs(low), abs(high)) / (high - low)) + 5
            digits = int(np.clip(np.nan_to_num(needed), 7, 17))
            reached = (f"{end[index]:.{digits}g}" for end in (self.attained_lower, self.attained_upper))
            rows.append((index, text.rounded_down(low, digits), text.rounded_up(high, digits), *reached))
        header = ("output", "proved lower", "proved upper", "attained lower", "attained upper")
        outcome = self.verdict or ("converged" if self.converged else "not converged")
        lines = [
            text.table(header, rows),
            f"{outcome.capitalize()} after {self.boxes:,} box{'' if self.boxes == 1 else 'es'} in {self.seconds:.2g} s, "
            f"for {self.arithmetic} arithmetic.",
        ]
        if self.counterexample is not None:
            lines.append("Counterexample: " + " ".join(map(repr, self.counterexample.tolist())))
        if self.status in REMEDIES:
            on_device = (
                self.status == "stalled" and self.arithmetic != "real" and np.isfinite(self.upper).all()
            )
            lines.append(
                f"The bound is proved all the same. {_DEVICE_STALLED if on_device else REMEDIES[self.status]}"
            )
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        return text.preformatted(str(self))

    def plot(self, output: int = 0) -> Any:
        """The proved and attained ends of one output as the search went on, as a matplotlib figure."""
        from ..plotting import new_figure

        figure, axes = new_figure(figsize=(6.4, 3.6))
        boxes = np.maximum(self.history["boxes"], 1)
        for prefix, label in (("", "proved"), ("attained_", "attained")):
            low, high = (self.history[prefix + end][:, output] for end in ("lower", "upper"))
            (line,) = axes.plot(boxes, low, ".-", drawstyle="steps-post", label=label)
            axes.plot(boxes, high, ".-", drawstyle="steps-post", color=line.get_color())
        axes.set(
            xscale="log",
            xlabel="boxes bounded",
            ylabel=f"output {output}",
            title="The true range lies between",
        )
        axes.legend()
        return figure
