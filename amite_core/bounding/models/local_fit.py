"""A polynomial that stands for a function on each neuron's range."""

import itertools
from dataclasses import dataclass
from typing import Any

from ...arithmetic.backend import Array
from ...arithmetic.threads import once


@dataclass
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
        return self._sizes_from(1, reach) * reach

    def bending(self, reach: Array) -> Array:
        """The same, without the linear term either."""
        return self._sizes_from(2, reach) * (reach * reach)

    def _sizes_from(self, lowest: int, reach: Array) -> Array:
        total = self.sizes[-1]
        for size in self.sizes[-2 : lowest - 1 : -1]:
            total = total * reach + size
        return total

    @once
    def sizes(self) -> list[Array]:
        return [abs(each) for each in self.coefficients]
