"""The rows of a test, arranged once for all outputs, and the sums that the tests take over them."""

from functools import cached_property

import numpy as np

from ..checks import Floats
from ..networks.network import Network
from . import stimuli
from .stimuli import Indices, cell_means

# Past this many rows, the smooth bases see the means of neighbouring rows, so their cost stops growing.
_MAX_CELLS = 1 << 15
_NEIGHBOUR_SHARE = 0.1
# Of the false alarms. The tests in time leave much of the other shares unused.
_SINGLE_SHARE = 0.2
# Repeats are averaged as far as leaves about this many independent products to show their own spread.
_PRODUCTS = 200


class Arrangement:
    """``x[order]`` keeps neighbours together, and the methods take residuals in that order.

    ``times`` are the rows' places in the log, which has gaps where stimuli were left out.
    """

    def __init__(self, net: Network, x: Floats, times: Indices) -> None:
        self._net, self.times = net, times - times[0]
        self.order, self.repeats = stimuli.neighbour_order(x)
        self.x = x[self.order]
        self.levels = list(stimuli.cells(len(x)))
        self.coarse = [edges for edges in self.levels if len(edges) <= _MAX_CELLS + 1][-1]
        shares, self.bases = zip(*stimuli.bases(net, cell_means(self.x, self.coarse)), strict=True)
        self._scales = [edges for edges in self.levels[::-2] if len(edges) > 32 or edges is self.levels[-1]]
        # Of the false alarms: for each basis, and then for each scale of neighbours.
        self.shares = np.array([*shares, *[_NEIGHBOUR_SHARE / len(self._scales)] * len(self._scales)])
        self.shares /= self.shares.sum()

    @cached_property
    def _single_functions(self) -> Floats:
        return stimuli.single_functions(self._net, cell_means(self.x, self.coarse))

    @cached_property
    def stimulus(self) -> Indices:
        """Each row's place in ``repeats``, in time order."""
        return np.repeat(np.arange(len(self.repeats)), self.repeats)[np.argsort(self.order)]

    def varying_bases(self, cells: Floats) -> list[tuple[float, Floats]]:
        """Those that are more than the constant, and the single function nearest these sums, with their shares."""
        bases = list(zip(self.shares[1:], self.bases[1:], strict=False))
        if count := self._single_functions.shape[1]:
            best = np.abs(cells @ self._single_functions).argmax()
            bases.append((_SINGLE_SHARE / count, self._single_functions[:, [best]]))
        return bases

    def in_time(self, basis: Floats) -> Floats:
        """A basis on the cells, as one on the rows in time order."""
        sizes = np.diff(self.coarse)
        rows = np.empty((len(self.x), basis.shape[1]))
        rows[self.order] = np.repeat(basis / np.sqrt(sizes)[:, None], sizes, axis=0)
        return rows

    def cell_sums(self, r: Floats) -> Floats:
        return _scaled_sums(r, self.coarse)

    def neighbour_products(self, r: Floats) -> list[Floats]:
        """At each scale. Neighbours share their deviation, and d·d' is at most (d² + d'²)/2."""
        return [sums[1:] * sums[:-1] for sums in (_scaled_sums(r, edges) for edges in self._scales)]

    def repeat_products(self, r: Floats) -> tuple[Floats, np.ndarray]:
        """Terms whose sum estimates Σd², and which of them are free of the variance of independent noise.

        Two measurements of one input have E[r·r'] = d², however rough d is. A lone one has only E[r²] ≥ d².
        """
        start, rows = self._pieces
        half = rows // 2
        # reduceat gives the row itself for the empty first half of a lone measurement.
        first, second = np.add.reduceat(r, np.column_stack([start, start + half]).ravel()).reshape(-1, 2).T
        return rows * first / np.maximum(half, 1) * second / (rows - half), rows > 1

    def hidden_by_holding(self, r: Floats) -> float:
        """What noise that alternates from row to row takes from the products of a held stimulus.

        Its covariance shows where the stimulus changes. Unlike elsewhere, ``r`` is in time order.
        """
        start, rows = (each[self._pieces[1] > 1] for each in self._pieces)
        half, times = rows // 2, self.times[self.order]
        weight = np.sum((times[start + half] - times[start + half - 1] == 1) * rows / half / (rows - half))
        changes, centred = np.diff(self.stimulus) != 0, r - r.mean()
        covariance = (centred[1:] * centred[:-1]) @ changes / max(changes.sum(), 1)
        return float(weight * max(-covariance, 0.0))

    @cached_property
    def _pieces(self) -> tuple[Indices, Indices]:
        """The first row and the length of each run of repeats that makes one product."""
        repeats = self.repeats
        pieces = np.maximum(1, repeats // (2 * max(1, len(self.x) // (2 * _PRODUCTS))))
        owner = np.repeat(np.arange(len(repeats)), pieces)
        piece = np.arange(len(owner)) - (np.cumsum(pieces) - pieces)[owner]
        start = (np.cumsum(repeats) - repeats)[owner] + piece * repeats[owner] // pieces[owner]
        return start, np.diff(start, append=len(self.x))


def _scaled_sums(r: Floats, edges: Indices) -> Floats:
    """Cell sums, scaled so that their squares add up to at most those of the rows."""
    return np.add.reduceat(r, edges[:-1]) / np.sqrt(np.diff(edges))
