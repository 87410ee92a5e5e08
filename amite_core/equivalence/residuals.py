"""From one output's residuals to a finding: choose the model of the noise, and say where the deviation is largest."""

import math
from typing import NamedTuple

import numpy as np

from ..checks import Floats
from . import evidence, in_step
from .arrangement import Arrangement
from .drift_tests import possible_drift
from .spectrum import independence
from .stimuli import Indices, cell_means

# Dependence is allowed for on slight suspicion, which costs little, and reported only when it is plain.
_SUSPECTED = 0.06
_PLAIN = 1e-3
# For the error of an estimated covariance.
_HOLDING_MARGIN = 1.5


class Finding(NamedTuple):
    p_value: float = 1.0
    rms_residual: float = 0.0
    rms_lower: float = 0.0
    rms_upper: float = 0.0
    largest_row: int = 0
    largest_deviation: float = 0.0
    time_dependent: bool = False
    # The limits crossed, so the noise is not as assumed. The interval is then the widest that they suggest.
    contradictory: bool = False
    # The mean stands out from the noise, but the log does not rule out a drift that would move it.
    doubtful_offset: bool = False
    # Some of the evidence was set aside, as hum in step with the passes could give it.
    doubtful_pattern: bool = False


def examine(residuals: Floats, rows: Arrangement, alpha: float, independent: bool, seed: int) -> Finding:
    """The interval on the RMS of the deviation fails with probability ``alpha``. ``largest_row`` is of ``rows.x``."""
    size = float(np.abs(residuals).max())
    if size == 0:
        return Finding()
    r = residuals / size
    steady = 1.0 if independent else independence(r)
    if not independent and rows.times[-1] >= len(r):
        steady = min(steady, independence(evidence.with_gaps(r, rows)))
    drift = 0.0 if independent else possible_drift(r)
    if steady > _SUSPECTED:
        found = evidence.if_independent(r, rows, alpha, drift)
    else:
        found = evidence.if_dependent(r, rows, alpha, np.random.default_rng(seed))
    humming = not independent and in_step.may_hold_hum(r, rows)
    p_value, lower, upper = in_step.despite_hum(found, r, rows, alpha) if humming else found
    if not independent:
        upper += _HOLDING_MARGIN * rows.hidden_by_holding(r)
    if crossed := bool(lower > upper):
        lower, upper = 0.0, max(lower, evidence.sum_upper(r**2, alpha / 2))
    row, largest = _largest(rows.x, r[rows.order], rows.levels)
    rms = (size * math.sqrt(total / len(r)) for total in (r @ r, lower, upper))
    doubtful = bool(drift > 0 and abs(r.mean()) > 3 * r.std() / math.sqrt(len(r)))
    set_aside = found.p_value <= alpha and (p_value > alpha or lower < found.lower)
    return Finding._make((p_value, *rms, row, size * largest, steady < _PLAIN, crossed, doubtful, set_aside))


def _largest(x: Floats, r: Floats, levels: list[Indices]) -> tuple[int, float]:
    """The central row and the mean residual of the cell, of any size, that stands highest above the noise."""
    noise = math.sqrt(np.mean(np.diff(r) ** 2) / 2)
    candidates = []
    for edges in levels:
        means = cell_means(r, edges)
        heights = np.abs(means) - noise * np.sqrt(2 * math.log(10 * len(r)) / np.diff(edges))
        best = int(heights.argmax())
        candidates.append((heights[best], int(edges[best]), int(edges[best + 1]), float(means[best])))
    _, start, end, mean = max(candidates)
    offsets = x[start:end] - x[start:end].mean(axis=0)
    offsets /= np.maximum(np.abs(offsets).max(axis=0), np.finfo(np.float64).tiny)
    return start + int(np.linalg.norm(offsets, axis=1).argmin()), mean
