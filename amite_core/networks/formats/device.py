"""What a network needs of a device."""

from abc import ABC, abstractmethod

from flint import arb

from ...checks import Floats
from ..graph import Graph

QUANTISED = "int8"


class Device(ABC):
    """``graph`` covers whatever the device may compute when it runs ``design``."""

    name: str
    design: Graph
    graph: Graph
    # What a last, saturating step holds every output within.
    limits: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()

    @abstractmethod
    def run(self, points: Floats) -> Floats:
        """(samples, inputs) → (samples, outputs), as one run of the device gives them."""

    @abstractmethod
    def enclose(self, point: Floats) -> list[arb]:
        """The outputs of every run that the device may make at one point."""
