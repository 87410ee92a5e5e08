"""What residuals r = d + noise show of the deviation d(x), for independent noise and for noise that depends on time.

``if_independent`` and ``if_dependent`` take one output's residuals in time order, scaled to at most 1.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..checks import Floats
from . import drift_tests, smooth_tests
from .arrangement import Arrangement
from .spectrum import cosines, fit_spectrum, from_cosines, strongest_waves
from .stimuli import orthonormal

_IMITATIONS = 32
# A basis with more entries than this is left out of the tests in time, which need it row by row.
_MAX_ENTRIES = 1 << 23
# So few seldom follow a hum by chance. The constant counts as one.
_FEW_FUNCTIONS = 3


class Evidence(NamedTuple):
    """A p-value for d = 0, and limits on Σd² that fail with probability alpha. They may cross."""

    p_value: float
    lower: float
    upper: float


def if_independent(r: Floats, rows: Arrangement, alpha: float, drift: float) -> Evidence:
    """An unseen drift may have moved the mean by up to ``drift``, either way.

    A deviation must show with and without that part of the mean, as taking it out puts a pattern in uneven noise.
    """
    plain, mean = _if_steady(r, rows, alpha), float(r.mean())
    moved = _if_steady(r - np.clip(mean, -drift, drift), rows, alpha) if drift else plain
    upper = plain.upper + len(r) * drift * (drift + 2 * abs(mean))
    return Evidence(max(plain.p_value, moved.p_value), min(plain.lower, moved.lower), upper)


def _if_steady(r: Floats, rows: Arrangement, alpha: float) -> Evidence:
    """Every statistic is divided by its own observed size, so no noise level or distribution is assumed."""
    r = r[rows.order]
    smooth = rows.cell_sums(r)
    cautious = smooth - smooth_tests.skewness_allowance(smooth)
    neighbours = rows.neighbour_products(r)
    p_values = [smooth_tests.p_value(basis, cautious) for basis in rows.bases]
    p_values += [special.ndtr(-each.sum() / (np.linalg.norm(each) or 1.0)) for each in neighbours]
    p_value = _joined(p_values / rows.shares, len(r))
    products, paired = rows.repeat_products(r)
    squares = [0.0]
    if p_value <= alpha:
        each_alpha = alpha / 2 / (len(rows.shares) + 1)
        squares += [smooth_tests.squares_lower(basis, cautious, each_alpha) for basis in rows.bases]
        # Consecutive products share a cell, which at most doubles their variance.
        squares += [_sum_lower(each, each_alpha, inflation=2.0) for each in neighbours]
        squares.append(_sum_lower(products[paired], each_alpha))
    return Evidence(p_value, max(squares), sum_upper(products, alpha / 2))


def if_dependent(r: Floats, rows: Arrangement, alpha: float, rng: np.random.Generator) -> Evidence:
    """The mean of d and the rest of it are limited apart, as no order of the stimuli tells the mean from drift."""
    each_alpha = alpha / 2 / (len(rows.shares) + 2)
    mean = drift_tests.offset(r - smooth_tests.skewness_allowance(r))
    centred = r - r.mean()
    imitated = _imitated_sums(centred, rows, rng)
    *centres, _ = imitated.mean(axis=0)
    *spreads, whole_spread = imitated.std(axis=0, ddof=1)
    products, _ = rows.repeat_products(centred[rows.order])

    # Each test is a p-value over its share, and a lower limit on Σ(d − mean of d)².
    waves = strongest_waves(centred)
    tests = [(mean.p_value / rows.shares[0], 0.0), *_smooth_in_time(centred, waves, rows, each_alpha)]
    # The imitations lack the phase of a hum that keeps step with the stimuli, so sums must hold without it too.
    pairs = (_pairs(each[rows.order], rows) for each in (centred, centred - waves @ (waves.T @ centred)))
    for terms, without_hum, centre, spread in zip(*pairs, centres, spreads, strict=True):
        excess = min(terms.sum() - max(centre, 0.0), without_hum.sum())
        spread = max(spread, float(np.linalg.norm(terms))) or 1.0
        p_value = special.stdtr(_IMITATIONS - 1, -excess / spread) / rows.shares[-1]
        tests.append((p_value, excess + math.sqrt(2) * special.ndtri(each_alpha) * spread))
    rest_lower = max([0.0] + [squares for p_value, squares in tests if p_value <= alpha])
    lower = rest_lower + len(r) * max(mean.size - mean.margin(each_alpha), 0.0) ** 2
    # Noise that is opposite at the repeats of a stimulus hides as much of the deviation.
    rest_upper = sum_upper(products, alpha / 2, whole_spread) - min(centres[-1], 0.0)
    upper = rest_upper + len(r) * (abs(r.mean()) + mean.margin(alpha / 2)) ** 2
    p_value = _joined(np.array([p_value for p_value, _ in tests]), len(r))
    return Evidence(p_value, lower if p_value <= alpha else 0.0, upper)


def _pairs(r: Floats, rows: Arrangement) -> list[Floats]:
    products, paired = rows.repeat_products(r)
    return [*rows.neighbour_products(r), products[paired]]


def _smooth_in_time(r: Floats, waves: Floats, rows: Arrangement, alpha: float) -> list[tuple[float, float]]:
    """For each basis, its p-value over its share, and a lower limit on Σd²."""
    series = drift_tests.Series(r, waves)
    tests = []
    for share, basis in rows.varying_bases(rows.cell_sums(r[rows.order])):
        if len(r) * basis.shape[1] > _MAX_ENTRIES:
            continue
        if fit := series.fit(timed := _without_hum(rows.in_time(basis), waves)):
            tests.append((series.p_value(timed, fit) / share, series.squares_lower(fit, alpha)))
    return tests


def _without_hum(basis: Floats, waves: Floats) -> Floats:
    """Hum that keeps step with short passes is a function of the stimulus, for which a basis gets no credit.

    A few functions keep the waves and only compete with them, as a deviation along a path is made of such waves.
    """
    if not waves.size or basis.shape[1] <= _FEW_FUNCTIONS:
        return basis
    return orthonormal(basis - waves @ (waves.T @ basis))


def _imitated_sums(r: Floats, rows: Arrangement, rng: np.random.Generator) -> Floats:
    """A row for each imitation of the noise: its sums of neighbours' products, of repeats', and of all terms."""
    series = with_gaps(r, rows)
    spectrum, present = fit_spectrum(cosines(series) ** 2), len(r) / len(series)
    # Gaps thin the power of noise by the share of rows present, and the amplitude of a line.
    sizes = np.sqrt(spectrum.variances / np.where(spectrum.lines, present**2, present))
    sums = []
    for _ in range(_IMITATIONS):
        noise = from_cosines(sizes * rng.standard_normal(len(sizes)))[rows.times[rows.order]]
        noise -= noise.mean()
        products, paired = rows.repeat_products(noise)
        sums.append([terms.sum() for terms in (*rows.neighbour_products(noise), products[paired], products)])
    return np.array(sums)


def with_gaps(r: Floats, rows: Arrangement) -> Floats:
    """About their mean, with zeros for the rows that were left out, so that hum keeps its phase."""
    series = np.zeros(rows.times[-1] + 1)
    series[rows.times] = r - r.mean()
    return series


def sum_upper(terms: Floats, alpha: float, spread: float = 0.0) -> float:
    """An empirical Bernstein limit on the sum's expectation. The last term allows for large values not yet seen."""
    spread = max(spread, float(np.linalg.norm(terms)))
    return terms.sum() - special.ndtri(alpha) * spread - math.log(alpha) * np.abs(terms).max()


def _sum_lower(terms: Floats, alpha: float, inflation: float = 1.0) -> float:
    return terms.sum() + special.ndtri(alpha) * math.sqrt(inflation * (terms @ terms))


def _joined(weighted: Floats, rows: int) -> float:
    """By Bonferroni's rule. Signs alone can show no more than that all of them agree."""
    return float(np.clip(weighted.min(), 2.0 ** (1 - min(rows, 1000)), 1.0))
