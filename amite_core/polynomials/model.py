"""What ``replace_activations`` returns."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from .. import checks, text
from ..checks import Floats
from ..errors import UnsupportedError
from ..expansions.expansion import Expansion
from ..networks.network import Network
from .circuit import Circuit, shallow_sum
from .deviation import Deviation
from .proof import Replacement

if TYPE_CHECKING:
    import torch


class PolynomialModel:
    """A network of additions and multiplications, and what is proved of it on the box, in real arithmetic.

    Every polynomial's input stays in its domain, and each output is within ``deviation`` of the original's. It was
    seen to move by ``attained``, at that output's row of ``worst_inputs``. ``polynomials``, ``degrees`` and
    ``expansions`` have an entry for each activated layer.
    """

    def __init__(self, original: Network, replacement: Replacement, deviation: Deviation) -> None:
        self._original, self._layers, self._circuit = original._graph, replacement.layers, replacement.circuit
        self.deviation, self.attained, self.worst_inputs = deviation.proved, deviation.seen, deviation.inputs
        self.polynomials, self.notes = tuple(replacement.layers.values()), original._notes

    @property
    def degrees(self) -> tuple[int, ...]:
        return tuple(layer.degree for layer in self.polynomials)

    @property
    def expansions(self) -> tuple[Expansion | None, ...]:
        """None for a layer in which each neuron has a polynomial of its own."""
        return tuple(layer.expansion for layer in self.polynomials)

    @cached_property
    def depth(self) -> int:
        """The most multiplications in a row that ``evaluate`` makes, those by weights included."""
        return self._circuit.depth

    @cached_property
    def model(self) -> "torch.nn.Module":
        """In float64. It is a ``torch.nn.Sequential`` unless the network branches."""
        from .to_torch import module_of

        return module_of(Circuit(self._original, self._layers, lambda layer: layer.expansion is not None))

    def __call__(self, x: ArrayLike) -> Floats:
        """(samples, inputs) → (samples, outputs), in float64."""
        return self._circuit.in_floats(
            checks.samples("x", checks.real_array("x", x), self._original.input.size)
        )

    def evaluate(self, x: Any) -> Any:
        """On any tensor with +, −, * and @, such as an encrypted one, in no more than ``depth`` levels."""
        if type(x).__name__ == "CKKSVector":
            raise UnsupportedError(
                "TenSEAL's CKKSVector multiplies wrongly by a matrix once a plain vector has been added to it; "
                "use ckks_tensor(context, x[:, None, :], batch=True)"
            )
        return self._circuit.run(x, shallow_sum)

    def to_onnx(self, path: str | Path) -> None:
        """Write a float64 model from "x", (samples, inputs), to "y", (samples, outputs)."""
        from .to_onnx import write

        write(self._circuit, path)

    def __repr__(self) -> str:
        layers = (
            (index, layer.activation.name, node.size, layer.degree, f"{layer.radius.max():.3g}")
            for index, (node, layer) in enumerate(self._layers.items())
        )
        outputs = (
            (index, text.rounded_up(proved, 4), f"{seen:.4g}")
            for index, (proved, seen) in enumerate(zip(self.deviation, self.attained, strict=True))
        )
        return "\n".join(
            [
                text.table(("layer", "function", "neurons", "degree", "widest radius"), layers),
                text.table(("output", "proved deviation", "attained"), outputs),
                f"Multiplicative depth {self.depth}. Proved on the box, for real arithmetic.",
                *self.notes,
            ]
        )

    def _repr_html_(self) -> str:
        return text.preformatted(repr(self))
