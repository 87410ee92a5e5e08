"""AMITE expansions, proved output ranges and equivalence tests for neural networks.

The names in ``__all__`` are the public interface. They load on first use, so that the commands start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .bounding.api import bound_difference, bound_range
    from .bounding.result import RangeBound
    from .closed_loop.api import reach
    from .closed_loop.result import Reachability
    from .devices.overflow import OverflowResult, check_overflow
    from .devices.result import WordLengths
    from .devices.word_lengths import find_word_lengths
    from .equivalence.black_box import RangeEstimate, estimate_range
    from .equivalence.check import EquivalenceResult, check_equivalence
    from .equivalence.logs.measurements import load_measurements
    from .errors import AmiteError, ContradictionError, InputError, TooLargeError, UnsupportedError
    from .expansions.activation import Activation, Transform
    from .expansions.api import expand, load_expansion
    from .expansions.expansion import Expansion
    from .networks.loading import load_network
    from .networks.network import Network
    from .polynomials.psi import NetworkPolynomial, expand_network
    from .polynomials.replacement import replace_activations
    from .requirements.api import verify
    from .requirements.result import Verification

__version__ = "0.1.0"

__all__ = [
    "Activation",
    "AmiteError",
    "ContradictionError",
    "EquivalenceResult",
    "Expansion",
    "InputError",
    "Network",
    "NetworkPolynomial",
    "OverflowResult",
    "RangeBound",
    "RangeEstimate",
    "Reachability",
    "TooLargeError",
    "Transform",
    "UnsupportedError",
    "Verification",
    "WordLengths",
    "bound_difference",
    "bound_range",
    "check_equivalence",
    "check_overflow",
    "estimate_range",
    "expand",
    "expand_network",
    "find_word_lengths",
    "load_expansion",
    "load_measurements",
    "load_network",
    "reach",
    "replace_activations",
    "verify",
]

_MODULES = {
    "bounding.api": ("bound_difference", "bound_range"),
    "bounding.result": ("RangeBound",),
    "closed_loop.api": ("reach",),
    "closed_loop.result": ("Reachability",),
    "devices.overflow": ("OverflowResult", "check_overflow"),
    "devices.result": ("WordLengths",),
    "devices.word_lengths": ("find_word_lengths",),
    "equivalence.black_box": ("RangeEstimate", "estimate_range"),
    "equivalence.check": ("EquivalenceResult", "check_equivalence"),
    "equivalence.logs.measurements": ("load_measurements",),
    "errors": ("AmiteError", "ContradictionError", "InputError", "TooLargeError", "UnsupportedError"),
    "expansions.activation": ("Activation", "Transform"),
    "expansions.api": ("expand", "load_expansion"),
    "expansions.expansion": ("Expansion",),
    "networks.loading": ("load_network",),
    "networks.network": ("Network",),
    "polynomials.psi": ("NetworkPolynomial", "expand_network"),
    "polynomials.replacement": ("replace_activations",),
    "requirements.api": ("verify",),
    "requirements.result": ("Verification",),
}

if not TYPE_CHECKING:  # Hidden from type checkers, which would otherwise accept any misspelt name.

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
