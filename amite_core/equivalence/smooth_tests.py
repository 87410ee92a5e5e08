"""Looking for a deviation within one orthonormal basis (rows, functions) that includes the constant."""

import math

import numpy as np
from scipy import special

from ..checks import Floats
from .stimuli import eigen

# A small sample that misses the noise's long tail has both a false offset and too little skewness.
_SKEWNESS_MARGIN = 2.5
_SIGN_SHARE = 0.25


def skewness_allowance(r: Floats) -> float:
    """The part of the mean that skewed noise could explain, by the Cornish–Fisher expansion of Student's t."""
    mean, spread, root = r.mean(), r.std(), math.sqrt(len(r))
    if spread < 1e-12 * abs(mean) or mean == 0:
        return 0.0
    skewness = -math.copysign(1.0, mean) * np.mean(((r - mean) / spread) ** 3)
    a, t = max(skewness, 0.0) * _SKEWNESS_MARGIN / (3 * root), abs(mean) * root / spread
    corrected = 2 * t / (1 + math.sqrt(1 + 4 * a * t))  # Solves t = z + a·z².
    return mean * (1 - corrected / t)


def p_value(basis: Floats, r: Floats) -> float:
    """Two pairs of tests share the risk. Both of a pair must object, so either one's assumption is enough.

    Hotelling's T² allows symmetric noise of any size at each input, and the F-test skewed noise of one size. T²
    counts a strong deviation as noise too, which blinds it in a small sample; there the signs of r show a
    pattern, whatever the noise's scale. Wald's test guards that one against noise whose shape varies.
    """
    (rows, functions), scores = basis.shape, basis.T @ r
    variances, axes = eigen(_covariance(basis, r))
    kept = variances > 1e-12 * variances[-1]
    if not kept.any():
        return 1.0
    hotelling = _f_test(np.sum((scores @ axes[:, kept]) ** 2 / variances[kept]) / rows, kept.sum(), rows)
    by_size = max(hotelling, _f_test(float(scores @ scores / (r @ r)), functions, rows))
    if functions == 1:
        return by_size
    signs = (r > 0) - np.mean(r > 0)
    by_sign = _f_test(np.sum((basis.T @ signs) ** 2) / (signs @ signs or 1.0), functions - 1, rows - 1)
    if by_sign / _SIGN_SHARE < by_size / (1 - _SIGN_SHARE):
        noise, freedom = _projected_noise(basis, r)
        by_sign = max(by_sign, special.fdtrc(freedom, rows - functions, scores @ scores / noise))
    return min(by_size / (1 - _SIGN_SHARE), by_sign / _SIGN_SHARE)


def squares_lower(basis: Floats, r: Floats, alpha: float) -> float:
    """A lower limit on Σd²: the length of r's projection, less the most that the noise's projection can be."""
    noise, freedom = _projected_noise(basis, r)
    most = noise / special.fdtri(len(r) - basis.shape[1], freedom, alpha)
    return max(float(np.linalg.norm(basis.T @ r)) - math.sqrt(most), 0.0) ** 2


def _projected_noise(basis: Floats, r: Floats) -> tuple[float, float]:
    """The expected squared length of the noise's projection, and Satterthwaite's degrees of freedom for it."""
    leverage = np.einsum("ij,ij->i", basis, basis)
    # Leave-one-out residuals (HC3). A row that the basis fits by itself counts wholly as noise.
    noise = np.where(leverage < 0.9, (r - basis @ (basis.T @ r)) / np.maximum(1 - leverage, 0.1), r)
    covariance = _covariance(basis, noise)
    total = np.trace(covariance)
    return (total, 1 / np.sum((covariance / total) ** 2)) if total > 1e-40 else (1e-40, 1.0)


def _covariance(basis: Floats, noise: Floats) -> Floats:
    terms = basis * noise[:, None]
    return terms.T @ terms


def _f_test(explained: float, functions: int, rows: int) -> float:
    """The chance that so many functions explain this share of pure noise."""
    return special.betaincc(functions / 2, (rows - functions) / 2, min(explained, 1.0))
