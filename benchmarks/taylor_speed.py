"""Batched Taylor models against dictionaries of monomials, on the range study's networks.

    python -m benchmarks.taylor_speed

The baseline is handed each neuron's polynomial fit for nothing, so the ratios understate the gain.
"""

import math
import time
from typing import Any

import numpy as np

from amite_core import Network, text
from amite_core.arithmetic.backend import CPU
from amite_core.arithmetic.intervals import Interval
from amite_core.bounding.enclosures.paper import PaperSettings, paper_enclosures
from amite_core.bounding.models.basis import get_basis
from amite_core.bounding.models.taylor_model import TaylorModel
from amite_core.bounding.walks.forward import Forward
from amite_core.studies.populations import seeded_network

from . import dictionary_model

ORDER = 4


class Recorder:
    """An enclosure that keeps its last fit."""

    def __init__(self, enclosure: Any) -> None:
        self.enclosure, self.image = enclosure, enclosure.image

    def fit(self, model: TaylorModel) -> Any:
        self.last = self.enclosure.fit(model)
        return self.last

    def by_neuron(self) -> list[Any]:
        parts = (
            np.stack(self.last.coefficients, axis=-1),
            self.last.center,
            self.last.scale,
            self.last.error,
        )
        return list(zip(*(part[0].tolist() for part in parts), strict=True))


@np.errstate(invalid="ignore")
def compare(net: Network, width: float, M: int) -> dict[str, float]:
    """Both times, and how far apart the two polynomials and the two error radii are, relatively."""
    upper = np.full(net.inputs, width / 2)
    enclosures = paper_enclosures(net._graph, -upper, upper, "amite", PaperSettings(M))
    recorders = {node: Recorder(each) for node, each in enclosures.items()}
    forward = Forward(net._graph, CPU, recorders)
    basis, batched_seconds = get_basis(net.inputs, ORDER, CPU), math.inf
    for _ in range(3):
        start = time.perf_counter()
        inputs = TaylorModel.of_boxes(basis, Interval(np, -upper[None], upper[None]), np.eye(net.inputs))
        batched = forward.models(inputs, 10_000)
        batched_seconds = min(batched_seconds, time.perf_counter() - start)
    fits = [each.by_neuron() for each in recorders.values()]
    start = time.perf_counter()
    (plain,) = dictionary_model.propagate(net, (-upper).tolist(), upper.tolist(), ORDER, fits)
    plain_seconds = time.perf_counter() - start
    expected = np.array([plain.terms.get(tuple(row), 0.0) for row in basis.exponents.tolist()])
    return {
        "batched": batched_seconds,
        "plain": plain_seconds,
        "polynomial": np.abs(batched.polynomial[:, 0, 0] - expected).max() / np.abs(expected).max(),
        "radius": batched.slack[0, 0] / plain.slack() - 1,
    }


def main() -> None:
    groups = {
        f"deep, {hidden} per layer": [
            compare(seeded_network([3, *[hidden] * depth, 1], "tanh", depth), 1.0, M) for depth in range(2, 7)
        ]
        for hidden, M in ((5, 6), (10, 6), (25, 12), (50, 25))
    }
    groups["deep, all"] = [run for runs in groups.values() for run in runs]
    groups["wide"] = [compare(seeded_network([3, 12_000, 1], "relu", 0), 1.0, 6)]
    rows = []
    for name, runs in groups.items():
        batched, plain = (sum(run[key] for run in runs) for key in ("batched", "plain"))
        apart = (f"{max(run[key] for run in runs):.1e}" for key in ("polynomial", "radius"))
        rows.append((name, f"{batched:.3f}", f"{plain:.2f}", f"{plain / batched:.0f}", *apart))
    print(text.table(("networks", "batched s", "plain s", "ratio", "polynomials apart", "radii apart"), rows))


if __name__ == "__main__":
    main()
