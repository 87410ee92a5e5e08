"""What the enclosure of one neuron is given, and what it gives back. All arguments are finite and below 10¹⁰⁰."""

from typing import NamedTuple

from .rounding import Pair, gamma, inlined, mid_rad


class Argument(NamedTuple):
    """A neuron's model: its range, its constant term, and the sizes of its linear terms and of all the rest."""

    lower: float
    upper: float
    constant: float
    linear: float
    rest: float


class Curve(NamedTuple):
    """On the range, the function is level + slope·d + bend·d² ± error, for d = v − the constant term."""

    level: float
    slope: float
    bend: float
    error: float


class Fit(NamedTuple):
    """A Curve plus on_move·m + on_product·d·m, for m = the move − its constant term. It lies within ``values``."""

    values: Pair
    level: float
    slope: float
    bend: float
    error: float
    on_move: float
    on_product: float


@inlined
def line(slope: float, offsets: Pair, constant: float) -> Curve:
    """Given the range of the function less slope·v."""
    level, error = mid_rad(offsets[0], offsets[1])
    return Curve(
        level + slope * constant, slope, 0.0, error + gamma(2) * (abs(level) + abs(slope * constant))
    )
