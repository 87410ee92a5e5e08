"""From each output's finding to one verdict, with notes that say why and what would settle it."""

from collections.abc import Sequence

import numpy as np

from .. import text
from ..checks import Floats
from .arrangement import Arrangement
from .residuals import Finding
from .result import EquivalenceResult

_PLAN = "each stimulus at least twice and in random order (amite stimuli writes such a plan)"
_IF_INDEPENDENT = "If the noise is known to be independent, say so with independent=True (--independent)."


def judge(
    findings: Sequence[Finding], rows: Arrangement, alpha: float, tolerance: Floats | None, allowance: Floats
) -> EquivalenceResult:
    """``allowance`` is the RMS error that the bench may add to each output, which widens its interval."""
    fields = map(np.array, zip(*findings, strict=True))
    p_values, rms, low, high, places, largest, timed, crossed, doubtful, in_step = fields
    p_value = min(1.0, len(findings) * float(p_values.min()))
    low, high = np.maximum(low - allowance, 0.0), high + allowance
    real = p_values * len(findings) <= alpha
    shown = real & ~crossed & ((low > 0) | (allowance == 0))
    if shown.any():
        notes = ["The deviation is more than noise explains."]
    elif (real & ~crossed).any():
        notes = ["The residuals have a pattern, but the stated input noise or converter step could cause it."]
    elif (real | in_step).any():
        notes = []
    elif doubtful.any():
        notes = [f"The residuals of output {np.argmax(doubtful)} have an offset, but drift could cause it."]
    else:
        notes = ["No deviation stands out from the noise."]

    verdict = "inconclusive"
    if tolerance is None:
        verdict = "different" if shown.any() else verdict
        enough = text.rounded_up(np.nextafter(high.max(), np.inf), 3) if high.any() else "0"
        notes.append(
            f"Give a tolerance to judge its size: these measurements show an RMS of at most {enough}."
        )
    elif (low > tolerance).any():
        verdict, output = "different", int(np.argmax(low / tolerance))
        notes = [f"The RMS deviation of output {output} is above the tolerance, {tolerance[output]:g}."]
    elif (high >= tolerance).any():
        output = int(np.argmax(high / tolerance))
        limit = tolerance[output]
        notes.append(
            f"The RMS deviation of output {output} may be on either side of the tolerance, {limit:g}."
        )
        if allowance[output] >= limit:
            notes.append(
                f"The stated bench errors alone may add {allowance[output]:.3g}; measure more finely."
            )
        elif not (timed | doubtful | in_step)[output]:
            notes.append(_remedy(noisy=rms[output] >= limit, repeated=rows.repeats.min() > 1))
    elif not crossed.any():
        verdict = "equivalent"
        notes.append("Over these stimuli, the RMS deviation is below the tolerance.")

    if crossed.any():
        notes.append(
            f"The limits on output {np.argmax(crossed)} contradict each other, so its noise is not as assumed. "
            f"Measure again, with {_PLAN}."
        )
    if timed.any():
        notes.append(
            f"The residuals of output {np.argmax(timed)} depend on time, and the test allowed for that."
        )
    if in_step.any() and verdict == "inconclusive":
        notes.append(
            f"The residuals of output {np.argmax(in_step)} repeat with the passes, but hum in step with them could "
            f"cause that. Measure again, with {_PLAN}. {_IF_INDEPENDENT}"
        )
    elif (timed | doubtful).any() and verdict == "inconclusive":
        notes.append(
            "Drift cannot be told from an offset, nor from a deviation along slowly changing inputs. "
            f"Let the bench settle, zero the sensor, and measure for longer, with {_PLAN}. {_IF_INDEPENDENT}"
        )
    return EquivalenceResult(
        *(verdict, "residual", len(rows.x), tuple(notes), p_value, alpha, tolerance),
        *(rms, low, high, largest, rows.x[places]),
        time_dependent=bool(timed.any()),
    )


def _remedy(*, noisy: bool, repeated: bool) -> str:
    if noisy and not repeated:
        return f"Lower the noise, or measure {_PLAN}: only repeats tell noise from a deviation that varies quickly."
    return "Measure more samples, also near the largest deviation: the interval narrows as they grow."
