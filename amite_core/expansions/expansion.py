"""An expansion as users meet it: the polynomial and its errors, with its exports and figures."""

from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..files import write_text
from . import export
from .approximation import Approximation


class Expansion(Approximation):
    """The AMITE polynomial of an activation on [center − V, center + V]. Made by ``expand``.

    Every error is activation − polynomial.
    """

    def to_numpy(self) -> np.polynomial.Chebyshev:
        """Accurate at any degree. ``.convert(kind=numpy.polynomial.Polynomial)`` gives plain powers."""
        return np.polynomial.Chebyshev(
            self.chebyshev, (self.center - self.V, self.center + self.V), symbol="v"
        )

    def to_json(self, path: str | Path | None = None) -> str:
        """The text that ``load_expansion`` reads, also written to ``path`` if one is given."""
        text = export.to_json(self)
        if path is not None:
            write_text(path, text)
        return text

    def to_latex(self, digits: int = 6, *, scaled: bool = False) -> str:
        """In powers of v − center; or, ``scaled``, of (v − center)/V."""
        return export.to_latex(self, checks.whole_number("digits", digits, 1), scaled)

    def to_torch(self) -> Any:
        """A differentiable ``torch.nn.Module``."""
        from .torch_activation import PolynomialActivation

        return PolynomialActivation(self)

    def plot(self, points: int = 601) -> Any:
        """The paper's three panels, as a matplotlib figure."""
        from .figures import three_panels

        return three_panels(self, checks.whole_number("points", points, 2))

    def _repr_html_(self) -> str:
        from .figures import summary_html

        return summary_html(self)
