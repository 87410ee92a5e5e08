"""The outcome of an equivalence test."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from .. import checks, text
from ..checks import Floats
from ..errors import InputError
from .coverage import format_point
from .stimuli import Indices


class Tested(NamedTuple):
    """The rows that were tested: their places in the log, their inputs, and measured − designed."""

    times: Indices
    x: Floats
    residuals: Floats


@dataclass(frozen=True, eq=False, repr=False)
class EquivalenceResult:
    """``verdict`` is "different", "equivalent" or "inconclusive"; ``notes`` say why, and what would settle it.

    Arrays have one row per output. With probability 1 − ``false_alarm_rate``, the RMS deviation over the stimuli
    lies between ``rms_lower`` and ``rms_upper`` on every output. The paper's method gives only ``eta``.
    ``time_dependent`` says that the residuals plainly depend on time, and ``suggested_lag`` that a lag fits better.
    """

    verdict: str
    method: str
    samples: int
    notes: tuple[str, ...]
    p_value: float | None = None
    false_alarm_rate: float | None = None
    tolerance: Floats | None = None
    rms_residual: Floats | None = None
    rms_lower: Floats | None = None
    rms_upper: Floats | None = None
    largest_deviation: Floats | None = None
    largest_at: Floats | None = None
    uncovered: float | None = None
    eta: float | None = None
    time_dependent: bool | None = None
    suggested_lag: int | None = None
    arithmetic: str = "real"
    _tested: Tested | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain Python values."""
        values = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "_tested"}
        values["notes"] = list(self.notes)
        return {name: value.tolist() if hasattr(value, "tolist") else value for name, value in values.items()}

    def plot(self, output: int | None = None) -> Any:
        """One output's residuals against time and against the inputs, as a matplotlib figure.

        By default, the output that is furthest from its design, in tolerances if there are any.
        """
        from .figures import residual_panels

        if self._tested is None:
            raise InputError("this result holds no residuals; plot one that check_equivalence returned")
        times, x, residuals = self._tested
        if output is None:
            sizes = (
                abs(residuals).mean(axis=0)
                if self.rms_lower is None or not self.rms_lower.any()
                else self.rms_lower
            )
            output = int((sizes if self.tolerance is None else sizes / self.tolerance).argmax())
        elif checks.whole_number("output", output) >= residuals.shape[1]:
            raise InputError(f"output counts from 0, so it must be below {residuals.shape[1]}, not {output}")
        tolerance = None if self.tolerance is None else float(self.tolerance[output])
        return residual_panels(times, x, residuals[:, output], tolerance, f"Output {output}; {self.verdict}")

    def __str__(self) -> str:
        values = self.to_dict()
        evidence = f"p = {self.p_value:.2g}" if self.eta is None else f"eta = {self.eta:.3g}"
        lines = [f"{self.verdict} ({evidence}, {self.samples:,} samples)"]
        if self.false_alarm_rate is not None:
            names = ("rms_residual", "rms_lower", "rms_upper", "largest_deviation", "largest_at")
            interval = f"RMS deviation ({100 * (1 - self.false_alarm_rate):.10g}% confidence)"
            rows = [
                (
                    output,
                    f"{rms:.3g}",
                    f"{text.rounded_down(low, 3)} to {text.rounded_up(high, 3)}",
                    f"{largest:+.3g}",
                    format_point(point),
                )
                for output, (rms, low, high, largest, point) in enumerate(
                    zip(*map(values.get, names), strict=True)
                )
            ]
            lines += ["", text.table(("output", "RMS residual", interval, "largest", "near input"), rows), ""]
        return "\n".join([*lines, *self.notes])

    __repr__ = __str__
