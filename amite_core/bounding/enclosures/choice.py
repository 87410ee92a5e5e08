"""Enclosing an activation on each neuron's own range: the method "auto"."""

from functools import lru_cache
from typing import Protocol

from ...arithmetic.backend import Backend
from ...arithmetic.intervals import Interval
from ...expansions.activations import Activation
from ..models.taylor_model import LocalFit, TaylorModel
from .smooth import Smooth
from .two_slopes import TwoSlopes


class Enclosure(Protocol):
    """All that the methods differ in."""

    def fit(self, model: TaylorModel) -> LocalFit:
        """Valid on the model's bounds."""

    def image(self, values: Interval) -> Interval:
        """Enclose the activation's values."""


@lru_cache(maxsize=64)
def tightest_enclosure(activation: Activation, backend: Backend) -> TwoSlopes | Smooth:
    shape = activation.shape
    return TwoSlopes(*shape.slopes) if shape.piecewise_linear else Smooth(activation, backend)
