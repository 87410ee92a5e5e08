"""The most extreme outputs actually reached, and the inputs that reach them."""

from collections.abc import Callable

import numpy as np

from ...checks import Floats
from ...networks.evaluation import linearised
from ...networks.network import Network
from .sides import Sides

_FIRST_SAMPLES = 64
_BLOCK = 1 << 18


class Witnesses:
    """The greatest value that each side has reached, in floating point: its peak."""

    def __init__(self, network: Network, sides: Sides, lower: Floats, upper: Floats) -> None:
        self._network, self.sides, self._lower, self._upper = network, sides, lower, upper
        self._random = np.random.default_rng(0)
        self.peaks = np.full(len(sides), -np.inf)
        self.points = np.tile(0.5 * lower + 0.5 * upper, (len(sides), 1))
        self._troughs = -self.peaks

    @property
    def spreads(self) -> Floats:
        """How far apart the values seen of each side are."""
        return np.fmax(self.peaks - self._troughs, 0.0)

    def offer(self, points: Floats) -> None:
        """Keep any of these points that beats a peak."""
        if len(points) == 0:
            return
        points = np.clip(points, self._lower, self._upper)
        values = self.sides.values(self._network._evaluate(points))
        finite = np.isfinite(values)
        self._troughs = np.minimum(self._troughs, np.where(finite, values, np.inf).min(axis=0))
        values = np.where(finite, values, -np.inf)
        best, tops = values.argmax(axis=0), values.max(axis=0)
        better = tops > self.peaks
        self.peaks, self.points = (
            np.where(better, tops, self.peaks),
            np.where(better[:, None], points[best], self.points),
        )

    def explore(self, count: int = _FIRST_SAMPLES) -> None:
        """Try the centre and random points."""
        self.offer(np.vstack([0.5 * self._lower + 0.5 * self._upper, self._random_points(count)[1:]]))

    def climb(self, sides: np.ndarray, steps: int) -> None:
        """Search about the best points of these sides, at many scales at once."""
        radius = 0.5 * self._upper - 0.5 * self._lower
        scales = np.geomspace(1, 1e-3, 32)[:, None] * radius
        for _ in range(steps):
            moves = self._random.normal(size=(len(sides), *scales.shape)) * scales
            self.offer((self.points[sides, None, :] + moves).reshape(-1, len(radius)))

    def ascend(self, sides: np.ndarray, gradients: float, steps: int, expired: Callable[[], bool]) -> None:
        """Follow these sides' slopes, from their best points and from random ones, for about that many gradients."""
        if len(sides) == 0:
            return
        # The sides take turns, so that all are served however few rows there are.
        count = max(int(gradients / steps), min(2 * len(sides), 256), 16)
        rows = np.resize(np.roll(sides, -self._random.integers(len(sides))), count)
        points = self._random_points(count)
        points[: len(sides)] = self.points[rows[: len(sides)]]
        block = max(1, _BLOCK // sum(node.size for node in self._network._graph.nodes))
        for first in range(0, count, block):
            self._ascend(rows[first : first + block], points[first : first + block], steps, expired)

    def _ascend(self, rows: np.ndarray, points: Floats, steps: int, expired: Callable[[], bool]) -> None:
        """In ever smaller steps."""
        radius = 0.5 * self._upper - 0.5 * self._lower
        lengths = 0.5 * 10 ** self._random.uniform(-1, 0, (len(rows), 1))
        best, tops, drift = points, np.full(len(rows), -np.inf), 0.0
        for _ in range(steps):
            if expired():
                return
            outputs, gradient = linearised(self._network._graph, points)
            weights = self.sides.lowest_end(rows, outputs, outputs)
            values = (weights * outputs).sum(axis=1)
            best, tops = np.where((values > tops)[:, None], points, best), np.fmax(values, tops)
            slopes = np.nan_to_num(gradient(weights) * radius)
            drift = 0.5 * drift + slopes / (np.abs(slopes).mean(axis=1, keepdims=True) + 1e-300)
            points = np.clip(points + lengths * radius * np.sign(drift), self._lower, self._upper)
            lengths *= 0.01 ** (1 / steps)
        self.offer(best)

    def _random_points(self, count: int) -> Floats:
        """Many lie on faces and corners."""
        shares = np.clip(self._random.uniform(-0.75, 1.75, (count, len(self._lower))), 0, 1)
        return self._lower * (1 - shares) + self._upper * shares
