"""The paper's test (section V): replicate from the measurements, expand, and compare coefficients by η."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from .. import checks
from ..arithmetic.backend import get_backend
from ..arithmetic.multinomial_tables import check_size
from ..checks import Floats
from ..expansions.activation import Activation
from ..polynomials.psi import Shallow, collect_powers
from .replication import Fit, replicate


@dataclass(frozen=True)
class Protocol:
    """The defaults are the settings behind the published figure."""

    fit: Fit = field(default_factory=Fit)
    threshold: float = 0.1
    M: int = 25
    V: float = 7.0
    terms: int = 5
    epsilon: float = 1e-8

    def __post_init__(self) -> None:
        checks.whole_number("M", self.M)
        checks.whole_number("terms", self.terms, 1)
        for name in ("threshold", "V", "epsilon"):
            checks.positive_number(name, getattr(self, name))


def eta(
    activation: Activation, designs: Shallow, x: Floats, y: Floats, protocol: Protocol, device: str = "cpu"
) -> Floats:
    """η between each design of a stack and its replica. It is infinite where the replication diverges."""
    series = _fingerprint(activation, protocol.M, protocol.V, protocol.terms)
    check_size(x.shape[-1], len(series) - 1, y.shape[-1])
    backend = get_backend(device)
    replicas = replicate(activation, designs, x, y, protocol.fit, device)
    with np.errstate(over="ignore", invalid="ignore"):
        original, replicated = (
            np.log(protocol.epsilon + np.abs(collect_powers(nets, series, 1.0, backend)))
            for nets in (designs, replicas)
        )
        distance = np.abs(original - replicated).mean(axis=(1, 2))
    return np.where(np.isnan(distance), np.inf, distance)


@lru_cache(maxsize=16)
def _fingerprint(activation: Activation, M: int, V: float, terms: int) -> Floats:
    """The first terms of the expansion's sum over m, as a Chebyshev series in v.

    Term m holds the powers 2m and 2m + 1. So few terms identify the weights; they approximate nothing.
    """
    from ..expansions.api import expand

    return np.polynomial.chebyshev.poly2cheb(expand(activation, M, V).coefficients[: 2 * terms]).astype(float)
