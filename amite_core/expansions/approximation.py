"""An activation's polynomial, with its errors."""

import warnings
from dataclasses import dataclass, field
from decimal import Context, Decimal
from functools import cached_property

import numpy as np
from flint import arb, arb_poly
from numpy.typing import ArrayLike

from .. import checks
from ..arithmetic import chebyshev
from ..arithmetic.formulas import precision
from ..checks import Floats
from ..errors import TooLargeError, UnsupportedError
from .activation import Activation
from .coefficients import automatic_digits, bits
from .error_formulas import simplified_oscillating_error
from .kernels import KERNELS, ErrorFormula
from .proof import ErrorBound, enclose_error


@dataclass(frozen=True, eq=False)
class Approximation:
    """The mathematics of an ``Expansion``, which its exports and figures read."""

    activation: Activation
    M: int
    V: float
    center: float
    digits: int
    # Ascending powers of v − center. These decimals, taken as exact, define the polynomial.
    precise_coefficients: tuple[Decimal, ...] = field(repr=False)
    kernel: str = "taylor"

    def __post_init__(self) -> None:
        # Errors are computed on demand, and must be about the formula that the polynomial was made for.
        object.__setattr__(self, "activation", self.activation.frozen())

    @property
    def degree(self) -> int:
        return len(self.precise_coefficients) - 1

    @property
    def title(self) -> str:
        kernel = "" if self.kernel == "taylor" else ", Chebyshev kernel"
        return f"{self.activation.name} on [{self.center - self.V:g}, {self.center + self.V:g}], M = {self.M}{kernel}"

    @property
    def coefficients(self) -> Floats:
        """float64, in ascending powers of v, zeros included. Summing them loses accuracy: call the expansion."""
        if underflow := self.underflow():
            warnings.warn(f"{underflow}; use scaled_coefficients or chebyshev", RuntimeWarning, stacklevel=2)
        return self.plain_floats()

    @property
    def scaled_coefficients(self) -> Floats:
        """float64, in ascending powers of t = (v − center)/V. No power of t exceeds one, as fixed point needs."""
        return np.array([float(each) for each in self.precise_scaled()])

    def precise_scaled(self) -> list[Decimal]:
        context = Context(prec=self.digits)
        return [
            context.multiply(each, context.power(Decimal(self.V), k))
            for k, each in enumerate(self.precise_coefficients)
        ]

    def plain_floats(self) -> Floats:
        """``coefficients``, with no warning."""
        values = np.array([float(each) for each in self._powers_of_v()])
        if not np.isfinite(values).all():
            raise TooLargeError(
                "these coefficients overflow float64; use scaled_coefficients, or a smaller M"
            )
        return values

    def underflow(self) -> str | None:
        sizes = np.array([abs(float(each)) for each in self._powers_of_v() if not each.contains(0)])
        lost = np.count_nonzero(sizes < np.finfo(float).tiny)
        if not lost:
            return None
        return f"in powers of v, {lost} coefficients underflow float64 and {sum(sizes == 0)} become zero"

    @cached_property
    def chebyshev(self) -> Floats:
        """float64, in the Chebyshev polynomials of (v − center)/V."""
        with precision(self._bits):
            values = chebyshev.from_powers([arb(str(each)) for each in self.precise_coefficients], self.V)
        values.flags.writeable = False
        return values

    @property
    def cutoff(self) -> float:
        """Where the transform is cut off: the paper's τ (sine) or σ (cosine). Infinite for the Chebyshev kernel."""
        return KERNELS[self.kernel].cutoff(self.activation, self.M, self.V, self.center)

    def __call__(self, v: ArrayLike) -> Floats:
        return chebyshev.evaluate(self.chebyshev, (checks.real_array("v", v) - self.center) / self.V)

    def exact_error(self, v: ArrayLike) -> Floats:
        """H, from its integral formula."""
        return self._formula(KERNELS[self.kernel].exact_error, v)

    def approximate_error(self, v: ArrayLike, *, simplified: bool = False) -> Floats:
        """I, the oscillating part of H; or, ``simplified``, the paper's elementary approximation of I.

        For the Chebyshev kernel, I is the first odd and the first even term that the series leaves out.
        """
        if not simplified:
            return self._formula(KERNELS[self.kernel].approximate_error, v)
        if self.kernel != "taylor":
            raise UnsupportedError("only the paper's kernel has a simplified form of I; use I itself")
        return self._formula(simplified_oscillating_error, v)

    def error_estimate(self) -> tuple[float, float]:
        """The paper's search for the least and greatest error, near the peaks of I. It is no bound."""
        from scipy.optimize import minimize_scalar

        left, right = self.center - self.V, self.center + self.V
        if self.kernel != "taylor":  # The peaks are of nearly one height, so all are sampled.
            angles = np.linspace(0, np.pi, 32 * self.M + 65)
            errors = self.exact_error(
                np.append(self.center + self.V * np.cos(angles), np.clip(0, left, right))
            )
            return float(errors.min()), float(errors.max())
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

    def _powers_of_v(self) -> list[arb]:
        with precision(self._bits):
            shifted = self._polynomial()(arb_poly([-self.center, 1]))
            return [shifted[j] for j in range(self.degree + 1)]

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

    def _formula(self, formula: ErrorFormula, v: ArrayLike) -> Floats:
        points = checks.finite_array("v", v)
        return formula(self.activation, self.M, self.V, self.center, points.ravel()).reshape(points.shape)[()]
