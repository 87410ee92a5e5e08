"""The least of several ends is at most any average of them, and a good average is below zero on far more boxes."""

from collections.abc import Sequence

import numpy as np

from ...arithmetic.intervals import gamma, inflate, round_up
from ...checks import Floats
from ..walks.backward import Planes

_RATES = np.geomspace(4, 0.2, 12).tolist()


def best_average(planes: Sequence[Planes], radii: Floats) -> tuple[Floats, Planes]:
    """Given a plane for each end of each row, and the boxes' half-widths: the ends' shares, and that average."""
    tops = np.stack([each.tops for each in planes], axis=1)
    slopes = np.stack([each.slopes for each in planes], axis=1)
    swings = slopes * radii[:, None, :]
    reach = np.abs(swings).sum(axis=2)
    levels, units = tops - reach, reach + np.abs(tops) + 1e-300
    # Multiplicative weights: the shares move towards the ends that are lowest where the average peaks.
    values, scores = tops, np.zeros_like(tops)
    for rate in _RATES:
        scores -= rate * values / units
        shares = np.exp(scores - scores.max(axis=1, keepdims=True)) / units
        corner = np.sign(np.einsum("re,rei->ri", shares, swings))
        values = levels + np.einsum("rei,ri->re", swings, corner)
    shares = _adding_to_one(shares)
    slopes = np.einsum("re,rei->ri", shares, slopes)
    top = (shares * levels).sum(axis=1) + (np.abs(slopes) * radii).sum(axis=1)
    rounding = 8 * gamma(sum(swings.shape[1:]) + 4) * (shares * units).sum(axis=1)
    underflow = 2.0**-1000 * radii.sum(axis=1)
    return shares, Planes(round_up(top + inflate(rounding + underflow)), slopes)


def _adding_to_one(shares: Floats) -> Floats:
    """Exactly: multiples of 2⁻⁴⁰ add up without rounding, here and wherever they become weights."""
    scaled = np.nan_to_num(shares / shares.sum(axis=1, keepdims=True), posinf=0.0)
    shares = np.floor(scaled * (2**40 - 2**10)) / 2**40
    shares[np.arange(len(shares)), shares.argmax(axis=1)] += 1 - shares.sum(axis=1)
    return shares
