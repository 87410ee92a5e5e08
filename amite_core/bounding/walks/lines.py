"""The line that stands in for each neuron in a backward walk, and how it is tuned.

Arrays are (rows, neurons). No proof depends on this file: what a line leaves out is bounded afterwards.
"""

from abc import ABC, abstractmethod

import numpy as np

from ...arithmetic.intervals import Interval
from ...checks import Floats
from ...expansions.activation import Activation

_SAMPLES = np.linspace(0, 1, 17)[:, None, None]


class Lines(ABC):
    """weight · φ(v) hands on (weight · slope + multiplier) · v."""

    values: Interval
    slope: Floats
    # The price of a split neuron's having the wrong sign, which is how the split reaches the inputs.
    multiplier: Floats | None = None

    @abstractmethod
    def pull(self, weight: Floats) -> Floats:
        """Choose each line, above the function or below it by the weight's sign. Returns what is handed on."""

    @abstractmethod
    def push(self, v: Floats, rate: float) -> Floats:
        """The lines' values where the last bound peaked. They then move so as to lower it there."""


class KinkLines(Lines):
    """For ReLU and its kin: the chord on one side, and on the other any slope between the two rays'."""

    def __init__(self, activation: Activation, values: Interval) -> None:
        self.values, (self._left, right) = values, activation.shape.slopes
        self._kink = right - self._left
        below, above = np.maximum(-values.lower, 0.0), np.maximum(values.upper, 0.0)
        self._width = above + below + 1e-300
        self._chord = above / self._width
        self._chord_offset = self._chord * (self._kink * below)
        self._unstable = self._chord_offset != 0
        self._pace = 2 * self._unstable / self._width
        self.choice = np.round(self._chord)

    def resume(self, signs: Floats, choice: Floats, multiplier: Floats) -> None:
        self._signs, self.multiplier = signs, np.nan_to_num(multiplier)
        # Many multipliers pull on the same inputs, so each takes smaller steps.
        self._stride = 3 / (np.sqrt(np.maximum(np.abs(signs).sum(axis=1, keepdims=True), 1)) * self._width)
        self.choice = np.where(self._unstable & ~np.isnan(choice), choice, self.choice)

    def pull(self, weight: Floats) -> Floats:
        self._weight, self._on_chord = weight, weight > 0 if self._kink > 0 else weight < 0
        part = np.where(self._on_chord, self._chord, self.choice)
        self.slope = part if (self._left, self._kink) == (0, 1) else self._left + self._kink * part
        return weight * self.slope if self.multiplier is None else weight * self.slope + self.multiplier

    def push(self, v: Floats, rate: float) -> Floats:
        self.choice = np.minimum(np.maximum(self.choice + rate * (v * self._pace), 0.0), 1.0)
        if self.multiplier is not None:
            size = np.abs(self._weight)
            pace = rate * self._stride * (size + size.mean(axis=1, keepdims=True))
            self.multiplier = self._signs * np.maximum(self._signs * (self.multiplier - pace * v), 0.0)
        return self.slope * v + self._on_chord * self._chord_offset

    def blamed(self) -> Floats:
        """The gap under each chord. A line on the other side can be tuned instead."""
        return self._on_chord * np.abs(self._weight * self._chord_offset)


class CurveLines(Lines):
    """The tangent at a point that drifts towards the peak, held to the slopes of the curve's convex hull."""

    def __init__(self, activation: Activation, values: Interval) -> None:
        self.values, self._function = values, activation
        # The samples crowd near zero, where activations bend.
        first, last = np.arcsinh(values.lower), np.arcsinh(values.upper)
        points = np.sinh(first + (last - first + 1e-5) * _SAMPLES)
        heights = activation(points)
        from_first = (heights - heights[0]) / (points - points[0])
        to_last = (heights[-1] - heights) / (points[-1] - points)
        from_first[0], to_last[-1] = self._tangents(points[[0, -1]], heights[[0, -1]])

        def at(index: np.ndarray) -> Floats:
            return np.take_along_axis(points, index[None], axis=0)[0]

        # On each side, the slopes of the hull's first and last edges, and the points at which it leaves them.
        self._above = from_first.max(0), to_last.min(0), at(from_first.argmax(0)), at(to_last.argmin(0))
        self._below = from_first.min(0), to_last.max(0), at(from_first.argmin(0)), at(to_last.argmax(0))
        self._aim = 0.5 * values.lower + 0.5 * values.upper

    def pull(self, weight: Floats) -> Floats:
        entering, leaving, first, last = (
            np.where(weight > 0, *pair) for pair in zip(self._above, self._below, strict=True)
        )
        self._touch = np.maximum(np.minimum(self._aim, last), first)
        self._height = self._function(self._touch)
        tangent = np.clip(
            self._tangents(self._touch, self._height),
            np.minimum(entering, leaving),
            np.maximum(entering, leaving),
        )
        self.slope = np.where(self._aim <= first, entering, np.where(self._aim >= last, leaving, tangent))
        return weight * self.slope

    def push(self, v: Floats, rate: float) -> Floats:
        self._aim = self._aim + 0.6 * rate * (v - self._aim)
        return self._height + self.slope * (v - self._touch)

    def _tangents(self, points: Floats, heights: Floats) -> Floats:
        return (self._function(points + 1e-6) - heights) * 1e6
