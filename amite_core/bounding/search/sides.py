"""What a search looks for the greatest value of.

The "ends" of n outputs are the 2n values (−outputs, +outputs). A "side" is the least of one or more ends. A range has
a side for each end. A requirement has one for each way of failing it, which is above zero where all its ends are.
"""

from collections.abc import Sequence

import numpy as np

from ...checks import Floats


class Sides:
    def __init__(self, members: Sequence[Sequence[int]], closed: Sequence[int] = ()) -> None:
        """A ``closed`` end counts as above zero when it is exactly zero."""
        width = max(map(len, members))
        self.members = np.array([[*each, *[each[0]] * (width - len(each))] for each in members])
        self.joint = width > 1
        self._closed = np.asarray(closed, dtype=np.intp)

    @classmethod
    def of_range(cls, outputs: int) -> "Sides":
        return cls([[end] for end in range(2 * outputs)])

    def __len__(self) -> int:
        return len(self.members)

    def values(self, outputs: Floats) -> Floats:
        """(points, outputs) → (points, sides)."""
        return self.ceilings(outputs, outputs)

    def ceilings(self, lower: Floats, upper: Floats) -> Floats:
        """From ranges of the outputs."""
        ends = _ends(lower, upper)
        if len(self._closed):
            ends[:, self._closed] = np.nextafter(ends[:, self._closed], np.inf)
        return ends[:, self.members].min(axis=2) if self.joint else ends[:, self.members[:, 0]]

    def lowest_end(self, sides: np.ndarray, lower: Floats, upper: Floats) -> Floats:
        """For one side of each box, the least of its ends, as weights on the outputs."""
        ends = self.members[sides]
        if self.joint:
            lowest = np.take_along_axis(_ends(lower, upper), ends, axis=1).argmin(axis=1, keepdims=True)
            ends = np.take_along_axis(ends, lowest, axis=1)
        return self.weights(ends, np.ones(ends.shape), lower.shape[1])

    @staticmethod
    def weights(ends: np.ndarray, shares: Floats, outputs: int) -> Floats:
        """Each row's sum of shares of its ends, as weights on the outputs."""
        weights = np.zeros((len(ends), outputs))
        for end, share in zip(ends.T, shares.T, strict=True):
            weights[np.arange(len(ends)), end % outputs] += np.where(end >= outputs, share, -share)
        return weights


def _ends(lower: Floats, upper: Floats) -> Floats:
    return np.concatenate([-lower, upper], axis=1)
