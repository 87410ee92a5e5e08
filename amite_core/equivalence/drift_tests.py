"""Looking for an offset or a smooth deviation in residuals that also vary with time. Rows come in time order."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..checks import Floats
from .spectrum import Spectrum, cosines, fit_spectrum, from_cosines
from .stimuli import eigen

_DRIFT_DEGREE = 8
# A fitted polynomial falls short of a drift's ends, most of all of a quick warm-up's.
_DRIFT_MARGIN = 1.4
# A warm-up has most of its shape within this degree, and within as many of the slowest cosines.
_WARM_UP_DEGREE = 3
# The least drift that is allowed for even where it does not show, in standard deviations of the noise.
_SLIGHT_DRIFT = 0.4
# It is told from the noise in the cosines up to this one, as coloured noise is larger there than on the whole.
_NEARBY_COSINES = 36
# Polynomials in time of these degrees, and the strongest sine waves, compete with each basis that they resemble.
_RIVALS = (1, 3, 6, 12)
_RESEMBLANCE = 0.5
_SLOW_COSINES = 12
_ROUNDS = 3
# A basis is fitted only if its score test gives a p-value below this.
_PROMISING = 0.2


class Offset(NamedTuple):
    """The mean residual's size, how much of it drift could be, and the standard error of the rest."""

    size: float
    drift: float
    error: float
    freedom: int

    @property
    def p_value(self) -> float:
        return float(2 * special.stdtr(self.freedom, -max(self.size - self.drift, 0.0) / self.error))

    def margin(self, alpha: float) -> float:
        return self.drift - float(special.stdtrit(self.freedom, alpha)) * self.error


