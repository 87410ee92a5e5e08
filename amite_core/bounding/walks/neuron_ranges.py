"""Narrowing the ranges of a layer's neurons on one box, by a backward walk from each."""

import math

import numpy as np

from ...arithmetic.intervals import Interval
from ...arithmetic.threads import in_threads
from ...checks import Floats
from .backward import Backward

# For one layer. An elementwise step of the walk costs as much as some 200 weights.
_MOST_MULTIPLICATIONS, _PER_NEURON = 10_000_000_000, 200
# More rows at once fall out of the cache.
_BLOCK = 1 << 19
_TUNING_STEPS = 8


def narrowed(backward: Backward, known: Interval, kinked: bool, tuned: bool) -> Interval:
    """The range of the graph's outputs, for as many of those that matter as is affordable, the widest first."""
    size, neurons = known.lower.shape[1], sum(node.size for node in backward.graph.nodes)
    wanted = np.flatnonzero(~known.avoids_zero()[0]) if kinked else np.arange(size)
    steps = _TUNING_STEPS if tuned else 0
    cost = 2 * (steps + 2) * (backward.graph.weight_count + _PER_NEURON * neurons)
    wanted = wanted[np.argsort((known.lower - known.upper)[0, wanted])][: _MOST_MULTIPLICATIONS // cost]

    @np.errstate(all="ignore")
    def ends(some: np.ndarray) -> Floats:
        seeds = np.zeros((2, len(some), size))
        seeds[:, np.arange(len(some)), some] = [[-1], [1]]
        owners = np.zeros(2 * len(some), dtype=int)
        return backward.planes(owners, seeds.reshape(-1, size), steps).tops.reshape(2, -1)

    found = Interval.entire(np, known.lower)
    if len(wanted):
        blocks = np.array_split(wanted, min(math.ceil(2 * len(wanted) * neurons / _BLOCK), len(wanted)))
        below, above = np.hstack(in_threads(ends, blocks))
        found.lower[0, wanted], found.upper[0, wanted] = -below, above
    return known.intersect(found)
