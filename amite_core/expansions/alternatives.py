"""Other polynomials of an expansion's degree and domain, to compare AMITE with. NumPy and SciPy do the work."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from flint import arb
from numpy.polynomial import Chebyshev, Legendre, Polynomial, legendre
from scipy.interpolate import BPoly
from scipy.optimize import linprog

from ..arithmetic.formulas import precision, series
from ..checks import Floats
from ..errors import UnsupportedError
from .coefficients import automatic_digits
from .expansion import Expansion
from .kernels import KERNELS

Curve = Callable[[Floats], Floats]


def _domain(e: Expansion) -> tuple[float, float]:
    return e.center - e.V, e.center + e.V


def _amite(kernel: str, e: Expansion) -> Curve:
    """Made afresh, past the cache, so that its cost is real."""
    digits = automatic_digits(e.M, e.V)
    coefficients = KERNELS[kernel].coefficients(e.activation, e.M, e.V, e.center, digits)
    return Expansion(e.activation, e.M, e.V, e.center, digits, coefficients, kernel).to_numpy()


def _taylor(e: Expansion) -> Curve:
    if e.activation.negative is not None and abs(e.center) < e.V:
        raise UnsupportedError(f"{e.activation.name} has no Taylor series across its break")
    with precision(128 + 4 * e.degree):
        terms = series(e.activation.branch(e.center), arb(e.center), e.degree + 1)
    return Polynomial([float(term) for term in terms], domain=(e.center - 1, e.center + 1))


def _chebyshev(e: Expansion) -> Curve:
    return Chebyshev.interpolate(e.activation, e.degree, _domain(e))


def _legendre(e: Expansion) -> Curve:
    """The truncated Legendre series. Integrating each side of zero apart keeps it exact across a break."""
    nodes, weights = legendre.leggauss(2 * e.degree + 40)
    split = float(np.clip(-e.center / e.V, -1, 1))
    t = np.concatenate([split + (end - split) * (nodes + 1) / 2 for end in (-1, 1)])
    weights = np.concatenate([weights * abs(end - split) / 2 for end in (-1, 1)])
    moments = (weights * e.activation(e.center + e.V * t)) @ legendre.legvander(t, e.degree)
    return Legendre(moments * (np.arange(e.degree + 1) + 0.5), _domain(e))


def _bernstein(e: Expansion) -> Curve:
    return BPoly(e.activation(np.linspace(*_domain(e), e.degree + 1))[:, None], _domain(e))


def _least_squares(e: Expansion) -> Curve:
    v = np.linspace(*_domain(e), max(1001, e.degree**2))
    return Chebyshev.fit(v, e.activation(v), e.degree, _domain(e))


def _minimax(e: Expansion) -> Curve:
    """A linear programme on a grid, for the correction to the interpolant: scaled so, it keeps full accuracy."""
    start = Chebyshev.interpolate(e.activation, e.degree, _domain(e))
    t = np.append(np.cos(np.linspace(0, np.pi, 12 * e.degree + 25)), np.clip(-e.center / e.V, -1, 1))
    v = e.center + e.V * t
    residual = e.activation(v) - start(v)
    scale = np.abs(residual).max() or 1.0
    basis, ones = np.polynomial.chebyshev.chebvander(t, e.degree), np.ones((len(t), 1))
    solution = linprog(
        np.append(np.zeros(e.degree + 1), 1),
        A_ub=np.block([[basis, -ones], [-basis, -ones]]),
        b_ub=np.concatenate([residual, -residual]) / scale,
        bounds=(None, None),
        options={"presolve": False},
    )
    if not solution.success:
        raise UnsupportedError(f"the minimax programme failed: {solution.message}")
    return start + Chebyshev(scale * solution.x[:-1], _domain(e))


METHODS: dict[str, Callable[[Expansion], Curve]] = {
    "AMITE": partial(_amite, "taylor"),
    "AMITE, Chebyshev kernel": partial(_amite, "chebyshev"),
    "Taylor": _taylor,
    "Chebyshev": _chebyshev,
    "Legendre": _legendre,
    "Bernstein": _bernstein,
    "least squares": _least_squares,
    "minimax": _minimax,
}


def measure(expansion: Expansion, points: int = 20_001) -> list[dict[str, object]]:
    """A row per method that applies: its errors on an even grid, and the quickest of three times to make it."""
    v = np.linspace(*_domain(expansion), points)
    rows: list[dict[str, object]] = []
    for name, method in METHODS.items():
        seconds = []
        try:
            for _ in range(3):
                start = time.perf_counter()
                curve = method(expansion)
                seconds.append(time.perf_counter() - start)
        except UnsupportedError:
            continue
        error = expansion.activation(v) - curve(v)
        rows.append(
            {"activation": expansion.activation.name, "degree": expansion.degree, "method": name}
            | {
                "max_error": np.abs(error).max(),
                "rms_error": np.sqrt(np.mean(error**2)),
                "seconds": min(seconds),
            }
        )
    return rows