def offset(r: Floats) -> Offset:
    """A drift's zero may be anywhere in the range that it covers, as a sensor is often zeroed at the start."""
    rows = len(r)
    freedom = min(_SLOW_COSINES, rows // 3)
    polynomials = _time_polynomials(rows, min(_DRIFT_DEGREE, freedom))[:, 1:]
    scores = polynomials.T @ r
    background = np.mean(cosines(r - polynomials @ scores)[len(scores) :][:freedom] ** 2)
    standing = scores**2 > background * np.where(np.arange(len(scores)), 9, 4)
    highest = max(np.flatnonzero(standing) + 1, default=0)
    # One degree more than stands out.
    degree = min(max(highest + 1, _WARM_UP_DEGREE), len(scores)) if highest else 0
    drift = polynomials[:, :degree] @ scores[:degree]
    slow = cosines(r - drift)[degree:][:freedom] ** 2
    variance = max(slow.mean(), slow[: freedom // 3].mean(), 1e-30)
    reach = max(_DRIFT_MARGIN * float(np.abs(drift).max()), possible_drift(r))
    return Offset(abs(float(r.mean())), reach, math.sqrt(variance / rows), freedom)


def possible_drift(r: Floats) -> float:
    """How far a drift that the log does not rule out may move the mean. Zero if it rules out even a slight one.

    That no drift shows is no evidence against one: a few dozen rows hide a warm-up as large as their noise.
    """
    slow, rest = np.split(cosines(r)[:_NEARBY_COSINES], [_WARM_UP_DEGREE])
    noise = math.sqrt(np.mean(rest**2))
    most = (float(np.linalg.norm(slow)) + 2 * noise) / math.sqrt(len(r))
    # A ramp ends √3 standard deviations from its mean.
    return _DRIFT_MARGIN * math.sqrt(3) * most if most > _SLIGHT_DRIFT * noise else 0.0


class Fit(NamedTuple):
    """The fitted deviation as cosines, the spectrum of the rest, and the log-likelihood of the series with both."""

    shape: Floats
    functions: int
    spectrum: Spectrum
    log_likelihood: float
    # How much larger the noise is where the basis looks than on the whole.
    unevenness: float


class Series:
    """Does a function of the inputs explain the residuals better than any noise or drift would alone?

    The likelihood with a basis is averaged over its coefficients, so it pays for each function. For noise of a
    known spectrum, the ratio of the two likelihoods is Chernoff's bound on the tail of χ².
    """

    def __init__(self, r: Floats, waves: Floats) -> None:
        self._polynomials = _time_polynomials(len(r), min(_RIVALS[-1], len(r) // 3))
        self._waves, self._coefficients = waves, cosines(r)
        self._spectrum = fit_spectrum(self._coefficients**2)

    def p_value(self, basis: Floats, fit: Fit) -> float:
        # The basis gets no credit for a spectrum that happened to find more of the lines.
        by_time = max(each.log_likelihood(self._coefficients) for each in (self._spectrum, fit.spectrum))
        if fit.log_likelihood > by_time:
            for rival, log_likelihood in self._rivals:
                if np.linalg.norm(rival.T @ basis, axis=1).max() > _RESEMBLANCE:
                    by_time = max(by_time, log_likelihood)
        return math.exp(min(by_time - fit.log_likelihood, 0.0) / fit.unevenness)

    def squares_lower(self, fit: Fit, alpha: float) -> float:
        """A lower limit on Σd², from the residuals' length along the fitted shape, less the most that noise adds.

        The shape leaves out what a drift with as many terms as the basis could follow.
        """
        drift = cosines(self._polynomials[:, 1 : fit.functions + 1])
        shape = fit.shape - drift @ (drift.T @ fit.shape)
        noise = special.chdtri(fit.functions, alpha) * fit.unevenness * (shape**2 @ fit.spectrum.variances)
        return max(float(shape @ self._coefficients) - math.sqrt(noise), 0.0) ** 2 / float(shape @ shape or 1)

    @cached_property
    def _rivals(self) -> list[tuple[Floats, float]]:
        """Bases of time alone, which describe a drift or a hum more briefly than a spectrum can."""
        costs = [(self._polynomials[:, 1 : degree + 1], 0.0) for degree in _RIVALS]
        waves = self._waves
        # Each wave pays for its frequency.
        costs += [(waves[:, :size], size * math.log(len(waves))) for size in range(2, waves.shape[1] + 1, 2)]
        return [(basis, fit.log_likelihood - cost) for basis, cost in costs if (fit := self.fit(basis))]

    def fit(self, basis: Floats) -> Fit | None:
        """Of an orthonormal basis (rows, functions), by expectation–maximisation. None if it shows no promise."""
        features, series = cosines(basis), self._coefficients
        sizes, axes = eigen(features.T @ features)
        seen = sizes > 1e-6
        features, scale = features @ axes[:, seen], np.sqrt(self._spectrum.variances)
        explained = np.sum((series / scale @ np.linalg.qr(features / scale[:, None])[0]) ** 2)
        if not seen.any() or special.chdtrc(seen.sum(), explained) > _PROMISING:
            return None
        squares = (series - features @ (series @ features / sizes[seen])) ** 2
        for _ in range(_ROUNDS):
            spectrum = fit_spectrum(squares)
            precisions, axes = eigen(features.T @ (features / spectrum.variances[:, None]))
            precisions, features = np.maximum(precisions, 1e-14 * precisions[-1]), features @ axes
            estimates = (series / spectrum.variances) @ features / precisions
            prior = _prior_variance(estimates, precisions)
            variances = 1 / (precisions + 1 / prior)
            means = estimates * precisions * variances
            rest = series - features @ means
            squares = rest**2 + features**2 @ variances
        cost = (means @ means / prior + np.log1p(prior * precisions).sum()) / 2
        likelihood = spectrum.log_likelihood(rest) - cost
        return Fit(series - rest, len(means), spectrum, likelihood, _unevenness(basis, rest, spectrum))


def _prior_variance(estimates: Floats, precisions: Floats) -> float:
    """The likeliest one, to within a factor of about two."""
    least = 0.1 / precisions[-1]
    tried = np.geomspace(least, least + estimates @ estimates, 60)[:, None]
    totals = tried + 1 / precisions
    return float(tried[np.argmin((np.log(totals) + estimates**2 / totals).sum(axis=1)), 0])


def _unevenness(basis: Floats, rest: Floats, spectrum: Spectrum) -> float:
    squares = from_cosines(rest / np.sqrt(spectrum.variances)) ** 2
    leverage = np.sum((basis - basis.mean(axis=0)) ** 2, axis=1)
    return max(1.0, float(leverage @ squares / (leverage.sum() * squares.mean() or 1.0)))


def _time_polynomials(rows: int, degree: int) -> Floats:
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, rows), degree))[0]
