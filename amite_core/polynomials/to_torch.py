"""A circuit as a torch module."""

from collections.abc import Sequence

import torch

from ..arithmetic import chebyshev
from ..checks import Floats
from ..networks.graph import Affine, Node
from ..networks.layers import is_chain
from ..networks.matrices import Matrix
from .circuit import Circuit, written_out
from .series import Polynomials


def module_of(circuit: Circuit) -> torch.nn.Module:
    """Layers that share an expansion must have been left unfolded."""
    nodes = circuit.graph.nodes
    steps = [Samples(), *(_step(node, circuit.layers.get(node)) for node in nodes[1:])]
    if is_chain(circuit.graph):
        return torch.nn.Sequential(*steps).eval()
    places = {node: place for place, node in enumerate(nodes)}
    return Branching(steps, [[places[source] for source in node.sources] for node in nodes]).eval()


def _step(node: Node, layer: Polynomials | None) -> torch.nn.Module:
    if layer is not None:
        return NeuronPolynomials(layer) if layer.expansion is None else layer.expansion.to_torch()
    if not isinstance(node, Affine):
        return Multiply()
    terms = [_linear(weight, node.bias * (index == 0)) for index, weight in enumerate(node.weights)]
    return terms[0] if len(terms) == 1 else Add(terms)


def _linear(weight: Matrix, bias: Floats) -> torch.nn.Module:
    values = written_out(weight)
    module = (
        Scale(len(values))
        if values.ndim == 1
        else torch.nn.utils.skip_init(torch.nn.Linear, *values.shape[::-1], dtype=torch.float64)
    )
    module.load_state_dict({"weight": torch.tensor(values), "bias": torch.tensor(bias)})
    return module


class Samples(torch.nn.Module):
    """Takes what the original took: float32 too, samples of any shape, and several arguments."""

    def forward(self, *arguments: torch.Tensor) -> torch.Tensor:
        return torch.cat([(x.flatten(1) if x.ndim > 2 else x).double() for x in arguments], dim=-1)


class Scale(torch.nn.Module):
    def __init__(self, size: int) -> None:
        super().__init__()
        self.weight, self.bias = (
            torch.nn.Parameter(torch.empty(size, dtype=torch.float64)) for _ in range(2)
        )

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x * self.weight + self.bias


class NeuronPolynomials(torch.nn.Module):
    """``coefficients`` is (degree + 1, neurons), in the Chebyshev polynomials of the input."""

    coefficients: torch.Tensor

    def __init__(self, layer: Polynomials) -> None:
        super().__init__()
        self.description = f"{layer.activation.name}, degree={layer.degree}"
        self.register_buffer("coefficients", torch.tensor(layer.coefficients))

    def forward(self, t: torch.Tensor) -> torch.Tensor:
        return chebyshev.evaluate(self.coefficients.unbind(), t)

    def extra_repr(self) -> str:
        return self.description


class Multiply(torch.nn.Module):
    def forward(self, left: torch.Tensor, right: torch.Tensor) -> torch.Tensor:
        return left * right


class Add(torch.nn.ModuleList):
    def forward(self, *sources: torch.Tensor) -> torch.Tensor:
        return torch.stack([term(source) for term, source in zip(self, sources, strict=True)]).sum(dim=0)


class Branching(torch.nn.Module):
    """The first step takes the arguments, and each later one the results of the steps that are its ``sources``."""

    def __init__(self, steps: Sequence[torch.nn.Module], sources: list[list[int]]) -> None:
        super().__init__()
        self.steps, self.sources = torch.nn.ModuleList(steps), sources

    def forward(self, *arguments: torch.Tensor) -> torch.Tensor:
        results: list[torch.Tensor] = []
        for step, sources in zip(self.steps, self.sources, strict=True):
            results.append(step(*([results[place] for place in sources] or arguments)))
        return results[-1]
