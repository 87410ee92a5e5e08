"""Test measured input/output pairs against the design."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, text
from ..checks import Floats
from ..errors import InputError, TooLargeError
from ..networks.loading import as_network
from ..networks.network import Network
from .coverage import coverage, in_box
from .residuals import examine
from .result import EquivalenceResult
from .stimuli import neighbour_order

MIN_SAMPLES = 10
MAX_PAPER_SAMPLES = 20_000
# Two float64 evaluations of one network differ by about this much, relative to its output.
_FLOAT64_ROUNDING = 1e-13


def check_equivalence(
    net: Any,
    x: ArrayLike,
    y: ArrayLike,
    *,
    method: str = "residual",
    false_alarm_rate: float = 0.01,
    tolerance: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    seed: int = 0,
) -> EquivalenceResult:
    """Does the device that answered ``x`` with ``y``, through independent noise of mean zero, implement ``net``?

    Without a ``tolerance``, any real deviation is "different" and nothing is "equivalent". With one (an RMS, for
    all outputs or for each), the verdict says on which side of it the deviation is shown to be. With a box
    ``lower``, ``upper``, "equivalent" also needs the stimuli to cover it, and only those inside it count. ``method="paper"`` is the paper's η test.
    """
    net = as_network(net)
    method = checks.choice("method", method, ("residual", "paper"))
    if not 0 < checks.finite_number("false_alarm_rate", false_alarm_rate) < 0.5:
        raise InputError(f"false_alarm_rate must be between 0 and 0.5 (1% is 0.01), not {false_alarm_rate!r}")
    seed = checks.whole_number("seed", seed)
    points, responses = measured_pairs(x, y, net.inputs, net.outputs, MIN_SAMPLES)
    if (lower is None) != (upper is None):
        raise InputError("a box needs both lower and upper; give both or neither")
    box = None if lower is None or upper is None else checks.box(lower, upper, net.inputs)
    covered = None if box is None else coverage(points, *box, seed)
    scant = False
    if box is not None:  # Stimuli elsewhere would dilute a deviation inside the box.
        inside = in_box(points, *box)
        scant = bool(inside.sum() < MIN_SAMPLES)
        points, responses = (points, responses) if scant else (points[inside], responses[inside])
    if method == "residual":
        limits = None if tolerance is None else _tolerances(tolerance, net.outputs)
        result = _residual_test(net, points, responses, float(false_alarm_rate), limits)
    elif tolerance is not None or false_alarm_rate != 0.01:
        raise InputError("the paper's method has no tolerance or false-alarm rate; use the default method")
    else:
        result = _paper_test(net, points, responses, seed)
    if covered is None:
        return result
    verdict = (
        "inconclusive" if (covered.uncovered or scant) and result.verdict == "equivalent" else result.verdict
    )
    notes = [*result.notes, *covered.notes()]
    if scant:
        notes.append(
            f"Fewer than {MIN_SAMPLES} stimuli lie inside the box, so all were used. Measure more inside it."
        )
    elif covered.outside:
        notes.append("Only the stimuli inside the box were tested.")
    return replace(result, verdict=verdict, uncovered=covered.uncovered, notes=tuple(notes))


def measured_pairs(
    x: ArrayLike, y: ArrayLike, inputs: int, outputs: int, fewest: int
) -> tuple[Floats, Floats]:
    points = checks.samples("x", checks.finite_array("x", x), inputs)
    responses = checks.samples("y", checks.finite_array("y", y), outputs)
    if len(points) != len(responses):
        raise InputError(
            f"x has {len(points):,} rows but y has {len(responses):,}; give one response per input"
        )
    if len(points) < fewest:
        raise InputError(f"{len(points)} samples are too few; measure at least {fewest}")
    return points, responses


def _tolerances(tolerance: ArrayLike, outputs: int) -> Floats:
    values = checks.finite_array("tolerance", tolerance).ravel()
    if values.size not in (1, outputs) or (values <= 0).any():
        raise InputError(f"tolerance must be one number above zero, or one for each of the {outputs} outputs")
    return np.broadcast_to(values, outputs).copy()


def _residual_test(
    net: Network, x: Floats, y: Floats, alpha: float, tolerance: Floats | None
) -> EquivalenceResult:
    order, repeats = neighbour_order(x)
    x = x[order]
    with np.errstate(over="ignore", invalid="ignore"):
        expected = net(x)
        residuals = y[order] - expected
    if not np.isfinite(residuals).all():
        raise InputError("the network's output overflows on these inputs; check their units and columns")
    rounding = _FLOAT64_ROUNDING * np.abs(expected).max(axis=0)
    exact = np.abs(residuals).max(axis=0) <= rounding
    findings = examine(net, x, residuals, repeats, alpha / net.outputs)
    p_values, rms, low, high, rows, largest = map(np.array, zip(*findings, strict=True))
    p_values[exact], low[exact] = 1.0, 0.0
    p_value = min(1.0, net.outputs * float(p_values.min()))
    verdict, notes = _verdict(p_value <= alpha, rms, low, high, tolerance, repeated=bool(repeats.min() > 1))
    return EquivalenceResult(
        verdict, "residual", len(x), tuple(notes), p_value, alpha, tolerance, rms, low, high, largest, x[rows]
    )


def _verdict(
    real: bool, rms: Floats, low: Floats, high: Floats, tolerance: Floats | None, *, repeated: bool
) -> tuple[str, list[str]]:
    found = (
        "The deviation is more than noise explains." if real else "No deviation stands out from the noise."
    )
    if tolerance is None:
        enough = text.rounded_up(np.nextafter(high.max(), np.inf), 3) if high.any() else "0"
        advice = f"Give a tolerance to judge its size: these measurements show an RMS of at most {enough}."
        return "different" if real else "inconclusive", [found, advice]
    if (low > tolerance).any():
        output = int(np.argmax(low / tolerance))
        return "different", [
            f"The RMS deviation of output {output} is above the tolerance, {tolerance[output]:g}."
        ]
    if (high < tolerance).all():
        return "equivalent", [found, "Over these stimuli, the RMS deviation is below the tolerance."]
    output = int(np.argmax(high / tolerance))
    if rms[output] >= tolerance[output] and not repeated:
        remedy = (
            "Measure every stimulus at least twice, or lower the noise: "
            "only repeats tell noise from a deviation that varies quickly."
        )
    else:
        remedy = "Measure more samples, also near the largest deviation: the interval narrows as they grow."
    unsettled = (
        f"The RMS deviation of output {output} may be on either side of the tolerance, {tolerance[output]:g}."
    )
    return "inconclusive", [found, unsettled, remedy]


def _paper_test(net: Network, x: Floats, y: Floats, seed: int) -> EquivalenceResult:
    from ..polynomials.psi import as_shallow

    activation, design = as_shallow(net)
    if len(x) > MAX_PAPER_SAMPLES:
        raise TooLargeError(
            f"the paper's method fits one sample at a time and takes at most {MAX_PAPER_SAMPLES:,}, "
            f"not {len(x):,}; use the default method"
        )
    from .paper import Protocol, eta

    protocol = Protocol()
    order = np.random.default_rng(seed).permutation(len(x))
    distance = float(eta(activation, design, x[None, order], y[None, order], protocol)[0])
    if np.isinf(distance):
        verdict, note = (
            "inconclusive",
            "The replication diverged; use the default method, or scale the data to about 1.",
        )
    else:
        verdict = "different" if distance > protocol.threshold else "equivalent"
        note = f"The threshold on eta is {protocol.threshold:g}. The paper's test does not control its error rates."
    return EquivalenceResult(verdict, "paper", len(x), (note,), eta=distance)
