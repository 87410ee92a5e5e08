"""An affine node on a device, applied to arrays whose last axis is its inputs."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...arithmetic.backend import CPU, Array, Backend, total
from ...arithmetic.intervals import Interval, gamma, inflate
from ...networks import matrices
from ...networks.graph import Affine
from ...networks.matrices import Matrix

# Transposing in memory pays for small weights, and would eat into the timeout for large ones.
_LARGE = 1 << 20
# BLAS beats a sparse product unless fewer than this share of the entries are non-zero.
_SPARSE_PAYS_BELOW = 0.03


class Linear:
    """One weight matrix."""

    def __init__(self, matrix: Matrix, backend: Backend) -> None:
        self.backend, self.outputs = backend, matrix.shape[0]
        if matrices.is_sparse(matrix):
            size = matrix.shape[0] * matrix.shape[1]
            if backend is not CPU or (size < _LARGE and matrix.size > _SPARSE_PAYS_BELOW * size):
                matrix = matrices.dense(matrix)
        self.matrix, self.diagonal = matrix, matrices.is_diagonal(matrix)
        self.sparse = matrices.is_sparse(matrix)
        # Whether errors are worth making symbols on their way in. They would fill a very sparse map's output in.
        self.takes_names = not self.diagonal and (not self.sparse or matrices.longest_row(matrix) > 4)
        # (inputs, outputs): row i is the image of input i.
        self.rows = (
            None if self.sparse else backend.array(matrix.T.copy() if matrix.size < _LARGE else matrix.T)
        )

    def __call__(self, values: Array) -> Array:
        if self.diagonal:
            return values * self.rows
        xp = self.backend.xp
        if values.ndim == 2 and not self.sparse:
            return xp.matmul(values, self.rows)
        flat = xp.reshape(values, (-1, values.shape[-1]))
        image = (
            np.ascontiguousarray(matrices.times(self.matrix, flat))
            if self.sparse
            else xp.matmul(flat, self.rows)
        )
        return xp.reshape(image, (*values.shape[:-1], self.outputs))

    @cached_property
    def absolute(self) -> "Linear":
        return Linear(abs(self.matrix), self.backend)

    @cached_property
    def transposed(self) -> "Linear":
        return Linear(matrices.transposed(self.matrix), self.backend)


class AffineMap:
    def __init__(self, node: Affine, backend: Backend) -> None:
        self.node, self.xp, self._backend = node, backend.xp, backend
        self.terms = [Linear(weight, backend) for weight in node.weights]
        # The other terms are zero but for their doubts.
        several = enumerate(node.weights if len(node.weights) > 1 else ())
        self.carried = [at for at, weight in several if matrices.entries(weight).any()] or [0]
        self.doubts = [(index, Linear(doubt, backend)) for index, doubt in node.doubts]
        self.bias = backend.array(node.bias)
        # A computed output is within rounding · |weight|·|input| + γ₃·|bias| of the exact one.
        self.rounding = gamma(1 + sum(1 + matrices.longest_row(weight) for weight in node.weights))
        self.bias_error = backend.array(gamma(3) * np.abs(node.bias) + node.bias_error)
        # Errors far above rounding are worth scaling by the inputs' ranges, and not by their cheaper sizes.
        self.coarse = node.weight_error > 1e-12 or bool(node.doubts)

    def linear(self, values: Sequence[Array]) -> Array:
        return total([term(each) for term, each in zip(self.terms, values, strict=True)])

    def spread(self, radii: Sequence[Array], sizes: Sequence[Array], magnitudes: Sequence[Array]) -> Array:
        """How far the true outputs are from those computed, for inputs that are off by ``radii``.

        ``sizes`` bound the numbers that were computed with, and ``magnitudes`` the true inputs. Not yet inflated.
        """
        error, parts = self.node.weight_error, [self.bias_error]
        for term, radius, size, magnitude in zip(self.terms, radii, sizes, magnitudes, strict=True):
            off = radius + self.rounding * size
            parts.append(term.absolute(off + error * magnitude if error else off))
        return total(parts + [doubt(magnitudes[index]) for index, doubt in self.doubts])

    def interval(self, values: Sequence[Interval], signed: bool = False) -> Interval:
        """``signed`` keeps a sum of non-negative terms from being rounded below zero, out of a root's domain."""
        xp, (middles, radii) = self.xp, zip(*(each.mid_rad() for each in values), strict=True)
        sizes = [abs(middle) + radius for middle, radius in zip(middles, radii, strict=True)]
        found = Interval.around(
            xp, self.linear(middles) + self.bias, inflate(self.spread(radii, sizes, sizes))
        )
        if signed:
            negatives = [xp.where(each.lower >= 0, xp.zeros_like(each.lower), 1.0) for each in values]
            reached = total([term.absolute(each) for term, each in zip(self.terms, negatives, strict=True)])
            floor = xp.where(self._keeps_sign & (reached == 0), self.bias - self.bias_error, -xp.inf)
            found = found.intersect(Interval(xp, floor, found.upper))
        return found

    @cached_property
    def _keeps_sign(self) -> Array:
        """The outputs that are at least their bias whenever their inputs are not negative."""
        keeps = np.full(self.node.size, self.node.weight_error < 1 and not self.node.doubts)
        for weight in self.node.weights:
            negative = weight < 0
            keeps &= ~negative if matrices.is_diagonal(weight) else negative.sum(axis=1) == 0
        return self._backend.array(keeps)
