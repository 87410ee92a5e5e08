"""Allowing for hum that keeps step with passes over the stimuli, and so is itself a function of the stimulus.

Its shape owes nothing to the inputs, so among the stimuli's means it points in a random direction. A deviation must
fit a smooth basis more closely than such a direction does.
"""

import math

import numpy as np
from scipy import special

from ..checks import Floats
from . import drift_tests
from .arrangement import Arrangement
from .evidence import Evidence
from .spectrum import independence
from .stimuli import Indices

# Past this many stimuli, a hum shows as order within the pass, with a p-value below the next.
_FEW_STIMULI = 24
_ORDERLY = 0.03
# A pattern this many times the scatter between the passes is taken to be no hum.
_LOUDEST = 20
# Of the rows; a log may have lost or repeated a few.
_REGULAR = 0.75


def may_hold_hum(r: Floats, rows: Arrangement) -> bool:
    if not (period := _period(rows.stimulus)):
        return False
    pattern = _pattern(r, rows)
    if pattern.std() >= _LOUDEST * (r - pattern).std():
        return False
    return len(rows.repeats) <= _FEW_STIMULI or independence(pattern[:period]) <= _ORDERLY


def despite_hum(found: Evidence, r: Floats, rows: Arrangement, alpha: float) -> Evidence:
    """What remains of the evidence. Hum has no mean, so an offset still counts."""
    pattern, directions = _pattern(r, rows), len(rows.repeats) - 1
    cells, each_alpha = rows.cell_sums(pattern[rows.order]), alpha / 4
    mean = drift_tests.offset(r - pattern)
    p_values, rest_lower = [mean.p_value / rows.shares[0]], 0.0
    for share, basis in rows.varying_bases(cells):
        functions = round(float(np.sum((basis - basis.mean(axis=0)) ** 2)))
        if not 0 < functions < directions:
            continue
        shape = functions / 2, (directions - functions) / 2
        fitted = float(np.sum((cells @ basis) ** 2))
        missed = max(float(cells @ cells) - fitted, 0.0)
        p_values.append(special.betaincc(*shape, fitted / (fitted + missed or 1.0)) / share)
        by_chance = special.betainccinv(*shape, alpha * share)
        most = math.sqrt(missed * by_chance / max(1 - by_chance, 1e-16))
        rest_lower = max(rest_lower, max(math.sqrt(fitted) - most, 0.0) ** 2)
    lower = rest_lower + len(r) * max(mean.size - mean.margin(each_alpha), 0.0) ** 2
    return Evidence(max(found.p_value, min(1.0, *p_values)), min(found.lower, lower), found.upper)


def _pattern(r: Floats, rows: Arrangement) -> Floats:
    """The mean of each row's stimulus, about the mean of all."""
    return (np.bincount(rows.stimulus, r) / rows.repeats)[rows.stimulus] - r.mean()


def _period(stimulus: Indices) -> int:
    """The rows in a pass, or 0 if there are not two passes in one order."""
    starts = np.flatnonzero(np.diff(stimulus)) + 1
    # A pass may hold a stimulus, or come back to it on the way down.
    returns = starts[stimulus[starts] == stimulus[starts[:1]]]
    for period in returns[1:5] - returns[:1]:
        fits = _REGULAR * stimulus.max() < period <= (len(stimulus) + 1) / 2
        if fits and np.mean(stimulus[period:] == stimulus[:-period]) >= _REGULAR:
            return int(period)
    return 0
