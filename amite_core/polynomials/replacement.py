"""A copy of a model with polynomials for activations, and a proof of how far its outputs move."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from .. import checks
from ..arithmetic import chebyshev
from ..arithmetic.backend import CPU
from ..arithmetic.intervals import Interval, inflate
from ..bounding.difference import plain_difference
from ..bounding.enclosures.choice import Enclosure, tightest_enclosure
from ..bounding.enclosures.paper import PolynomialEnclosure
from ..bounding.models.affine import AffineMap
from ..bounding.problem import Problem, within_limits
from ..bounding.ranges import prove_range
from ..bounding.result import RangeBound
from ..bounding.search.goals import Tightness
from ..bounding.walks.forward import Forward
from ..checks import Floats
from ..errors import InputError
from ..expansions.activations import Activation
from ..expansions.api import V_RANGE, expand
from ..expansions.expansion import Expansion
from ..networks.graph import Apply, Graph, Input, affine
from ..networks.layers import Layer, graph_of
from ..networks.loading import as_network
from ..networks.network import Network

# Domains need not be tight: a few percent more of V costs little.
_RTOL = 0.05
_MOST_SEARCHED_NEURONS = 512


@dataclass(frozen=True, eq=False)
class PolynomialModel:
    """``model`` is a float64 ``torch.nn.Sequential``, with one of ``expansions`` for each activated layer.

    On the box, every activation's input is proved to stay in its expansion's [−V, V], and each output is proved
    to be within ``deviation`` of the original's.
    """

    model: torch.nn.Sequential
    expansions: tuple[Expansion, ...]
    deviation: Floats


def replace_activations(
    model: Any,
    lower: ArrayLike,
    upper: ArrayLike,
    M: int | None = None,
    *,
    max_error: float | None = None,
    timeout: float = 10,
) -> PolynomialModel:
    """Replace each activation by its expansion with ``M`` terms, or with an error of at most ``max_error``.

    ``timeout`` limits the searches that tighten each V and the deviation; both are proved in any case.
    """
    original = within_limits(as_network(model))
    low, high = checks.box(lower, upper, original.inputs)
    activated = sum(layer.activation is not None for layer in original.layers)
    seconds = checks.positive_number("timeout", timeout, or_zero=True) / 2
    layers: list[Layer] = []
    enclosures: dict[Activation, Enclosure] = {}
    expansions = []
    # Layer by layer: the new model's values, and their distance from the original's.
    values, distance = Interval(np, low[None], high[None]), np.zeros((1, original.inputs))
    for layer in original.layers:
        errors = {"weight_error": layer.weight_error, "bias_error": layer.bias_error}
        step = AffineMap(affine(Input(layer.inputs), layer.weight, layer.bias, **errors), CPU)
        with np.errstate(all="ignore"):
            # The new model holds the stored weights, and the original the true ones.
            magnitude = inflate(values.magnitude() + distance)
            values, distance = (
                step.interval([values]),
                inflate(step.spread([distance], [distance], [magnitude])),
            )
        layers.append(replace(layer, activation=None))
        if layer.activation is None:
            continue
        found = _search(graph_of(layers), enclosures, low, high, seconds / activated)
        values = values.intersect(Interval(np, found.lower[None], found.upper[None]))
        V = max(1.001 * float(values.magnitude().max()), 1e-3)
        if not V_RANGE[1] >= V:
            raise InputError(
                f"no usable V is proved for layer {len(layers) - 1}; narrow the box or raise the timeout"
            )
        expansion = expand(layer.activation, M, V, max_error=max_error)
        expansions.append(expansion)
        polynomial = _as_activation(expansion)
        layers[-1] = replace(layer, activation=polynomial)
        enclosures[polynomial] = PolynomialEnclosure(expansion.chebyshev, V, None, CPU)
        exact, bound = tightest_enclosure(layer.activation, CPU), expansion.error_bound()
        error = np.full_like(distance, inflate(bound.magnitude + bound.rounding))
        steepest = exact.slopes(values + Interval(np, -distance, distance)).magnitude()
        values, distance = (
            exact.image(values) + Interval(np, -error, error),
            inflate(steepest * distance + error),
        )
    found = _search(plain_difference(graph_of(layers), original._graph), enclosures, low, high, seconds)
    deviation = np.fmin(distance[0], np.maximum(-found.lower, found.upper))
    return PolynomialModel(_sequential(original, expansions), tuple(expansions), deviation)


def _as_activation(expansion: Expansion) -> Activation:
    return Activation("polynomial", lambda v, m: chebyshev.evaluate(expansion.chebyshev, v / expansion.V))


def _search(
    graph: Graph, enclosures: dict[Activation, Enclosure], lower: Floats, upper: Floats, seconds: float
) -> RangeBound:
    problem = Problem(Network._from_graph(graph), lower, upper, seconds)
    problem.bisect = graph.output.size <= _MOST_SEARCHED_NEURONS
    applied = (node for node in graph.nodes if isinstance(node, Apply) and node.activation in enclosures)
    forward = Forward(graph, CPU, {node: enclosures[node.activation] for node in applied})
    return prove_range(problem, problem.bounder(forward, fine=True), Tightness(_RTOL, 1e-9))


class _Scale(torch.nn.Module):
    def __init__(self, size: int) -> None:
        super().__init__()
        self.weight, self.bias = (
            torch.nn.Parameter(torch.empty(size, dtype=torch.float64)) for _ in range(2)
        )

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x * self.weight + self.bias


def _sequential(network: Network, expansions: list[Expansion]) -> torch.nn.Sequential:
    modules: list[torch.nn.Module] = []
    polynomials = iter(expansions)
    for layer in network.layers:
        linear = (
            _Scale(layer.inputs)
            if layer.elementwise
            else torch.nn.utils.skip_init(torch.nn.Linear, layer.inputs, layer.outputs, dtype=torch.float64)
        )
        linear.load_state_dict({"weight": torch.tensor(layer.weight), "bias": torch.tensor(layer.bias)})
        modules += [linear] if layer.activation is None else [linear, next(polynomials).to_torch()]
    return torch.nn.Sequential(_Samples(), *modules).eval()


class _Samples(torch.nn.Module):
    """Takes what the original took: float32 too, and samples of any shape."""

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return (x.flatten(1) if x.ndim > 2 else x).double()
