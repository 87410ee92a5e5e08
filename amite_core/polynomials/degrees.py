"""Choosing degrees from samples. No proof depends on it."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from ..arithmetic.intervals import Interval
from ..checks import Floats
from ..networks.evaluation import float_rule
from ..networks.graph import Apply, Graph, Node
from .proof import not_smooth
from .series import Fit, Polynomials, degrees_for

# The part of the limit that the sampled harms may fill.
FILLED = 0.8
# The part that caution may take. The rest goes to harm that is real, so the bound stays near what is seen.
_DOUBTED = 0.3
_MOST_SAMPLES = 2048
_MOST_VALUES = 1 << 21


def fit_on(node: Apply, domain: Interval, degree: int) -> Fit:
    """A neuron that barely moves gets some room, or folding would blow its weights up."""
    center, radius = domain.mid_rad()
    fit = Fit(node.activation, center, np.maximum(radius, 1e-6 * np.abs(center) + 1e-12), degree)
    if not np.isfinite(fit.errors).all():
        raise not_smooth(node)
    return fit


class Trials:
    """What replacing a single layer does to the outputs at sampled inputs, in units of their limits: its harm."""

    def __init__(self, graph: Graph, lower: Floats, upper: Floats, limit: Floats) -> None:
        self._graph, self._limit = graph, limit
        self.functions = [node for node in graph.nodes if isinstance(node, Apply)]
        count = int(np.clip(_MOST_VALUES // sum(node.size for node in graph.nodes), 64, _MOST_SAMPLES))
        # Some lie on faces and corners, where neurons reach the ends of their ranges.
        shares = np.clip(np.random.default_rng(0).uniform(-0.2, 1.2, (count, len(lower))), 0, 1)
        self._points = lower * (1 - shares) + upper * shares
        self.add(self._points[:0])

    def add(self, points: Floats) -> None:
        self._points = np.vstack([self._points, points])
        self._values: dict[Node, Floats] = {self._graph.input: self._points}
        for node in self._graph.nodes[1:]:
            self._values[node] = float_rule(node, *(self._values[source] for source in node.sources))
            if isinstance(node, Apply) and not np.isfinite(self._values[node]).all():
                raise not_smooth(node)
        self.expected_harm = cache(self._expected_harm)

    def harm(self, node: Apply, fit: Fit) -> float:
        errors = fit.errors_near(self._values[node.sources[0]])
        moved: dict[Node, Floats] = {node: self._values[node] + errors}
        for later in self._graph.nodes:
            if any(source in moved for source in later.sources):
                sources = (moved.get(source, self._values[source]) for source in later.sources)
                moved[later] = float_rule(later, *sources)
        distances = np.abs(moved[self._graph.output] - self._values[self._graph.output])
        return float(np.nan_to_num(distances / self._limit, nan=np.inf).max())

    def _expected_harm(self, node: Apply, degree: int) -> float:
        """On the range that was sampled, before any is proved."""
        inputs = self._values[node.sources[0]]
        return self.harm(node, fit_on(node, Interval(np, inputs.min(axis=0), inputs.max(axis=0)), degree))


class Budget:
    """A Chooser that keeps the layers' harms, added up, within the limit.

    A plan on the sampled ranges fixes each layer's share. The degrees are settled on the proved domains, and what a
    layer does not use goes to the later ones.
    """

    def __init__(self, trials: Trials, caution: float) -> None:
        """The widest layer's harm counts ``caution`` times: many errors cancel, but a proof may not see it."""
        self._trials, self._left = trials, FILLED
        widest = max((node.size for node in trials.functions), default=1)
        self._weights = {node: 1 + (caution - 1) * node.size / widest for node in trials.functions}
        self._plan = self._cheapened({node: self._ample_degree(node) for node in trials.functions})
        # Whether even the highest degrees do too much harm: on the sampled ranges, and on the proved domains.
        self.hopeless, self.exhausted = self._total(self._plan) > 1, False

    def __call__(self, node: Apply, domain: Interval) -> Polynomials:
        ladder = degrees_for(node.size)
        for degree in ladder[max(ladder.index(self._plan[node]) - 2, 0) :]:
            fit, allowed = fit_on(node, domain, degree), self._allowed(node, degree)
            if (harm := self._weights[node] * self._trials.harm(node, fit)) <= allowed:
                break
        else:
            self.exhausted |= harm > self._left
        self._left -= min(harm, allowed)
        del self._plan[node]
        return fit.polynomials

    def _allowed(self, node: Apply, degree: int) -> float:
        share = self._expected(node, self._plan[node]) / self._total(self._plan)
        # A wider domain does more harm than was planned for, which should not raise the highest degree. Nor is any
        # share left near zero: a ReLU that no sample bent may bend there.
        least = 0.5 if degree >= max(self._plan.values()) else 0.02 / len(self._plan)
        doubt = 1 - 1 / self._weights[node]
        return min(self._left * max(share, least), _DOUBTED / doubt if doubt else np.inf)

    def _expected(self, node: Apply, degree: int) -> float:
        """Never zero or infinite, so that shares are defined."""
        return min(self._weights[node] * self._trials.expected_harm(node, degree), 1e100) + 1e-9

    def _total(self, plan: dict[Apply, int]) -> float:
        return sum(self._expected(node, degree) for node, degree in plan.items())

    def _ample_degree(self, node: Apply) -> int:
        """Of the highest degrees of each depth, the first whose harm hardly matters."""
        ladder, little = degrees_for(node.size), 0.1 * FILLED / len(self._weights)
        ample = (n for n in ladder if n & (n + 1) == 0 and self._expected(node, n) <= little)
        return next(ample, ladder[-1])

    def _cheapened(self, plan: dict[Apply, int]) -> dict[Apply, int]:
        """Lower one degree after another, the highest first."""
        while cheaper := next(filter(self._affordable, self._steps_down(plan)), None):
            plan = cheaper
        return plan

    def _steps_down(self, plan: dict[Apply, int]) -> Iterator[dict[Apply, int]]:
        for node, degree in sorted(plan.items(), key=lambda item: -item[1]):
            below = [each for each in reversed(degrees_for(node.size)) if each < degree]
            # Harm that is hard to prove must buy a lower highest degree, or a lower depth.
            if degree < max(plan.values()) and self._weights[node] > 2:
                below = [each for each in below if each.bit_length() < degree.bit_length()]
            # Two rungs, as an odd function may gain nothing from an even degree.
            yield from (plan | {node: lower} for lower in below[:2])

    def _affordable(self, plan: dict[Apply, int]) -> bool:
        doubted = sum(self._expected(node, n) * (1 - 1 / self._weights[node]) for node, n in plan.items())
        return self._total(plan) <= FILLED and doubted <= _DOUBTED
