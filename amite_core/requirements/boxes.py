"""A box of inputs with exact ends, and the floats around and within it."""

import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..checks import Floats
from ..errors import InputError
from .conditions import Inequality
from .terms import Term, linear_form

# (value, strict) for x ≥ value, or −x ≥ value. Of two ends, the greater is the tighter.
End = tuple[Fraction, bool]


def is_bound(inequality: Inequality, inputs: Mapping[Term, int]) -> bool:
    parts, _ = linear_form(inequality.margin)
    return len(parts) == 1 and parts[0][0] in inputs


@dataclass(frozen=True)
class Box:
    """The ends are keyed by an input's index and a sign: +1 for its lower end, and −1 for its upper."""

    inputs: Mapping[Term, int]
    ends: Mapping[tuple[int, int], End]

    def narrowed(self, bounds: Iterable[Inequality]) -> "Box":
        ends = dict(self.ends)
        for bound in bounds:
            ((variable, weight),), offset = linear_form(bound.margin)
            key = self.inputs[variable], 1 if weight.numerator > 0 else -1
            end = -offset if weight == key[1] else -offset / abs(weight), bound.strict
            ends[key] = max(end, ends[key]) if key in ends else end
        return Box(self.inputs, ends)

    def is_empty(self) -> bool:
        for index in self.inputs.values():
            if (index, 1) in self.ends and (index, -1) in self.ends:
                (low, open_below), (negated_high, open_above) = self.ends[index, 1], self.ends[index, -1]
                if low >= -negated_high if open_below or open_above else low > -negated_high:
                    return True
        return False

    def corners(self) -> "Corners":
        floors, inner = np.empty((2, 2, len(self.inputs)))
        for variable, index in self.inputs.items():
            for side, sign in enumerate((1, -1)):
                if (index, sign) not in self.ends:
                    raise InputError(
                        f"the input {variable} has no {('lower', 'upper')[side]} bound; "
                        "give lower and upper, or bound every input in the file"
                    )
                value, strict = self.ends[index, sign]
                floors[side, index] = below = float_below(value)
                inside = not strict and below.as_integer_ratio() == value.as_integer_ratio()
                inner[side, index] = below if inside else math.nextafter(below, math.inf)
        between = np.flatnonzero(inner[0] > -inner[1]).tolist()
        fixed = {index: (self.ends[index, 1][0] - self.ends[index, -1][0]) / 2 for index in between}
        inner_lower, inner_upper = inner[0], 0.0 - inner[1]
        inner_lower[between] = inner_upper[between] = [float(each) for each in fixed.values()]
        return Corners(floors[0], 0.0 - floors[1], inner_lower, inner_upper, fixed)


@dataclass(frozen=True)
class Corners:
    # Rounded outward, for the proof.
    lower: Floats
    upper: Floats
    # Rounded inward, for counterexamples.
    inner_lower: Floats
    inner_upper: Floats
    # An exact value for each input whose range holds no float64. Its inner ends are the float nearest to that.
    between_floats: Mapping[int, Fraction]


def float_below(value: Fraction) -> float:
    try:
        nearest = float(value)
    except OverflowError:
        nearest = math.inf
    if abs(nearest) >= sys.float_info.max:
        raise InputError("a constant is outside the range of float64, up to 1e308; change the units")
    top, bottom = nearest.as_integer_ratio()
    above = top * value.denominator > value.numerator * bottom
    return math.nextafter(nearest, -math.inf) if above else nearest
