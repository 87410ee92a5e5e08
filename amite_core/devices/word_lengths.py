"""The shortest fixed-point words that provably keep a network within a tolerance.

The error that each rounding causes halves with every bit, so measuring each once says where a bit does most good.
That guess is then mended by proofs: bits are added until one succeeds, and taken away while one still does.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..bounding.api import bound_difference
from ..bounding.difference import Difference
from ..bounding.problem import Problem
from ..bounding.result import RangeBound
from ..bounding.search.enumeration import input_codes
from ..bounding.walks.points import at_points
from ..checks import Floats
from ..networks.evaluation import linearised
from ..networks.formats.fixed import FixedDevice
from ..networks.formats.fixed_types import MAX_WIDTH, ROUNDINGS, mode_name
from ..networks.loading import as_network
from ..networks.network import Network
from .overflow import check_overflow, sample_points, seen_overflow
from .result import WordLengths
from .words import Knob, Words

_SAMPLES = 1024
_QUICK_SAMPLES = 128
_PROBED_WEIGHTS = 50_000
_PROBED_BITS = 14
_SPARE_BITS = 8
# A proof is given this share of the time, and no more than this long, unless that is too short for a few boxes.
_SHARE_OF_TIME = 0.1
_LONGEST_PROOF = 60.0
_FEWEST_BOXES = 2


@np.errstate(all="ignore")
def find_word_lengths(
    net: Any,
    lower: ArrayLike,
    upper: ArrayLike,
    tolerance: ArrayLike,
    *,
    rounding: str = "AP_TRN",
    timeout: float | None = 10,
    stop: Callable[[], bool] | None = None,
    progress: Callable[[str], None] | None = None,
) -> WordLengths:
    """A fixed-point type for the input and each layer, with no overflow and |net − device| ≤ tolerance on the box.

    At the timeout, or once ``stop()`` is true, the shortest words proved so far are returned.
    """
    problem = Problem.checked(as_network(net)._without_rounding(), lower, upper, timeout, stop, progress)
    limit = checks.sizes("tolerance", tolerance, problem.network.outputs, "outputs")
    mode = checks.choice("rounding mode", mode_name(str(rounding)), ROUNDINGS)
    return _Search(problem, limit).run(mode)


class _Search:
    """Errors are in units of the tolerance."""

    def __init__(self, problem: Problem, tolerance: Floats) -> None:
        self._problem, self._tolerance, self._net = problem, tolerance, problem.network
        self._box = problem.lower, problem.upper
        self._samples = sample_points(*self._box, _SAMPLES)
        self._probes = _steepest(self._net, self._samples, tolerance)
        self._failures = 0
        self._allowance = min(_SHARE_OF_TIME * problem.clock.seconds, _LONGEST_PROOF)
        self._unit_errors: dict[Knob, float] = {}

    def run(self, rounding: str) -> WordLengths:
        widest = Words.widest(self._net._operators, self._samples, rounding)
        # What each rounding costs is measured where nothing overflows.
        roomy = widest.turned(widest.knobs("integer"), _SPARE_BITS)
        if (least := self._floor(self._device(roomy))) > 0.5 and roomy.tables:
            widest, roomy = (each.turned(each.knobs("range"), 1) for each in (widest, roomy))
            least = self._floor(self._device(roomy))
        if not np.isfinite(least):
            return self._failure(f"Even words of {MAX_WIDTH} bits may overflow; narrow the box.")
        if least >= 1:
            return self._failure(
                f"Even the widest words and tables leave {least:.3g} times the tolerance; raise it, or narrow the box."
            )
        for knob in roomy.knobs("fraction", "index"):
            if self._problem.clock.expired():
                break
            probed = roomy.with_bits({knob: _PROBED_BITS - min(roomy.bits[Knob("integer", knob.layer)], 0)})
            self._unit_errors[knob] = (
                max(self._floor(self._device(probed)) - least, 0.0) * 2.0 ** probed.bits[knob]
            )
        words = self._lengthened(widest.with_bits(dict.fromkeys(self._unit_errors, 0)), 1 - least)
        while not self._problem.clock.expired():
            found = self._attempt(words)
            if isinstance(found, RangeBound):
                return self._shortened(words, found)
            if (longer := self._mended(words, found)) == words:
                return self._failure(
                    "Not even the widest words were proved; raise the tolerance, or narrow the box."
                )
            words = longer
        return self._failure(
            "No words were proved in time; raise the timeout or the tolerance, or narrow the box."
        )

    def _mended(self, words: Words, fault: Knob | float) -> Words:
        if isinstance(fault, Knob):
            return words.turned([fault], 1)
        longer = self._lengthened(words, self._estimate(words) / min(max(fault, 1.02), 1024))
        # No bit makes up for a table that ends too soon, as it may do where no probe has looked.
        self._failures += 1
        return longer.turned(longer.knobs("range"), 1) if self._failures > 1 or longer == words else longer

    def _lengthened(self, words: Words, target: float) -> Words:
        """Bit by bit, where each does most good, until the estimate is down to the target."""
        while self._estimate(words) > target:
            if not (room := [knob for knob in self._unit_errors if words.bits[knob] < words.limits(knob)[1]]):
                break
            knob = max(room, key=lambda knob: self._share(words, knob))
            words = words.with_bits({knob: words.bits[knob] + 1})
        return words

    def _shortened(self, words: Words, proof: RangeBound) -> WordLengths:
        open_knobs = list(words.bits)
        while open_knobs and not self._problem.clock.expired():
            knob = min(open_knobs, key=lambda knob: self._share(words, knob))
            shorter = words.turned([knob], -1)
            if shorter != words and str(shorter) == str(words):
                words = shorter
            elif shorter != words and isinstance(found := self._attempt(shorter), RangeBound):
                words, proof = shorter, found
            elif not self._problem.clock.expired():
                open_knobs.remove(knob)
        return WordLengths.of(words, self._device(words), proof, not open_knobs, self._seconds())

    def _attempt(self, words: Words) -> RangeBound | Knob | float:
        """A proof, or the integer bits that may be too few, or else the error that could be proved."""
        device = self._device(words)
        assert isinstance(device._device, FixedDevice)
        if self._problem.progress:
            self._problem.progress(f"{self._seconds():.0f} s; trying {words}")
        limits: dict[str, Any] = {"timeout": self._allowance, "stop": self._problem.clock.expired}
        if (seen := seen_overflow(device._device, self._samples[:_QUICK_SAMPLES])) is not None:
            return Knob("integer", seen[0].layer)
        # Running every input may beat any bound on rounding, but shows nothing about overflow.
        few = input_codes(device._device, *self._box) is not None
        if not few and 1 < (floor := self._floor(device)) < np.inf:
            return floor
        bound = bound_difference(self._net, device, *self._box, tolerance=self._tolerance, **limits)
        if bound.status == "timeout" and bound.boxes < _FEWEST_BOXES:
            self._allowance *= 2
        error = self._relative(bound.lower, bound.upper)
        if few or not np.isfinite(error):
            overflow = check_overflow(device, *self._box, **limits)
            if overflow.verdict != "holds":
                return Knob("integer", overflow.layer)
        return bound if bound.verdict == "holds" else error if np.isfinite(error) else 2.0

    def _floor(self, device: Network) -> float:
        """What is proved at a few single points. No search of the box can do better."""
        bounds = at_points(Difference(self._net, device)._graph, self._probes)
        return self._relative(bounds.lower, bounds.upper)

    def _relative(self, lower: Floats, upper: Floats) -> float:
        return float((np.maximum(-lower, upper) / self._tolerance).max())

    def _share(self, words: Words, knob: Knob) -> float:
        return self._unit_errors.get(knob, 0.0) * 2.0 ** -words.bits[knob]

    def _estimate(self, words: Words) -> float:
        return sum(self._share(words, knob) for knob in self._unit_errors)

    def _device(self, words: Words) -> Network:
        return self._net.with_arithmetic(str(words))

    def _seconds(self) -> float:
        return self._problem.clock.elapsed

    def _failure(self, reason: str) -> WordLengths:
        return WordLengths("undecided", self._seconds(), notes=(reason,))


def _steepest(net: Network, points: Floats, tolerance: Floats) -> Floats:
    """A few of the points: where a network is steep, its rounding errors are likely to be the largest too."""
    count = int(np.clip(_PROBED_WEIGHTS // max(net._graph.weight_count, 1), 2, 12))
    outputs, gradient = linearised(net._graph, points)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], outputs.shape)
    return points[np.argsort(-np.abs(gradient(signs / tolerance)).sum(axis=1))[:count]]
