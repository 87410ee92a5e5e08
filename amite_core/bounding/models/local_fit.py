"""A polynomial that stands for a function on each neuron's range."""

import itertools
from dataclasses import dataclass
from typing import Any

from ...arithmetic.backend import Array


@dataclass(slots=True)
class LocalFit:
    """On each neuron's range, φ(v) = Σ coefficients[k]·((v − center)/scale)ᵏ ± error."""

    coefficients: list[Array]
    error: Array
    center: Array | float = 0.0
    scale: Array | float = 1.0

    def where(self, xp: Any, mine: Array, other: "LocalFit") -> "LocalFit":
        """This fit for some neurons, and the other for the rest."""

        def pick(a: Array | float, b: Array | float) -> Array | float:
            return a if a is b else xp.where(mine, a, b)

        pairs = itertools.zip_longest(self.coefficients, other.coefficients, fillvalue=0.0)
        rest = (pick(getattr(self, name), getattr(other, name)) for name in ("error", "center", "scale"))
        return LocalFit([pick(a, b) for a, b in pairs], *rest)

    def about(self, offset: Array) -> list[Array]:
        """The coefficients of the same polynomial, expanded about ``offset``."""
        shifted, degree = list(self.coefficients), len(self.coefficients) - 1
        for start in range(degree):
            for k in range(degree - 1, start - 1, -1):
                shifted[k] = shifted[k] + offset * shifted[k + 1]
        return shifted

    def growth(self, reach: Array) -> Array:
        """Σ |coefficients[k]|·reachᵏ, without the constant."""
        total = abs(self.coefficients[-1])
        for coefficient in self.coefficients[-2:0:-1]:
            total = total * reach + abs(coefficient)
        return total * reach
