"""Enclosing an activation on each neuron's own range: the method "auto"."""

from functools import lru_cache
from typing import Protocol

from ...arithmetic.backend import Backend
from ...arithmetic.intervals import Interval
from ...expansions.activation import Activation
from ..models.local_fit import LocalFit
from ..models.taylor_model import TaylorModel
from .elementary import Elementary
from .smooth import Smooth
from .tabulated_activation import TabulatedActivation
from .tanh import Tanh
from .two_slopes import TwoSlopes


class Enclosure(Protocol):
    """All that the methods differ in."""

    def fit(self, model: TaylorModel) -> LocalFit:
        """Valid on the model's bounds."""

    def image(self, values: Interval) -> Interval:
        """Enclose the activation's values."""


def tightest_enclosure(activation: Activation, backend: Backend) -> TwoSlopes | Smooth:
    return _tightest(activation.frozen(), backend)


@lru_cache(maxsize=64)
def _tightest(activation: Activation, backend: Backend) -> TwoSlopes | Smooth:
    shape = activation.shape
    if shape.piecewise_linear:
        return TwoSlopes(*shape.slopes)
    if shape.as_tanh:
        return Tanh(TabulatedActivation(activation, backend), *shape.as_tanh)
    return Smooth(
        Elementary(activation, backend) if shape.derivative else TabulatedActivation(activation, backend)
    )
