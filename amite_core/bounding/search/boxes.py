"""A list of boxes, held as one matrix so that it is cheap to pick from and to join."""

from dataclasses import dataclass

import numpy as np

from ...checks import Floats

# Halving an input again gains about this share of what the last halving did.
_SECOND_HALVING = 0.4


@dataclass(frozen=True)
class Boxes:
    """A box stands for the inputs between its corners at which its neurons have their ``signs``."""

    rows: Floats
    inputs: int
    neurons: int

    @classmethod
    def whole(cls, lower: Floats, upper: Floats, neurons: int, ceilings: Floats) -> "Boxes":
        gains = np.concatenate([np.ones(len(lower)), np.zeros(neurons)])
        row = np.concatenate([lower, upper, np.zeros(neurons), gains, np.full(2 * neurons, np.nan), ceilings])
        return cls(row[None], len(lower), neurons)

    @property
    def lower(self) -> Floats:
        return self.rows[:, : self.inputs]

    @property
    def upper(self) -> Floats:
        return self.rows[:, self.inputs : 2 * self.inputs]

    @property
    def signs(self) -> Floats:
        """Of each neuron's argument: −1 or 1 once it is split, else 0."""
        return self.rows[:, 2 * self.inputs : 2 * self.inputs + self.neurons]

    @property
    def gains(self) -> Floats:
        """How much splitting each input, then each neuron, would help. Zero if it cannot be split."""
        return self.rows[:, 2 * self.inputs + self.neurons : 3 * self.inputs + 2 * self.neurons]

    @property
    def tuning(self) -> Floats:
        """Where the last backward walk left its lines, for the next to start from."""
        return self.rows[:, 3 * self.inputs + 2 * self.neurons : 3 * self.inputs + 4 * self.neurons]

    @property
    def ceilings(self) -> Floats:
        """Proved, for each side."""
        return self.rows[:, 3 * self.inputs + 4 * self.neurons :]

    @property
    def middles(self) -> Floats:
        return 0.5 * self.lower + 0.5 * self.upper

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: slice | np.ndarray) -> "Boxes":
        return Boxes(self.rows[index], self.inputs, self.neurons)

    def __add__(self, other: "Boxes") -> "Boxes":
        return Boxes(np.concatenate([self.rows, other.rows]), self.inputs, self.neurons)

    def by_side(self) -> "Boxes":
        """Of one box, a copy for each side that answers for that side alone."""
        copies = self[np.zeros(self.ceilings.size, dtype=int)]
        copies.ceilings[~np.eye(len(copies), dtype=bool)] = -np.inf
        return copies

    def halves(self) -> "Boxes":
        """Each box's two parts, which keep its ceilings."""
        places = self.gains.argmax(axis=1)
        parts = self[np.repeat(np.arange(len(self)), 2)]
        boxes = np.flatnonzero(places < self.inputs)
        axes = places[boxes]
        middles = np.clip(self.middles[boxes, axes], self.lower[boxes, axes], self.upper[boxes, axes])
        parts.upper[2 * boxes, axes] = parts.lower[2 * boxes + 1, axes] = middles
        if self.neurons:
            boxes = np.flatnonzero(places >= self.inputs)
            parts.signs[2 * boxes, places[boxes] - self.inputs] = -1
            parts.signs[2 * boxes + 1, places[boxes] - self.inputs] = 1
        parts.gains[np.arange(len(parts)), np.repeat(places, 2)] *= (
            np.repeat(places < self.inputs, 2) * _SECOND_HALVING
        )
        return parts
