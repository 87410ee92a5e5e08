"""AMITE expansions, proved output ranges and equivalence tests for neural networks.

The names in ``__all__`` are the public interface. They load on first use, so that the commands start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .activations import Activation, Transform
    from .bounding.api import bound_difference, bound_range
    from .bounding.result import RangeBound
    from .equivalence.black_box import RangeEstimate, estimate_range
    from .equivalence.check import EquivalenceResult, check_equivalence
    from .errors import AmiteError, InputError, TooLargeError, UnsupportedError
    from .expansions.api import expand, load_expansion
    from .expansions.expansion import Expansion
    from .network import Network
    from .network_polynomial import NetworkPolynomial, expand_network
    from .polynomial_model import replace_activations
    from .readers import load_network
    from .readers.measurements import load_measurements

__version__ = "0.1.0"

__all__ = [
    "Activation",
    "AmiteError",
    "EquivalenceResult",
    "Expansion",
    "InputError",
    "Network",
    "NetworkPolynomial",
    "RangeBound",
    "RangeEstimate",
    "TooLargeError",
    "Transform",
    "UnsupportedError",
    "bound_difference",
    "bound_range",
    "check_equivalence",
    "estimate_range",
    "expand",
    "expand_network",
    "load_expansion",
    "load_measurements",
    "load_network",
    "replace_activations",
]

_MODULES = {
    "activations": ("Activation", "Transform"),
    "bounding.api": ("bound_difference", "bound_range"),
    "bounding.result": ("RangeBound",),
    "equivalence.black_box": ("RangeEstimate", "estimate_range"),
    "equivalence.check": ("EquivalenceResult", "check_equivalence"),
    "errors": ("AmiteError", "InputError", "TooLargeError", "UnsupportedError"),
    "expansions.api": ("expand", "load_expansion"),
    "expansions.expansion": ("Expansion",),
    "network": ("Network",),
    "network_polynomial": ("NetworkPolynomial", "expand_network"),
    "polynomial_model": ("replace_activations",),
    "readers": ("load_network",),
    "readers.measurements": ("load_measurements",),
}

if not TYPE_CHECKING:  # Hidden from type checkers, which would otherwise accept any misspelt name.

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
