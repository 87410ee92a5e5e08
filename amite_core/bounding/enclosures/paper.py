"""Enclosing an activation by one polynomial for a whole layer: the methods "taylor", "amite" and "chebyshev"."""

import math
import time
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ... import checks
from ...arithmetic import chebyshev
from ...arithmetic.backend import Array, Backend
from ...arithmetic.intervals import Interval, gamma, inflate
from ...checks import Floats
from ...errors import InputError
from ...expansions.activation import Activation
from ...expansions.api import V_RANGE, checked_terms, expand
from ...expansions.taylor_series import taylor_chebyshev
from ...networks.evaluation import float_rule
from ...networks.graph import Apply, Graph, Node
from ..models.local_fit import LocalFit
from ..models.taylor_model import TaylorModel
from .cells import Cells
from .fit_choice import best_sampled_fit
from .sampled_fit import Samples
from .tabulated import Tabulated

_CELLS = 128
# V is rounded up to one of this many values per doubling, so that layers and runs share expansions.
_STEPS_PER_DOUBLING = 4


class _ChebyshevSeries(Tabulated):
    def __init__(self, coefficients: Floats, V: float, backend: Backend) -> None:
        super().__init__(
            Cells.of_chebyshev(coefficients, V, V * np.linspace(-1, 1, _CELLS + 1)), None, backend
        )
        self._V, self._coefficients = V, coefficients.tolist()
        self._rounding = chebyshev.evaluation_error(coefficients)

    def evaluate(self, v: Array) -> tuple[Array, Array]:
        return chebyshev.evaluate(self._coefficients, v / self._V), self._rounding


class PolynomialEnclosure:
    """A polynomial on [−V, V], re-expanded about each neuron's range. Outside [−V, V] the error is infinite.

    Given an ``activation``, that is what is enclosed: its distance from the polynomial on each neuron's range is
    added to the error.
    """

    def __init__(
        self, coefficients: Floats, V: float, activation: Activation | None, backend: Backend
    ) -> None:
        self._curve, self._error = _ChebyshevSeries(coefficients, V, backend), None
        if activation is not None:
            cells = self._curve.cells
            error = Cells.of_activation(activation, cells.knots).minus(cells.values, cells.errors)
            self._error = self._curve.table(error.derivative_range(0), None)

    def fit(self, model: TaylorModel) -> LocalFit:
        samples = Samples(self._curve, model.bounds)
        fit = best_sampled_fit(model, samples)
        if self._error is not None:
            level, spread = self._error.hull(self._curve.grid.runs(samples.covered)).mid_rad()
            fit.coefficients[0] = fit.coefficients[0] + level
            fit.error = inflate(fit.error + spread + gamma(2) * abs(fit.coefficients[0]))
        return fit

    def image(self, values: Interval) -> Interval:
        return Interval.entire(values.xp, values.lower)


@dataclass(frozen=True)
class PaperSettings:
    M: int = 12
    digits: int | None = None
    safety_factor: float = 1.2
    fuzz_samples: int = 200
    seed: int = 0


def paper_enclosures(
    graph: Graph, lower: Floats, upper: Floats, method: str, settings: PaperSettings
) -> dict[Node, "FuzzedEnclosure"]:
    """For each activation. Functions such as sqrt and exp are enclosed as in "auto"."""
    checked_terms(settings.M)
    if checks.finite_number("safety_factor", settings.safety_factor) < 1.01:
        raise InputError(f"safety_factor must be at least 1.01, not {settings.safety_factor}")
    count = checks.whole_number("fuzz_samples", settings.fuzz_samples, 1)
    shares = np.random.default_rng(settings.seed).random((count, len(lower)))
    enclosures: dict[Node, FuzzedEnclosure] = {}

    def fuzz(node: Node, *sources: Floats) -> Floats:
        if isinstance(node, Apply) and node.activation.shape.derivative is None:
            largest = float(np.nan_to_num(np.abs(sources[0])).max())
            enclosures[node] = FuzzedEnclosure(method, node.activation.frozen(), largest, settings)
        return float_rule(node, *sources)

    with np.errstate(all="ignore"):
        graph.walk(lower * (1 - shares) + upper * shares, fuzz)
    return enclosures


class FuzzedEnclosure:
    """The paper's procedure for one layer: V is a safety factor times the largest input that fuzzing met.

    If the layer's enclosure on the whole box leaves [−V, V], the factor is applied again. No earlier layer
    depends on this V, so retrying here is the same as starting over.
    """

    def __init__(self, method: str, activation: Activation, largest: float, settings: PaperSettings) -> None:
        self._recipe = method, activation, settings.M, settings.digits
        self._largest, self._safety = max(largest, 1e-3), settings.safety_factor
        self._polynomial: PolynomialEnclosure | None = None
        self.V, self.retries, self.expansion_seconds = math.nan, 0, 0.0

    def fit(self, model: TaylorModel) -> LocalFit:
        if self._polynomial is None:
            self._choose_domain(float(model.xp.max(model.bounds.magnitude())))
            self._polynomial, self.expansion_seconds = _polynomial(*self._recipe, self.V, model.basis.backend)
        return self._polynomial.fit(model)

    def image(self, values: Interval) -> Interval:
        return Interval.entire(values.xp, values.lower)

    def _choose_domain(self, reach: float) -> None:
        method, activation = self._recipe[:2]
        radius = activation.shape.taylor_radius
        if method == "taylor" and radius is not None and radius < math.inf:
            self.V = radius
            return
        wanted = self._largest * self._safety
        while wanted < reach * (1 + 1e-9) < V_RANGE[1]:
            wanted *= self._safety
            self.retries += 1
        steps = math.ceil(_STEPS_PER_DOUBLING * math.log2(min(wanted, V_RANGE[1])))
        self.V = min(2 ** (steps / _STEPS_PER_DOUBLING), V_RANGE[1])


@lru_cache(maxsize=128)
def _polynomial(
    method: str, activation: Activation, M: int, digits: int | None, V: float, backend: Backend
) -> tuple[PolynomialEnclosure, float]:
    """With the seconds that making it took, once."""
    start = time.perf_counter()
    if method == "taylor":
        coefficients = taylor_chebyshev(activation, 2 * M + 1, V)
    elif method == "chebyshev":
        coefficients = expand(activation, M, V, digits=digits, kernel="chebyshev").chebyshev
    else:
        coefficients = expand(activation, M, V, digits=digits).chebyshev
    if not np.isfinite(coefficients).all():  # Any polynomial is sound, as its error is proved afresh.
        coefficients = np.zeros(2)
    return PolynomialEnclosure(coefficients, V, activation, backend), time.perf_counter() - start
