"""Test measured input/output pairs against the design."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Floats
from ..errors import InputError, TooLargeError
from ..networks.loading import as_network
from ..networks.network import Network
from . import bench, hints
from .arrangement import Arrangement
from .coverage import coverage, format_point, in_box
from .residuals import examine
from .result import EquivalenceResult, Tested
from .verdicts import judge

MIN_SAMPLES = 10
MAX_PAPER_SAMPLES = 20_000
_AUDITED_ROWS = 64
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
    lag: int = 0,
    input_noise: ArrayLike = 0.0,
    output_step: ArrayLike = 0.0,
    independent: bool = False,
) -> EquivalenceResult:
    """Does the device that answered ``x`` with ``y``, in this order and through noise, implement ``net``?

    Without a ``tolerance``, any real deviation is "different" and nothing is "equivalent". With one (an RMS, for
    all outputs or for each), the verdict says on which side of it the deviation is shown to be. With a box
    ``lower``, ``upper``, "equivalent" also needs the stimuli to cover it, and only those inside it count.

    The answer to a row's input is logged ``lag`` rows later. ``input_noise`` is the standard deviation of the
    logged inputs' error, and ``output_step`` the step of the outputs' converter. Coloured noise, hum and drift are
    allowed for, unless the noise is declared ``independent``. ``method="paper"`` is the paper's η test.
    """
    net = as_network(net)
    method = checks.choice("method", method, ("residual", "paper"))
    if method == "paper":  # It compares weights, and runs no device.
        net = net._without_rounding()
    if not 0 < checks.finite_number("false_alarm_rate", false_alarm_rate) < 0.5:
        raise InputError(f"false_alarm_rate must be between 0 and 0.5 (1% is 0.01), not {false_alarm_rate!r}")
    points, responses = measured_pairs(x, y, net.inputs, net.outputs, MIN_SAMPLES)
    lag = bench.checked_lag(lag, len(points) - MIN_SAMPLES)
    if (lower is None) != (upper is None):
        raise InputError("a box needs both lower and upper; give both or neither")
    test = _Test(
        net,
        method,
        float(false_alarm_rate),
        None if tolerance is None else checks.sizes("tolerance", tolerance, net.outputs, "outputs"),
        None if lower is None or upper is None else checks.box(lower, upper, net.inputs),
        checks.sizes("input_noise", input_noise, net.inputs, "inputs", or_zero=True),
        checks.sizes("output_step", output_step, net.outputs, "outputs", or_zero=True),
        bool(independent),
        checks.whole_number("seed", seed),
    )
    stated = tolerance is not None or test.input_noise.any() or test.output_step.any()
    if method == "paper" and (stated or false_alarm_rate != 0.01):
        raise InputError(
            "the paper's method has no tolerance, false-alarm rate or bench errors; use the default method"
        )
    log = _Log(points, responses, _expected(net, points, responses))
    result = test.run(log.aligned(lag))
    if result.verdict != "equivalent":
        result = _with_hints(result, test, log, lag)
    whose = [] if net.arithmetic == "real" else [f"The design was run in {net.arithmetic} arithmetic."]
    return replace(result, arithmetic=net.arithmetic, notes=(*result.notes, *whose, *net._notes))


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


def _expected(net: Network, x: Floats, y: Floats) -> Floats:
    with np.errstate(all="ignore"):
        expected = net(x)
        finite = np.isfinite(y - expected).all(axis=1)
    if not finite.all():
        raise InputError(
            f"the network's output overflows or is undefined at {format_point(x[finite.argmin()])}; "
            "check the inputs' units and columns"
        )
    if net._audit is not None:
        net._audit(x[:: -(-len(x) // _AUDITED_ROWS)])
    return expected


@dataclass(frozen=True)
class _Log:
    x: Floats
    y: Floats
    expected: Floats

    def aligned(self, lag: int) -> "_Log":
        return _Log(*bench.aligned(self.x, self.y, lag), bench.aligned(self.expected, self.y, lag)[0])


@dataclass(frozen=True)
class _Test:
    net: Network
    method: str
    alpha: float
    tolerance: Floats | None
    box: tuple[Floats, Floats] | None
    input_noise: Floats
    output_step: Floats
    independent: bool
    seed: int

    def run(self, log: _Log) -> EquivalenceResult:
        everywhere = np.ones(len(log.x), dtype=bool)
        if self.box is None:
            return self._on_rows(log, everywhere)
        # Stimuli elsewhere would dilute a deviation inside the box.
        covered, inside = coverage(log.x, *self.box, self.seed), in_box(log.x, *self.box)
        scant = inside.sum() < MIN_SAMPLES
        result = self._on_rows(log, everywhere if scant else inside)
        notes = [*result.notes, *covered.notes()]
        if scant:
            notes.append(
                f"Fewer than {MIN_SAMPLES} stimuli lie inside the box, so all were used. Measure more inside it."
            )
        elif covered.outside:
            notes.append("Only the stimuli inside the box were tested.")
        if (covered.uncovered or scant) and result.verdict == "equivalent":
            result = replace(result, verdict="inconclusive")
        return replace(result, uncovered=covered.uncovered, notes=tuple(notes))

    def _on_rows(self, log: _Log, chosen: np.ndarray) -> EquivalenceResult:
        x, y, expected = log.x[chosen], log.y[chosen], log.expected[chosen]
        tested = Tested(np.flatnonzero(chosen), x, y - expected)
        if self.method == "paper":
            return replace(_paper_test(self.net, x, y, self.seed), _tested=tested)
        rows, findings = Arrangement(self.net, x, tested.times), []
        for r, designed in zip(tested.residuals.T, expected.T, strict=True):
            exact = np.abs(r).max() <= _FLOAT64_ROUNDING * np.abs(designed).max()
            finding = examine(r, rows, self.alpha / self.net.outputs, self.independent or exact, self.seed)
            findings.append(finding._replace(p_value=1.0, rms_lower=0.0) if exact else finding)
        allowance = bench.allowance(self.net, x, self.input_noise, self.output_step, self.seed)
        return replace(judge(findings, rows, self.alpha, self.tolerance, allowance), _tested=tested)


def _with_hints(result: EquivalenceResult, test: _Test, log: _Log, lag: int) -> EquivalenceResult:
    """A device is not called different for what a lag of its log explains."""
    different = result.verdict == "different"
    if (likely := hints.likely_lag(log.expected, log.y, lag)) and len(log.x) - abs(
        likely.rows
    ) >= MIN_SAMPLES:
        if different and test.run(log.aligned(likely.rows)).verdict != "different":
            notes = (
                likely.note(),
                "As the rows stand they differ from the design, but with that lag they do not.",
            )
            return replace(result, verdict="inconclusive", suggested_lag=likely.rows, notes=notes)
        if likely.remaining < 0.5:
            return replace(result, suggested_lag=likely.rows, notes=(*result.notes, likely.note()))
    log = log.aligned(lag)
    found = hints.unit_notes(test.net, log.x, log.y, log.expected)
    if different and not found and not test.input_noise.any():
        found = hints.input_noise_notes(test.net, log.x, log.y - log.expected)
    return replace(result, notes=(*result.notes, *found))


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
