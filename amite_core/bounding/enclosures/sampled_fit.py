"""A near-minimax polynomial for a smooth function on each neuron's range, with a proved error.

The function is sampled at 17 equally spaced points, which make four panels of five. On a panel, function − fit
is the quartic through its samples, bounded by its Bernstein coefficients, plus an interpolation error, bounded
by the fifth derivative. The fit and those coefficients are all linear in the samples: one matrix product.

Across a break there is no fifth derivative. There the polygon through the samples stands in for the quartics.
"""

import itertools
from fractions import Fraction
from functools import lru_cache
from typing import Protocol

import numpy as np
from flint import fmpq, fmpq_mat

from ...arithmetic.backend import Array, Backend
from ...arithmetic.intervals import Interval, gamma, inflate
from ..models.basis import bernstein_matrix, combine_rows
from ..models.local_fit import LocalFit

MAX_DEGREE = 4
_PANELS = 4
_NODES = np.linspace(-1, 1, _PANELS * MAX_DEGREE + 1)
_STEP = 2 / (len(_NODES) - 1)
# For five equally spaced nodes on [−1, 1]: the Lebesgue constant is 2.2079, and max |Π (t − tᵢ)| is 0.11349.
_LEBESGUE = 2.21
_INTERPOLATION = 0.1135 / 120 / _PANELS**5


class Curve(Protocol):
    """What must be known of a function in order to fit it."""

    backend: Backend
    # How far its slope jumps at zero; None if it has no break there.
    kink: float | None

    def evaluate(self, v: Array) -> tuple[Array, Array]:
        """The values, and one error bound for all of them along the first axis, in which v rises."""

    def steepness(self, values: Interval, *orders: int) -> list[Array]:
        """Bound the size of these derivatives, on each side of any break."""


class Samples:
    """A function's values across each neuron's range."""

    def __init__(self, curve: Curve, values: Interval) -> None:
        self.curve, self.backend = curve, curve.backend
        self.middle, self.radius = middle, radius = values.mid_rad()
        # The rounded points lie in here too.
        self.covered = Interval.around(values.xp, middle, radius)
        self.points = middle + radius * _nodes(self.backend)
        self.values, value_error = curve.evaluate(self.points)
        slope_bound, self._fifth = curve.steepness(self.covered, 1, 5)
        node_error = gamma(2) * (abs(middle) + radius) * slope_bound
        self._sample_error = value_error + node_error
        self._size = 2 * self._sample_error + slope_bound * radius
        # Differences from the central value keep rounding errors in proportion to the range.
        self._central = self.values[len(_NODES) // 2, ...]
        self._differences = self.values - self._central

    def fit(self, degree: int) -> LocalFit:
        xp, square = self.backend.xp, self.radius * self.radius
        if self.curve.kink is not None and degree == 1:
            return self._polygon_fit(degree)
        interpolation = _INTERPOLATION * self._fifth * square * square * self.radius
        fit = self._fitted(degree, True, _LEBESGUE * self._sample_error + interpolation)
        if self.curve.kink is None:
            return fit
        return fit.where(xp, self.covered.avoids_zero(), self._polygon_fit(degree))

    def polygon_error(self) -> Array:
        """How far the function is from the polygon through the samples. Not yet inflated."""
        step = _STEP * self.radius
        error = self._sample_error + step * step / 8 * self.curve.steepness(self.covered, 2)[0]
        if self.curve.kink:
            error = error + self.backend.xp.where(self.covered.avoids_zero(), 0.0, self.curve.kink * step / 4)
        return error

    def _polygon_fit(self, degree: int) -> LocalFit:
        fit = self._fitted(degree, False, self.polygon_error())
        # Between two samples the fit leaves its own chord too.
        bend = sum(k * (k - 1) * abs(a) for k, a in enumerate(fit.coefficients))
        fit.error = inflate(fit.error + _STEP**2 / 8 * bend)
        return fit

    def _fitted(self, degree: int, quartics: bool, interpolation_error: Array) -> LocalFit:
        xp = self.backend.xp
        matrix, amplification = _fit_matrix(degree, quartics, self.backend)
        rows = combine_rows(self.backend, matrix, self._differences)
        low, high = xp.min(rows[degree + 1 :, ...], axis=0), xp.max(rows[degree + 1 :, ...], axis=0)
        coefficients = [rows[k, ...] for k in range(degree + 1)]
        coefficients[0] = (coefficients[0] + 0.5 * (low + high)) + self._central
        rounding = amplification * self._size + gamma(2) * abs(self._central)
        error = inflate(0.5 * (high - low) + interpolation_error + rounding)
        return LocalFit(coefficients, error, self.middle, self.radius)


@lru_cache(maxsize=8)
def _nodes(backend: Backend) -> Array:
    return backend.array(_NODES[:, None, None])


@lru_cache(maxsize=32)
def _fit_matrix(degree: int, quartics: bool, backend: Backend) -> tuple[Array, float]:
    """Rows for the fit's coefficients, then for the residual's control points; and their rounding per unit of sample."""
    # Weighting each sample by its arc makes least squares a truncated Chebyshev series.
    edges = np.arcsin(np.clip(np.append(_NODES - 1 / 16, 1), -1, 1))
    weights = np.sqrt(np.diff(edges))
    powers = np.vander(_NODES, degree + 1, increasing=True)
    fit = np.linalg.pinv(powers * weights[:, None]) * weights
    # Any fit will do, but the residual must be that of this very fit, so it is worked out in exact fractions.
    residual = _exact(np.eye(len(_NODES))) - _exact(powers) * _exact(fit)
    control = _quartic_control(residual, degree) if quartics else residual.tolist()
    rounded = np.array([[int(entry.p) / int(entry.q) for entry in row] for row in control])
    amplification = gamma(len(_NODES) + 8) * (np.abs(fit).sum() + np.abs(rounded).sum(axis=1).max())
    return backend.array(np.vstack([fit, rounded])), float(amplification)


def _quartic_control(residual: fmpq_mat, degree: int) -> list[list[fmpq]]:
    # A higher degree leaves a wavier residual, whose Bernstein hull is tight only on each half of a panel.
    nodes = np.linspace(-1, 1, MAX_DEGREE + 1)
    pieces = [nodes] if degree < 3 else [2 * nodes + 1, 2 * nodes - 1]
    control: list[list[fmpq]] = []
    for start, piece in itertools.product(range(0, len(_NODES) - 1, MAX_DEGREE), pieces):
        quartic = _exact(np.vander(piece, increasing=True)).inv() * fmpq_mat(
            residual.tolist()[start : start + len(nodes)]
        )
        # Each piece begins where the last one ended.
        control += (_exact(bernstein_matrix(MAX_DEGREE)) * quartic).tolist()[bool(control) :]
    return control


def _exact(matrix: np.ndarray | list[list[Fraction]]) -> fmpq_mat:
    return fmpq_mat([[fmpq(*entry.as_integer_ratio()) for entry in row] for row in matrix])
