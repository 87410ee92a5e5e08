"""A near-minimax polynomial for a smooth function on each neuron's range, with a proved error.

The function is sampled at 17 equally spaced points, which make four panels of five. On a panel, function − fit
is the quartic through its samples, bounded by its Bernstein coefficients, plus an interpolation error, bounded
by the fifth derivative. The fit and those coefficients are all linear in the samples: one matrix product.
"""

import itertools
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache

import numpy as np
from flint import fmpq, fmpq_mat

from ...arithmetic.backend import Array, Backend
from ...arithmetic.intervals import gamma, inflate
from ..models.basis import bernstein_matrix, combine_rows
from ..models.taylor_model import LocalFit

MAX_DEGREE = 4
_PANELS = 4
_NODES = np.linspace(-1, 1, _PANELS * MAX_DEGREE + 1)
# For five equally spaced nodes on [−1, 1]: the Lebesgue constant is 2.2079, and max |Π (t − tᵢ)| is 0.11349.
_LEBESGUE = 2.21
_INTERPOLATION = 0.1135 / 120 / _PANELS**5


class Samples:
    """A function's values across middle ± radius, and how far the panels' quartics can be from the function.

    The two derivative bounds must hold on ``Interval.around(middle, radius)``, which has the rounded points in it.
    """

    def __init__(
        self,
        backend: Backend,
        middle: Array,
        radius: Array,
        evaluate: Callable[[Array], tuple[Array, Array]],
        slope_bound: Array,
        fifth_derivative_bound: Array,
    ) -> None:
        self.backend, self.middle, self.radius = backend, middle, radius
        values, value_error = evaluate(middle + radius * _nodes(backend))
        # Differences from the central value keep rounding errors in proportion to the range.
        self._central = values[len(_NODES) // 2, ...]
        self._differences = values - self._central
        node_error = gamma(2) * (abs(middle) + radius) * slope_bound
        square = radius * radius
        self._error = (
            _LEBESGUE * (value_error + node_error)
            + _INTERPOLATION * fifth_derivative_bound * square * square * radius
            + gamma(2) * abs(self._central)
        )
        self._size = 2 * value_error + 2 * node_error + slope_bound * radius

    def fit(self, degree: int) -> LocalFit:
        xp = self.backend.xp
        matrix, amplification = _fit_matrix(degree, self.backend)
        rows = combine_rows(self.backend, matrix, self._differences)
        low, high = xp.min(rows[degree + 1 :, ...], axis=0), xp.max(rows[degree + 1 :, ...], axis=0)
        coefficients = [rows[k, ...] for k in range(degree + 1)]
        coefficients[0] = (coefficients[0] + 0.5 * (low + high)) + self._central
        error = inflate(0.5 * (high - low) + self._error + amplification * self._size)
        return LocalFit(coefficients, error, self.middle, self.radius)


@lru_cache(maxsize=8)
def _nodes(backend: Backend) -> Array:
    return backend.array(_NODES[:, None, None])


@lru_cache(maxsize=32)
def _fit_matrix(degree: int, backend: Backend) -> tuple[Array, float]:
    """Rows for the fit's coefficients, then for the residual's; and their rounding per unit of sample."""
    # Weighting each sample by its arc makes least squares a truncated Chebyshev series.
    edges = np.arcsin(np.clip(np.append(_NODES - 1 / 16, 1), -1, 1))
    weights = np.sqrt(np.diff(edges))
    powers = np.vander(_NODES, degree + 1, increasing=True)
    fit = np.linalg.pinv(powers * weights[:, None]) * weights
    # Any fit will do, but the residual must be that of this very fit, so it is worked out in exact fractions.
    residual = _exact(np.eye(len(_NODES))) - _exact(powers) * _exact(fit)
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
    rounded = np.array([[int(entry.p) / int(entry.q) for entry in row] for row in control])
    amplification = gamma(len(_NODES) + 8) * (np.abs(fit).sum() + np.abs(rounded).sum(axis=1).max())
    return backend.array(np.vstack([fit, rounded])), float(amplification)


def _exact(matrix: np.ndarray | list[list[Fraction]]) -> fmpq_mat:
    return fmpq_mat([[fmpq(*entry.as_integer_ratio()) for entry in row] for row in matrix])
