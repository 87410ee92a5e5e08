"""Truncated polynomials on [−1, 1]ⁿ, held as arrays of shape (monomials, boxes, neurons)."""

import itertools
import math
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from ...arithmetic import monomials
from ...arithmetic.backend import Array, Backend
from ...arithmetic.intervals import Interval, gamma, inflate

_MOST_BERNSTEIN_COEFFICIENTS = 8192
# Beyond this, adding up a product's terms by a matrix of zeros and ones costs more than the product.
_MOST_COLLECTED_VARIABLES = 8


def combine_rows(backend: Backend, matrix: Array, rows: Array) -> Array:
    """matrix · rows along the first axis, as one matrix product."""
    xp = backend.xp
    return xp.reshape(
        xp.matmul(matrix, xp.reshape(rows, (rows.shape[0], -1))), (matrix.shape[0], *rows.shape[1:])
    )


class Basis:
    """The monomials up to ``order`` in ``variables``, with the constant matrices that act on them."""

    def __init__(self, variables: int, order: int, backend: Backend) -> None:
        self.variables, self.order, self.backend = variables, order, backend
        self.exponents = monomials.exponents(variables, order)
        self.size = len(self.exponents)
        self.degrees = self.exponents.sum(axis=1)
        # An even monomial lies in [0, 1] and any other in [−1, 1].
        middles = np.where((self.exponents % 2 == 0).all(axis=1), 0.5, 0.0)
        middles[0] = 1.0
        self._middles = backend.array(middles[None])
        by_degree = self.degrees == np.arange(order + 1)[:, None]
        self._sizes = backend.array(np.vstack([by_degree, 1 - middles]))

    def measure(self, polynomial: Array) -> tuple[Array, Array, Array]:
        """The sum of |coefficients| in each degree, and a middle and radius of the values. Not yet inflated."""
        sizes = combine_rows(self.backend, self._sizes, abs(polynomial))
        return sizes[:-1, ...], combine_rows(self.backend, self._middles, polynomial)[0, ...], sizes[-1, ...]

    def multiply(self, first: Array, second: Array, lowest: int = 1) -> Array:
        """The product's terms up to the order. ``first`` starts at degree ``lowest``; constants are ignored."""
        xp = self.backend.xp
        if self.order == 2 and self.variables > _MOST_COLLECTED_VARIABLES:
            left, right, share = self._pairs
            both = sum(
                xp.take(first, a, axis=0) * xp.take(second, b, axis=0)
                for a, b in ((left, right), (right, left))
            )
            return xp.concat([self.backend.zeros(1 + self.variables, *first.shape[1:]), both * share])
        left, right, collect = _product_plan(self, lowest)
        return combine_rows(
            self.backend, collect, xp.take(first, left, axis=0) * xp.take(second, right, axis=0)
        )

    def bernstein_pays(self, neurons: int) -> bool:
        """It does on narrow vectors, while the variables are few."""
        count = (self.order + 1) ** min(self.variables, 16) * neurons**2
        return self.order > 1 and count <= _MOST_BERNSTEIN_COEFFICIENTS

    def bernstein_range(self, polynomial: Array, slack: Array) -> Interval:
        """The hull of the Bernstein coefficients, which is exact where the extremes are at corners."""
        xp = self.backend.xp
        control = combine_rows(self.backend, self._bernstein, polynomial)
        padding = inflate(slack + gamma(self.size + 2 * self.variables) * xp.sum(abs(polynomial), axis=0))
        return Interval(xp, xp.min(control, axis=0), xp.max(control, axis=0)) + Interval(
            xp, -padding, padding
        )

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Array]:
        """The two variables of each quadratic monomial, and a half where they are the same."""
        left, right = np.triu_indices(self.variables)
        share = np.where(left == right, 0.5, 1.0)[:, None, None]
        return self.backend.array(1 + left), self.backend.array(1 + right), self.backend.array(share)

    @cached_property
    def _bernstein(self) -> Array:
        single = np.array(bernstein_matrix(self.order), dtype=np.float64)
        matrix = np.ones((1, self.size))
        for powers in self.exponents.T:
            matrix = (matrix[:, None, :] * single[:, powers]).reshape(-1, self.size)
        return self.backend.array(matrix)


def bernstein_matrix(degree: int) -> list[list[Fraction]]:
    """Exact. Entry (i, k) is the i-th Bernstein coefficient of tᵏ on [−1, 1]; none exceeds one in size."""

    def blossom(ones: int, power: int) -> Fraction:
        signs = [1] * ones + [-1] * (degree - ones)
        return Fraction(sum(map(math.prod, itertools.combinations(signs, power))), math.comb(degree, power))

    return [[blossom(ones, power) for power in range(degree + 1)] for ones in range(degree + 1)]


@lru_cache(maxsize=64)
def _product_plan(basis: Basis, lowest: int) -> tuple[Array, Array, Array]:
    """The pairs of monomials whose product is kept, and the 0/1 matrix that adds each to its place."""
    degrees = basis.degrees
    left, right = np.nonzero(
        (degrees[:, None] >= lowest) & (degrees >= 1) & (degrees[:, None] + degrees <= basis.order)
    )
    place = {row.tobytes(): index for index, row in enumerate(basis.exponents)}
    collect = np.zeros((basis.size, len(left)))
    for pair, row in enumerate(basis.exponents[left] + basis.exponents[right]):
        collect[place[row.tobytes()], pair] = 1.0
    return basis.backend.array(left), basis.backend.array(right), basis.backend.array(collect)


@lru_cache(maxsize=32)
def get_basis(variables: int, order: int, backend: Backend) -> Basis:
    return Basis(variables, order, backend)
