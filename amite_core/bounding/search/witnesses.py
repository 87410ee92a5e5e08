"""The most extreme outputs actually reached, and the inputs that reach them."""

from collections.abc import Callable

import numpy as np

from ...checks import Floats

_FIRST_SAMPLES = 64


class Witnesses:
    """Both ends of a range are handled alike, as the peaks of (−output, +output): the "sides"."""

    def __init__(
        self, function: Callable[[Floats], Floats], lower: Floats, upper: Floats, outputs: int
    ) -> None:
        self._function, self._lower, self._upper = function, lower, upper
        self._random = np.random.default_rng(0)
        self.peaks = np.full(2 * outputs, -np.inf)
        self.points = np.tile(0.5 * lower + 0.5 * upper, (2 * outputs, 1))

    def offer(self, points: Floats) -> None:
        """Keep any of these points that beats a peak."""
        if len(points) == 0:
            return
        points = np.clip(points, self._lower, self._upper)
        values = self._function(points)
        sides = np.concatenate([-values, values], axis=1)
        sides[~np.isfinite(sides)] = -np.inf
        best = sides.argmax(axis=0)
        tops = sides.max(axis=0)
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
