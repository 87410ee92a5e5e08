"""From a point that fails in float64 to an input that certainly fails, and if possible in float32 as well."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arithmetic.formulas import BALL_BITS, precision
from ..checks import Floats
from ..networks.evaluation import float_rule
from ..networks.graph import Affine, Node
from .boxes import Corners
from .margins import Margins

_ROUNDS, _NEIGHBOURS = 12, 24
# A runtime adds in another order, so a margin must be this many times the float32 errors that were seen.
_SAFETY = 4


class Confirmer:
    """The ``confirm`` of a decision. ``in_float32`` says whether its last answer fails in float32 too."""

    def __init__(self, margins: Margins, box: Corners, clauses: Sequence[Sequence[int]]) -> None:
        self._margins, self._box, self._clauses = margins, box, clauses
        self._strict = np.array([row.strict for row in margins.rows])
        self._random = np.random.default_rng(0)
        self.in_float32 = False

    @np.errstate(all="ignore")
    def __call__(self, point: Floats, clause: int) -> Floats | None:
        rows = list(self._clauses[clause])
        point = np.clip(point, self._box.inner_lower, self._box.inner_upper)
        single, robust = self._in_float32(point, rows)
        if self._certainly_fails(single, rows):
            self.in_float32 = robust
            return single
        self.in_float32 = False
        return point if (point != single).any() and self._certainly_fails(point, rows) else None

    def _certainly_fails(self, point: Floats, rows: list[int]) -> bool:
        with precision(BALL_BITS):
            values = self._margins.enclose_with(point, self._box.between_floats)
            return all(values[row] > 0 if self._strict[row] else values[row] >= 0 for row in rows)

    def _in_float32(self, point: Floats, rows: list[int]) -> tuple[Floats, bool]:
        """The first failure found is often a hair's breadth, so this climbs until rounding cannot undo it."""
        radius = 0.5 * self._box.inner_upper - 0.5 * self._box.inner_lower
        scales = np.append(0.0, np.geomspace(1e-6, 0.1, _NEIGHBOURS - 1))[:, None] * radius
        for _ in range(_ROUNDS):
            points = self._rounded(point + scales * self._random.normal(size=scales.shape))
            slack = self._slack(points, rows)
            point = points[slack.argmax()]
            if slack.max() > 0:
                return point, self._margins.arithmetic == "real"
        return point, False

    def _slack(self, points: Floats, rows: list[int]) -> Floats:
        """Above zero where a point fails the clause by more than float32's errors."""
        values = self._margins._evaluate(points)[:, rows]
        singles = values
        if self._margins.arithmetic == "real":  # A device has rounded already.
            inputs: np.ndarray = points.astype(np.float32)
            outputs = self._margins.network._graph.walk(inputs, _float32_rule)
            singles = self._margins.given_outputs(inputs, outputs)[:, rows]
        slack = values - _SAFETY * np.fmax.reduce(abs(singles - values), axis=0)
        # An exact tie, as of a ReLU at rest, meets an inequality that is not strict.
        slack[(values == 0) & (singles == 0) & ~self._strict[rows]] = np.inf
        return np.where(np.isfinite(singles + values), slack, -np.inf).min(axis=1)

    def _rounded(self, points: Floats) -> Floats:
        """Into the box, and to float32 for each input whose range holds one."""
        low, high = self._box.inner_lower, self._box.inner_upper
        points = np.clip(points, low, high)
        singles = points.astype(np.float32)
        singles = np.where(singles < low, np.nextafter(singles, np.inf), singles)
        singles = np.where(singles > high, np.nextafter(singles, -np.inf), singles)
        return np.where((low <= singles) & (singles <= high), singles, points)


def _float32_rule(node: Node, *sources: np.ndarray) -> np.ndarray:
    if isinstance(node, Affine):
        weights = tuple(weight.astype(np.float32) for weight in node.weights)
        node = replace(node, weights=weights, bias=node.bias.astype(np.float32))
    return float_rule(node, *sources).astype(np.float32)
