"""The polynomials that stand in for one layer's activation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb

from ..arithmetic import chebyshev
from ..checks import Floats
from ..expansions.activation import Activation
from ..expansions.expansion import Expansion

MAX_DEGREE = 1023
# In one layer. Proving their errors takes some seconds and some hundred megabytes at this size.
MAX_COEFFICIENTS = 1 << 18
_NODES_PER_TERM = 8
_FEWEST_NODES = 256


@dataclass(frozen=True, eq=False, repr=False)
class Polynomials:
    """Σₖ coefficients[k, neuron]·Tₖ(t) in place of activation(center + radius·t), for −1 ≤ t ≤ 1.

    Where the whole layer shares an ``expansion``, the arrays hold a single neuron.
    """

    activation: Activation
    center: Floats
    radius: Floats
    coefficients: Floats
    expansion: Expansion | None = None

    @classmethod
    def shared(cls, expansion: Expansion) -> "Polynomials":
        center, radius = np.array([[expansion.center], [expansion.V]])
        return cls(expansion.activation, center, radius, expansion.chebyshev[:, None], expansion)

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    def __call__(self, t: Any) -> Any:
        return chebyshev.evaluate(self.coefficients, t)

    def balls(self, t: list[arb]) -> list[arb]:
        """Term by term, as a recurrence would widen the balls at every step."""
        columns = np.broadcast_to(self.coefficients.T, (len(t), self.degree + 1)).tolist()
        return [
            sum((c * value.chebyshev_t(k) for k, c in enumerate(column)), arb(0))
            for value, column in zip(t, columns, strict=True)
        ]

    def __repr__(self) -> str:
        return f"Polynomials({self.activation.name}, degree {self.degree})"


def degrees_for(neurons: int) -> list[int]:
    """The degrees worth trying in a layer this wide. Each 2ᵏ − 1 is there, being the highest of its depth."""
    ladder = {(quarters << shift) - 1 for quarters in (4, 5, 6, 7) for shift in range(10)} | {1, 2}
    return sorted(n for n in ladder if n <= MAX_DEGREE and (n == 1 or (n + 1) * neurons <= MAX_COEFFICIENTS))


class Fit:
    """Each neuron's truncated Chebyshev series on center ± radius, and its error as sampled. Nothing is proved."""

    def __init__(self, activation: Activation, center: Floats, radius: Floats, degree: int) -> None:
        from scipy.fft import dct, idct

        nodes = max(_NODES_PER_TERM * (degree + 1), min(_FEWEST_NODES, 4 * MAX_COEFFICIENTS // len(center)))
        t = np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes)
        values = activation(center[:, None] + radius[:, None] * t)
        terms = dct(values)[:, : degree + 1]
        # Polynomial − activation, as (neurons, nodes).
        self.errors = idct(terms, n=nodes) - values
        terms[:, 0] /= 2
        self.polynomials = Polynomials(activation, center, radius, np.ascontiguousarray(terms.T) / nodes)

    def errors_near(self, v: Floats) -> Floats:
        """At the node nearest to each of (samples, neurons), which is far quicker than summing the series."""
        neurons, nodes = self.errors.shape
        t = np.clip((v - self.polynomials.center) / self.polynomials.radius, -1, 1)
        places = np.minimum(np.arccos(t) * (nodes / np.pi), nodes - 1).astype(np.intp)
        return self.errors[np.arange(neurons), places]
