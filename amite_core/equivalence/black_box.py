"""The output range of a network known only through noisy measurements (the paper's conclusion)."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .. import checks, text
from ..bounding.api import bound_range
from ..checks import Floats
from ..errors import InputError, TooLargeError
from ..expansions.activation import Activation
from ..expansions.activations import get_activation
from ..networks.network import Network
from .check import measured_pairs
from .coverage import coverage, in_box

MIN_SAMPLES = 100
MAX_WEIGHTS = 20_000
_MAX_FITTED = 5_000
_LEAST_EXCEPTED = 1e-3
_EXTRAPOLATION_MARGIN = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class RangeEstimate:
    """A confidence statement, and no proof.

    With probability ``confidence``, the device's outputs lie in [lower, upper] on all but at most a share
    ``excepted`` of the inputs. This assumes independent stimuli, drawn as the inputs of interest are, and
    independent noise with median zero at each input. The limits are the replica's proved range ± ``allowance``.
    """

    lower: Floats
    upper: Floats
    allowance: Floats
    confidence: float
    excepted: float
    replica: Network
    notes: tuple[str, ...]

    def __str__(self) -> str:
        rows = [
            (output, text.rounded_down(low, 4), text.rounded_up(high, 4), f"{allowance:.3g}")
            for output, (low, high, allowance) in enumerate(
                zip(self.lower, self.upper, self.allowance, strict=True)
            )
        ]
        claim = (
            f"An estimate, not a proof: with {100 * self.confidence:.10g}% confidence, "
            f"it holds on all but {self.excepted:.2%} of inputs drawn as the stimuli were."
        )
        return "\n".join([text.table(("output", "lower", "upper", "allowance"), rows), claim, *self.notes])

    __repr__ = __str__


def estimate_range(
    x: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    hidden: Sequence[int],
    activation: str | Activation = "tanh",
    confidence: float = 0.95,
    seed: int = 0,
    device: str = "cpu",
) -> RangeEstimate:
    """Replicate a network with these ``hidden`` widths, bound the replica over the box, and allow for its error."""
    inputs, outputs = (_columns(name, values) for name, values in (("x", x), ("y", y)))
    points, responses = measured_pairs(x, y, inputs, outputs, MIN_SAMPLES)
    low, high = checks.box(lower, upper, inputs)
    function, seed = get_activation(activation), checks.whole_number("seed", seed)
    widths = [checks.whole_number("each hidden width", width, 1) for width in np.ravel(hidden).tolist()]
    weights = sum(a * b for a, b in itertools.pairwise([inputs, *widths, outputs]))
    if weights > MAX_WEIGHTS:
        raise TooLargeError(
            f"the replica has {weights:,} weights; use hidden widths that give at most {MAX_WEIGHTS:,}"
        )
    if not 0.5 <= checks.finite_number("confidence", confidence) < 1:
        raise InputError(f"confidence must be at least 0.5 and below 1 (95% is 0.95), not {confidence!r}")
    covered = coverage(points, low, high, seed)
    if covered.uncovered:
        raise InputError(covered.notes()[0])
    rng, inside = np.random.default_rng(seed), in_box(points, low, high)
    # Repeats of one stimulus are not independent draws, so they stay together and count once.
    stimulus = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    candidates = rng.permutation(np.unique(stimulus[inside]))
    if len(candidates) < MIN_SAMPLES:
        raise InputError(f"the box holds {len(candidates)} distinct stimuli; measure at least {MIN_SAMPLES}")
    held_out = candidates[min(2 * len(candidates) // 3, _MAX_FITTED) :]
    fitted = rng.permutation(np.flatnonzero(~np.isin(stimulus, held_out)))[:_MAX_FITTED]
    from .deep_replica import fit_replica

    replica = fit_replica(points[fitted], responses[fitted], widths, function, rng, device)
    replicated = replica(points[inside])
    worst = np.zeros((stimulus.max() + 1, outputs))
    np.maximum.at(worst, stimulus[inside], np.abs(responses[inside] - replicated))
    allowance, excepted = _allowance(worst[held_out], confidence)
    bound = bound_range(replica, low, high)
    # Extremes tend to lie in corners that no stimulus reached, where the held-out pairs say nothing of the error.
    extrapolated = np.maximum(
        replicated.min(axis=0) - bound.attained_lower, bound.attained_upper - replicated.max(axis=0)
    )
    allowance = allowance + _EXTRAPOLATION_MARGIN * np.maximum(extrapolated, 0)
    notes = (
        ()
        if bound.converged
        else ("The replica's bound stopped at its time limit, so the range is wider than need be.",)
    )
    return RangeEstimate(
        bound.lower - allowance, bound.upper + allowance, allowance, confidence, excepted, replica, notes
    )


def _columns(name: str, values: ArrayLike) -> int:
    shape = checks.real_array(name, values).shape
    return max(shape[1], 1) if len(shape) > 1 else 1


def _allowance(residuals: Floats, confidence: float) -> tuple[Floats, float]:
    """An order statistic of |residual|, and the share of inputs on which the replica's error may exceed it.

    Wilks's tolerance limit bounds the chance that |residual| exceeds it. Wherever the replica's error does, the
    residual does too at least half the time, which doubles the share. The outputs split the risk.
    """
    rows, outputs = residuals.shape
    rank = max(1, math.floor(rows * _LEAST_EXCEPTED / 2))
    beyond = special.betaincinv(rank, rows - rank + 1, 1 - (1 - confidence) / outputs)
    return np.sort(np.abs(residuals), axis=0)[-rank], min(1.0, 2 * outputs * float(beyond))
