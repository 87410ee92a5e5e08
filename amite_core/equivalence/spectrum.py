"""The residuals as a series in time.

The cosine coefficients of coloured noise, hum and drift are nearly independent. They differ in size, and those of
independent noise do not.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize, special

from ..checks import Floats

_FLOOR = 1e-30
# A peak among the slowest cosines is drift, and no hum.
_SLOW = 8
_WAVES = 3
_MEDIAN_WIDTH = 33
_MEDIAN_OF_SQUARE = 0.455  # Of a standard normal variable.


class Spectrum(NamedTuple):
    """The variance of each cosine coefficient, and which of them are lines of hum."""

    variances: Floats
    lines: np.ndarray

    def log_likelihood(self, coefficients: Floats) -> float:
        """Less a constant. Each line pays for its place among the frequencies."""
        fit = np.sum(np.log(self.variances) + coefficients**2 / self.variances) / 2
        return -float(fit) - self.lines.sum() * math.log(len(self.lines)) / 2


def cosines(series: Floats) -> Floats:
    """The orthonormal cosine coefficients along the first axis, without the constant's."""
    return fft.dct(series, axis=0, norm="ortho")[1:]


def from_cosines(coefficients: Floats) -> Floats:
    return fft.idct(np.concatenate([[0.0], coefficients]), norm="ortho")


def independence(series: Floats) -> float:
    """A p-value for the absence of a trend, a slow band, a fast band and a line."""
    # A wild row near either end would pass for drift.
    tamed = np.clip(series, *np.sort(series)[[1, -2]])
    squares = cosines(tamed - tamed.mean()) ** 2
    count, total = len(squares), squares.sum()
    if total <= _FLOOR:
        return 1.0

    def beyond(part: float, terms: int) -> float:
        return float(special.betaincc(terms / 2, (count - terms) / 2, min(part / total, 1.0)))

    bands = [4**power for power in range(1, 12) if 4**power < count / 2]
    slow = min(beyond(squares[:terms].sum(), terms) for terms in bands) * len(bands)
    # The correlation of consecutive rows, whose variance is 1/count.
    serial = squares @ np.cos(np.pi * np.arange(1, count + 1) / (count + 1)) / total * math.sqrt(count + 2)
    line = beyond((squares[1:] + squares[:-1]).max(), 2) * count
    shared = [(beyond(squares[0], 1), 0.3), (slow, 0.15), (line, 0.1)]
    shared += [(special.ndtr(-serial), 0.4), (special.ndtr(serial), 0.05)]
    return min(1.0, *(p_value / share for p_value, share in shared))


def fit_spectrum(squares: Floats) -> Spectrum:
    """The likeliest variances that fall with frequency, apart from lines.

    They may rise once, at the middle frequency, as the noise of a differenced signal does.
    """
    squares = np.maximum(squares, _FLOOR)
    height = 2 * math.log(len(squares)) + 4
    lines = squares > height * ndimage.median_filter(squares, _MEDIAN_WIDTH) / _MEDIAN_OF_SQUARE
    lines[:_SLOW] = False
    lines &= squares > height * _falling(squares, lines)
    return Spectrum(np.where(lines, squares, _falling(squares, lines)), lines)


def _falling(squares: Floats, lines: np.ndarray) -> Floats:
    halves = zip(np.array_split(squares, 2), np.array_split(np.where(lines, _FLOOR, 1.0), 2), strict=True)
    fits = [
        optimize.isotonic_regression(half, weights=weights, increasing=False).x for half, weights in halves
    ]
    # The last few of a falling fit are too low, being the least of many averages.
    return np.concatenate([np.maximum(fit, fit[len(fit) // 2 :].mean()) for fit in fits])


def strongest_waves(series: Floats) -> Floats:
    """Orthonormal columns: a sine and a cosine for each peak that stands out, the highest first."""
    rows = len(series)
    waves, bin_width = np.empty((rows, 0)), 2 * math.pi / rows

    def pair(frequency: float) -> Floats:
        angles = frequency * np.arange(rows)
        columns = np.column_stack([np.sin(angles), np.cos(angles)])
        return np.linalg.qr(columns - columns.mean(axis=0) - waves @ (waves.T @ columns))[0]

    def misfit(frequency: float) -> float:
        return -float(np.sum((series @ pair(frequency)) ** 2))

    for _ in range(min(_WAVES, rows // 10)):
        rest = series - waves @ (waves.T @ series)
        powers = np.abs(fft.rfft(rest, 2 * rows)) ** 2
        if powers.max() <= 2 * math.log(rows) * (rest @ rest):
            break
        peak = powers.argmax() * bin_width / 2
        bounds = (peak - bin_width / 2, peak + bin_width / 2)
        best = optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-3 * bin_width})
        waves = np.hstack([waves, pair(best.x)])
    return waves
