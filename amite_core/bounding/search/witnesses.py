"""The most extreme outputs actually reached, and the inputs that reach them."""

import numpy as np

from ...checks import Floats
from ...networks.network import Network
from .sides import Sides

_FIRST_SAMPLES = 64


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
        """Try the centre, and random points of which many lie on faces and corners."""
        shares = np.clip(self._random.uniform(-0.75, 1.75, (count, len(self._lower))), 0, 1)
        shares[0] = 0.5
        self.offer(self._lower * (1 - shares) + self._upper * shares)

    def climb(self, sides: np.ndarray, steps: int) -> None:
        """Search about the best points of these sides, at many scales at once."""
        radius = 0.5 * self._upper - 0.5 * self._lower
        scales = np.geomspace(1, 1e-3, 32)[:, None] * radius
        for _ in range(steps):
            moves = self._random.normal(size=(len(sides), *scales.shape)) * scales
            self.offer((self.points[sides, None, :] + moves).reshape(-1, len(radius)))
