"""Errors that have been given names, so that they cancel wherever paths meet."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arithmetic.backend import Array, Backend

_BLOCKS = itertools.count()
# A remainder below this share of its vector's largest is not worth a symbol.
_THRESHOLD = 1e-3
_NO_LABELS = np.zeros(0, dtype=np.int64)


@dataclass(slots=True)
class Symbols:
    """Σ coefficients[s]·εₛ with |εₛ| ≤ 1. On any one box, equal labels mean the same ε. Labels rise with age."""

    backend: Backend
    labels: np.ndarray
    coefficients: Array  # (symbols, boxes, neurons)

    @classmethod
    def none(cls, backend: Backend, boxes: int, neurons: int) -> "Symbols":
        return cls(backend, _NO_LABELS, backend.zeros(0, boxes, neurons))

    @classmethod
    def fresh(cls, backend: Backend, coefficients: Array) -> "Symbols":
        return cls(backend, _new_labels(coefficients.shape[0]), coefficients)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: slice) -> "Symbols":
        return Symbols(self.backend, self.labels[rows], self.coefficients[rows, ...])

    def map(self, linear: Callable[[Array], Array]) -> "Symbols":
        return Symbols(self.backend, self.labels, linear(self.coefficients))

    def __mul__(self, factor: Array | float) -> "Symbols":
        return Symbols(self.backend, self.labels, self.coefficients * factor) if len(self) else self

    def __add__(self, other: "Symbols") -> "Symbols":
        """Rounds each coefficient at most once."""
        if not len(self) or not len(other):
            return self if len(self) else other
        if self.labels[-1] < other.labels[0]:
            joined = self.backend.xp.concat([self.coefficients, other.coefficients])
            return Symbols(self.backend, np.concatenate([self.labels, other.labels]), joined)
        if np.array_equal(self.labels, other.labels):
            return Symbols(self.backend, self.labels, self.coefficients + other.coefficients)
        labels = np.union1d(self.labels, other.labels)
        total = self.backend.zeros(len(labels), *self.coefficients.shape[1:])
        for part in (self, other):
            places = np.searchsorted(labels, part.labels).tolist()
            breaks = [0, *(1 + np.flatnonzero(np.diff(places) > 1)).tolist(), len(places)]
            for start, end in itertools.pairwise(breaks):
                total[places[start] : places[end - 1] + 1, ...] += part.coefficients[start:end, ...]
        return Symbols(self.backend, labels, total)

    def radius(self) -> Array:
        """Not yet inflated."""
        return self.backend.xp.sum(abs(self.coefficients), axis=0)


class Names(NamedTuple):
    """New symbols for some of a vector's remainders: their neurons and sizes, as (symbols, boxes), and the others."""

    labels: np.ndarray
    neurons: Array
    sizes: Array
    rest: Array


def name_largest(backend: Backend, remainder: Array, size: Array, most: int) -> Names:
    """Up to ``most`` on each box. A remainder that is mere rounding of ``size`` is passed over."""
    xp, width = backend.xp, remainder.shape[1]
    worthwhile = xp.maximum(_THRESHOLD * xp.max(remainder, axis=1, keepdims=True), 1e-10 * size)
    count = min(most, int(xp.max(xp.sum(xp.astype(remainder > worthwhile, xp.int64), axis=1))))
    if count == 0:
        return Names(_NO_LABELS, None, None, remainder)
    if count > 0.8 * width and most >= width:
        return Names(
            _new_labels(width),
            backend.array(np.arange(width)[:, None]),
            remainder.T,
            xp.zeros_like(remainder),
        )
    # Strictly above the runner-up, so that a tie cannot leave a remainder both out of and in the symbols.
    ranked = xp.argsort(-remainder, axis=1, stable=False)
    sizes = xp.take_along_axis(remainder, ranked[:, : count + 1], axis=1)
    cut = sizes[:, count:]
    chosen = xp.where(sizes[:, :count] > cut, sizes[:, :count], 0.0)
    return Names(_new_labels(count), ranked[:, :count].T, chosen.T, xp.where(remainder > cut, 0.0, remainder))


def _new_labels(count: int) -> np.ndarray:
    return (next(_BLOCKS) << 20) + np.arange(count)
