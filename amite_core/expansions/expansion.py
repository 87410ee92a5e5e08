"""An activation's polynomial, with its errors."""

from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from flint import arb, arb_poly
from numpy.typing import ArrayLike

from .. import checks
from ..arithmetic import chebyshev
from ..arithmetic.formulas import precision
from ..checks import Floats
from ..errors import TooLargeError
from ..files import write_text
from . import error_formulas, export
from .activations import Activation
from .coefficients import automatic_digits, bits, transform_of
from .proof import ErrorBound, enclose_error
from .transform import parts, recentred


@dataclass(frozen=True, eq=False)
class Expansion:
    """The AMITE polynomial of an activation on [center − V, center + V]. Made by ``expand``.

    Every error is activation − polynomial.
    """

    activation: Activation
    M: int
    V: float
    center: float
    digits: int
    # Ascending powers of v − center. These decimals, taken as exact, define the polynomial.
    precise_coefficients: tuple[Decimal, ...] = field(repr=False)

    @property
    def degree(self) -> int:
        return len(self.precise_coefficients) - 1

    @property
    def coefficients(self) -> Floats:
        """float64, in ascending powers of v, zeros included. Summing them loses accuracy: call the expansion."""
        with precision(self._bits):
            shifted = self._polynomial()(arb_poly([-self.center, 1]))
            values = np.array([float(shifted[j]) for j in range(self.degree + 1)])
        if not np.isfinite(values).all():
            raise TooLargeError(
                "these coefficients overflow float64; use precise_coefficients, or a smaller M"
            )
        return values

    @cached_property
    def chebyshev(self) -> Floats:
        """float64, in the Chebyshev polynomials of (v − center)/V."""
        with precision(self._bits):
            values = chebyshev.from_powers([arb(str(each)) for each in self.precise_coefficients], self.V)
        values.flags.writeable = False
        return values

    @property
    def cutoff(self) -> float:
        """The frequency at which the transform is cut off: the paper's τ (sine kernel) or σ (cosine kernel)."""
        return float(
            parts(recentred(transform_of(self.activation), self.center), self.M, self.V)[-1].cutoff()
        )

    def __call__(self, v: ArrayLike) -> Floats:
        return chebyshev.evaluate(self.chebyshev, (checks.real_array("v", v) - self.center) / self.V)

    def exact_error(self, v: ArrayLike) -> Floats:
        """H, from its integral formula."""
        return self.approximate_error(v) + self._formula(error_formulas.kernel_error, v)

    def approximate_error(self, v: ArrayLike, *, simplified: bool = False) -> Floats:
        """I, the oscillating part of H; or, ``simplified``, the paper's elementary approximation of I."""
        if simplified:
            return self._formula(error_formulas.simplified_oscillating_error, v)
        return self._formula(error_formulas.oscillating_error, v)

    def error_estimate(self) -> tuple[float, float]:
        """The paper's search for the least and greatest error, near the peaks of I. It is no bound."""
        from scipy.optimize import minimize_scalar

        left, right = self.center - self.V, self.center + self.V
        grid = np.linspace(left, right, 4 * self.M + 41)
        oscillation, half_period = self.approximate_error(grid), np.pi / self.cutoff

        def extreme(sign: int) -> float:
            start = grid[np.argmax(sign * oscillation)]
            window = max(left, start - half_period), min(right, start + half_period)
            search = minimize_scalar(
                lambda v: -sign * self.exact_error(v), bounds=window, options={"xatol": 1e-6 * half_period}
            )
            return float(-sign * search.fun)

        return extreme(-1), extreme(1)

    def error_bound(self) -> ErrorBound:
        """A proved enclosure of the error on the domain, within 1% of its true extremes (docs/proofs.md)."""
        return self._error_bound

    def to_numpy(self) -> np.polynomial.Chebyshev:
        """Accurate at any degree. ``.convert(kind=numpy.polynomial.Polynomial)`` gives plain powers."""
        return np.polynomial.Chebyshev(
            self.chebyshev, (self.center - self.V, self.center + self.V), symbol="v"
        )

    def to_json(self, path: str | Path | None = None) -> str:
        """The text that ``load_expansion`` reads, also written to ``path`` if one is given."""
        text = export.to_json(self)
        if path is not None:
            write_text(path, text)
        return text

    def to_latex(self, digits: int = 6) -> str:
        return export.to_latex(self, checks.whole_number("digits", digits, 1))

    def to_torch(self) -> Any:
        """A differentiable ``torch.nn.Module``."""
        from .torch_activation import PolynomialActivation

        return PolynomialActivation(self)

    def plot(self, points: int = 601) -> Any:
        """The paper's three panels, as a matplotlib figure."""
        from .figures import three_panels

        return three_panels(self, checks.whole_number("points", points, 2))

    def _repr_html_(self) -> str:
        from .figures import summary_html

        return summary_html(self)

    @cached_property
    def _error_bound(self) -> ErrorBound:
        with precision(self._bits):
            lower, upper = enclose_error(self.activation, self._polynomial(), self.center, self.V)
        return ErrorBound(lower, upper, chebyshev.evaluation_error(self.chebyshev))

    @property
    def _bits(self) -> int:
        return bits(max(self.digits, automatic_digits(self.M, self.V)) + self.M)

    def _polynomial(self) -> arb_poly:
        return arb_poly([arb(str(each)) for each in self.precise_coefficients])

    def _formula(self, formula: Callable[..., Floats], v: ArrayLike) -> Floats:
        points = checks.finite_array("v", v)
        return formula(self.activation, self.M, self.V, self.center, points.ravel()).reshape(points.shape)[()]
