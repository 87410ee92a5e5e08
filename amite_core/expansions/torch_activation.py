"""An expansion as a layer of a torch model."""

import torch

from ..arithmetic import chebyshev
from .approximation import Approximation


class PolynomialActivation(torch.nn.Module):
    """Evaluates by additions and multiplications alone, in the Chebyshev basis and in the input's precision."""

    coefficients: torch.Tensor
    domain: torch.Tensor

    def __init__(self, expansion: Approximation) -> None:
        super().__init__()
        self.description = f"{expansion.activation.name}, M={expansion.M}, V={expansion.V:g}"
        self.register_buffer("coefficients", torch.tensor(expansion.chebyshev, dtype=torch.float64))
        self.register_buffer("domain", torch.tensor([expansion.center, expansion.V], dtype=torch.float64))

    def forward(self, v: torch.Tensor) -> torch.Tensor:
        x = (v - self.domain[0]) / self.domain[1]
        return chebyshev.evaluate(self.coefficients.to(x.dtype).unbind(), x)

    def extra_repr(self) -> str:
        return self.description
