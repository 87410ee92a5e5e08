"""Inference on residuals r = d + noise, where d(x) is the deviation and the noise is independent with mean zero.

Every statistic is divided by its own observed size (self-normalised), so no noise level or distribution is
assumed. Rows come in ``stimuli.neighbour_order``.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..checks import Floats
from ..networks.network import Network
from . import smooth_tests, stimuli
from .stimuli import Indices, cell_means

# Past this many rows, the smooth bases see the means of neighbouring rows, so their cost stops growing.
_MAX_CELLS = 1 << 15
_NEIGHBOUR_SHARE = 0.1
# Repeats are averaged as far as leaves about this many independent products to show their own spread.
_PRODUCTS = 200


class Finding(NamedTuple):
    p_value: float
    rms_residual: float
    rms_lower: float
    rms_upper: float
    largest_row: int
    largest_deviation: float


def examine(net: Network, x: Floats, residuals: Floats, repeats: Indices, alpha: float) -> list[Finding]:
    """A finding for each output. Its interval on the RMS of d fails with probability ``alpha``."""
    levels = list(stimuli.cells(len(x)))
    coarse = [edges for edges in levels if len(edges) <= _MAX_CELLS + 1][-1]
    bases = stimuli.bases(net, cell_means(x, coarse))
    scales = [edges for edges in levels[::-2] if len(edges) > 32 or edges is levels[-1]]
    shares = np.array([share for share, _ in bases] + [_NEIGHBOUR_SHARE / len(scales)] * len(scales))
    shares /= shares.sum()
    findings = []
    for column in residuals.T:
        size = float(np.abs(column).max())
        if size == 0:
            findings.append(Finding(1.0, 0.0, 0.0, 0.0, 0, 0.0))
            continue
        r = column / size
        smooth = _scaled_sums(r, coarse)
        cautious = smooth - smooth_tests.skewness_allowance(smooth)
        # Neighbours share their deviation but not their noise, and d·d' is at most (d² + d'²)/2.
        neighbours = [sums[1:] * sums[:-1] for sums in (_scaled_sums(r, edges) for edges in scales)]
        p_values = [smooth_tests.p_value(basis, cautious) for _, basis in bases]
        p_values += [special.ndtr(-each.sum() / (np.linalg.norm(each) or 1.0)) for each in neighbours]
        # Signs alone can show no more than this: that all of them agree.
        p_value = float(np.clip((p_values / shares).min(), 2.0 ** (1 - min(len(r), 1000)), 1.0))

        products, paired = _repeat_products(r, repeats)
        lower, upper = 0.0, max(_sum_upper(products, alpha / 2), 0.0)
        if p_value <= alpha:
            each_alpha = alpha / 2 / (len(shares) + 1)
            squares = [smooth_tests.squares_lower(basis, cautious, each_alpha) for _, basis in bases]
            # Consecutive products share a cell, which at most doubles their variance.
            squares += [_sum_lower(each, each_alpha, inflation=2.0) for each in neighbours]
            squares.append(_sum_lower(products[paired], each_alpha))
            lower = min(max(squares), upper)
        row, largest = _largest(x, r, levels)
        rms = (size * math.sqrt(total / len(r)) for total in (r @ r, lower, upper))
        findings.append(Finding._make((p_value, *rms, row, size * largest)))
    return findings


def _scaled_sums(r: Floats, edges: Indices) -> Floats:
    """Cell sums, scaled so that their squares add up to at most those of the rows."""
    return np.add.reduceat(r, edges[:-1]) / np.sqrt(np.diff(edges))


def _repeat_products(r: Floats, repeats: Indices) -> tuple[Floats, np.ndarray]:
    """Independent terms whose sum estimates Σd², and which of them are free of the noise's variance.

    Two measurements of one input have E[r·r'] = d², however rough d is. A lone one has only E[r²] ≥ d².
    """
    pieces = np.maximum(1, repeats // (2 * max(1, len(r) // (2 * _PRODUCTS))))
    owner = np.repeat(np.arange(len(repeats)), pieces)
    piece = np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]
    start = (np.cumsum(repeats) - repeats)[owner] + piece * repeats[owner] // pieces[owner]
    rows = np.diff(start, append=len(r))
    half, paired = rows // 2, rows > 1
    # reduceat gives the row itself for the empty first half of a lone measurement.
    first, second = np.add.reduceat(r, np.column_stack([start, start + half]).ravel()).reshape(-1, 2).T
    return rows * first / np.maximum(half, 1) * second / (rows - half), paired


def _sum_upper(terms: Floats, alpha: float) -> float:
    """An empirical Bernstein limit on the sum's expectation. The last term allows for large values not yet seen."""
    return terms.sum() - special.ndtri(alpha) * np.linalg.norm(terms) - math.log(alpha) * np.abs(terms).max()


def _sum_lower(terms: Floats, alpha: float, inflation: float = 1.0) -> float:
    return terms.sum() + special.ndtri(alpha) * math.sqrt(inflation * (terms @ terms))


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
