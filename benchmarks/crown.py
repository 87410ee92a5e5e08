"""CROWN, from the GPL package bound-propagation, as a bounder for this project's own bisection."""

from collections.abc import Callable

import numpy as np
import torch
from bound_propagation import BoundModelFactory, HyperRectangle

from amite_core import Network
from amite_core.bounding.walks.bounder import BoxBounds
from amite_core.bounding.walks.forward import OutOfTime

ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU, "sigmoid": torch.nn.Sigmoid}
# CROWN does not account for its rounding, and the search refuses a bound that a witness passes.
ROUNDING = 1e-12


class CrownBounder:
    """In float64, intersected with its interval bounds."""

    def __init__(self, net: Network) -> None:
        modules: list[torch.nn.Module] = []
        for layer in net.layers:
            linear = torch.nn.Linear(layer.inputs, layer.outputs, dtype=torch.float64)
            linear.load_state_dict({"weight": torch.tensor(layer.matrix), "bias": torch.tensor(layer.bias)})
            modules += [linear, ACTIVATIONS[layer.activation.name]()] if layer.activation else [linear]
        self._model = BoundModelFactory().build(torch.nn.Sequential(*modules))
        self._influence = np.abs(net.layers[0].matrix).sum(axis=0)
        # CROWN holds a neurons × neurons matrix for each box.
        self.batch = int(np.clip(2**22 // net.widest**2, 1, 1024))
        self.undefined: list[str] = []
        self.neurons, self.many_inputs, self.cost, self.compiled = 0, False, 10.0, False

    def gains_from_threads(self, boxes: int) -> bool:
        return False

    def prepare(self, *_: object) -> None:
        pass

    @torch.no_grad()
    def intervals(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = self._model.ibp(HyperRectangle(torch.tensor(lower), torch.tensor(upper)))
        return found.lower.numpy(), found.upper.numpy()

    @torch.no_grad()
    def __call__(
        self, lower: np.ndarray, upper: np.ndarray, expired: Callable[[], bool], signs: object = None
    ) -> BoxBounds:
        if expired():
            raise OutOfTime
        linear = self._model.crown(HyperRectangle(torch.tensor(lower), torch.tensor(upper)))
        found, (low, high) = linear.concretize(), self.intervals(lower, upper)

        def advise(weights: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            below, above = (
                np.einsum("bo,boi->bi", weights, side[0].numpy()) for side in (linear.lower, linear.upper)
            )
            return self.gains(np.abs(below) + np.abs(above), upper - lower), below + above

        low, high = np.fmax(found.lower.numpy(), low), np.fmin(found.upper.numpy(), high)
        return BoxBounds(low - ROUNDING, high + ROUNDING, advise)

    def gains(self, slopes: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """Each input's share of the output's change plus its share of the first layer's: CROWN did worse with either alone."""
        shares = (each * widths for each in (slopes, self._influence))
        return sum(share / (share.sum(axis=1, keepdims=True) + 1e-300) for share in shares)
