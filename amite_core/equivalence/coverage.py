"""Which part of a box the stimuli leave uncovered."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..checks import Floats

_PROBES = 2000
_MAX_DIMENSIONS = 8
_SMALLEST_HOLE = 1e-3
# Stimuli spread evenly over the box miss a region that should hold this many of them with probability e⁻²⁰.
_EXPECTED = 20


class Coverage(NamedTuple):
    uncovered: float
    example: Floats | None
    outside: int

    def notes(self) -> list[str]:
        notes = []
        if self.example is not None:
            notes.append(
                f"The stimuli leave about {self.uncovered:.1%} of the box uncovered, "
                f"for example near {format_point(self.example)}. Measure there, or narrow the box."
            )
        if self.outside:
            notes.append(f"{self.outside:,} of the stimuli lie outside the box.")
        return notes


def coverage(x: Floats, lower: Floats, upper: Floats, seed: int) -> Coverage:
    """The share of random probes that lie in a hole too large for evenly spread stimuli to leave by chance."""
    free = upper > lower
    inside = in_box(x, lower, upper)
    outside = int(np.count_nonzero(~inside))
    if not inside.any():
        return Coverage(1.0, lower / 2 + upper / 2, outside)
    if not free.any():
        return Coverage(0.0, None, outside)
    points = (x[np.ix_(inside, free)] - lower[free]) / (upper - lower)[free]
    rng = np.random.default_rng(seed)
    # Equal rows have equal weighted sums, and np.unique is much slower on rows.
    points = points[np.unique((points * rng.random(points.shape[1])).sum(axis=1), return_index=True)[1]]
    hole = min(max(-math.expm1(-_EXPECTED / len(points)), _SMALLEST_HOLE), 0.5)
    probes = rng.random((_PROBES, points.shape[1]))
    missed = np.zeros(_PROBES, dtype=bool)
    for values, probe in zip(points.T, probes.T, strict=True):
        # A grid of k levels leaves gaps of 1/k, which are no holes.
        levels = np.unique(values)
        gaps = np.diff(levels, prepend=0.0, append=1.0)
        widest = max(hole, 2 / len(levels)) if len(levels) > 1 else 0.0
        wide = gaps > widest
        wide[[0, -1]] = gaps[[0, -1]] > max(hole, widest / 2)
        missed |= wide[np.searchsorted(levels, probe)] | (len(levels) == 1)
    if points.shape[1] <= _MAX_DIMENSIONS:
        radius = KDTree(points, balanced_tree=False).query(probes, p=np.inf)[0][:, None]
        missed |= np.prod(np.minimum(probes + radius, 1) - np.maximum(probes - radius, 0), axis=1) > hole
    if not missed.any():
        return Coverage(0.0, None, outside)
    holes = probes[missed]
    example = lower.copy()
    example[free] += (upper - lower)[free] * holes[
        np.abs(holes - np.median(holes, axis=0)).sum(axis=1).argmin()
    ]
    return Coverage(float(missed.mean()), example, outside)


def in_box(x: Floats, lower: Floats, upper: Floats) -> np.ndarray:
    slack = 1e-6 * np.where(upper > lower, upper - lower, np.abs(upper))  # Stimuli are often stored rounded.
    return np.all((x >= lower - slack) & (x <= upper + slack), axis=1)


def format_point(point: Floats) -> str:
    return f"({', '.join(f'{value:.4g}' for value in point[:8])}{', …' if len(point) > 8 else ''})"
