"""Errors that have been given names, so that they cancel wherever paths meet."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arithmetic.backend import Array, Backend

_BLOCKS = itertools.count()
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
        return cls(backend, (next(_BLOCKS) << 20) + np.arange(coefficients.shape[0]), coefficients)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: slice) -> "Symbols":
        return Symbols(self.backend, self.labels[rows], self.coefficients[rows, ...])

    def map(self, linear: Callable[[Array], Array]) -> "Symbols":
        return Symbols(self.backend, self.labels, linear(self.coefficients))

    def __mul__(self, factor: Array | float) -> "Symbols":
        return Symbols(self.backend, self.labels, self.coefficients * factor)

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
