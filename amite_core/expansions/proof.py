"""A proved enclosure of activation − polynomial, by bisection with Taylor forms in Arb."""

import heapq
import itertools
from dataclasses import dataclass

from flint import arb, arb_poly

from ..arithmetic.formulas import float_above, float_below, precision, series
from ..errors import UnsupportedError
from .activation import Activation

_TIGHTNESS = 0.002
# An extreme this small against the other one counts as zero, where no relative accuracy is possible.
_NEGLIGIBLE = 1e-9
_MOST_SPLITS = 3000
# A Taylor form this accurate, against the largest error met, also serves the parts of its cell.
_REUSABLE = 1e-12


@dataclass(frozen=True)
class ErrorBound:
    """lower ≤ activation − polynomial ≤ upper on the whole domain.

    The polynomial is the one with the full-precision coefficients. Calling the expansion in float64 departs
    from it by at most ``rounding``.
    """

    lower: float
    upper: float
    rounding: float

    @property
    def magnitude(self) -> float:
        return max(abs(self.lower), abs(self.upper))


@dataclass(frozen=True)
class _Cell:
    left: arb
    right: arb
    # The error is within ``remainder`` of this polynomial in t, which runs from −1 to 1 over the cell.
    error: arb_poly
    remainder: arb
    # Above −error and above +error on the whole cell.
    ceilings: tuple[arb, arb]


def enclose_error(
    activation: Activation, polynomial: arb_poly, center: float, V: float
) -> tuple[float, float]:
    """``polynomial`` is in powers of v − center. Works at Arb's current precision."""
    terms = polynomial.length() + 10
    reached = [arb("-inf"), arb("-inf")]

    def reach(value: arb) -> None:
        if value.is_finite():
            reached[:] = max(reached[0], (-value).lower()), max(reached[1], value.lower())

    def examine(left: arb, right: arb) -> _Cell:
        middle, half = (left + right) / 2, (right - left) / 2
        formula = activation.branch(middle)
        shifted = polynomial(arb_poly([middle - center, half]))
        error = arb_poly(series(formula, middle, terms))(arb_poly([0, half])) - shifted
        with precision(64):
            # The polynomial has no term this high, so Lagrange's remainder is the activation's alone.
            lagrange = abs(series(formula, left.union(right), terms + 1)[terms]) * half**terms
        return enclosed(left, right, error, lagrange)

    def part(cell: _Cell, left: arb, right: arb) -> _Cell:
        if not cell.remainder <= _REUSABLE * max(reached):
            return examine(left, right)
        width = cell.right - cell.left
        inner = arb_poly([(left + right - cell.left - cell.right) / width, (right - left) / width])
        return enclosed(left, right, cell.error(inner), cell.remainder)

    def enclosed(left: arb, right: arb, error: arb_poly, remainder: arb) -> _Cell:
        with precision(64):
            for value in (error[0], error(-1), error(1)):
                reach(value + arb(0, 1) * remainder)
            kept, negligible = error.coeffs(), _REUSABLE / 1000 * max(reached)
            while len(kept) > 3 and abs(kept[-1]) <= negligible:
                remainder += abs(kept.pop())
            rest = remainder + sum(map(abs, kept[3:]))
            below, above = (_peak(sign * error[0], abs(error[1]), sign * error[2]) + rest for sign in (-1, 1))
            return _Cell(left, right, arb_poly(kept), remainder, (_ceiling(below), _ceiling(above)))

    ends = [arb(center) - V, arb(center) + V]
    if activation.negative is not None and not (ends[0] >= 0 or ends[1] <= 0):
        ends.insert(1, arb(0))
    cells = [examine(*pair) for pair in itertools.pairwise(ends)]
    order = itertools.count()
    ceilings = []
    for side in (0, 1):
        heap = [(-cell.ceilings[side], next(order), cell) for cell in cells]
        heapq.heapify(heap)
        for _ in range(_MOST_SPLITS):
            allowed = _TIGHTNESS * abs(reached[side]) + _NEGLIGIBLE * max(reached) + arb(2) ** -1070
            if -heap[0][0] <= reached[side] + allowed:
                break
            worst = heapq.heappop(heap)[2]
            cut = ((worst.left + worst.right) / 2).mid()
            for cell in (part(worst, worst.left, cut), part(worst, cut, worst.right)):
                heapq.heappush(heap, (-cell.ceilings[side], next(order), cell))
        cells = [entry[2] for entry in heap]
        ceilings.append(max(cell.ceilings[side] for cell in cells))
    if not all(ceiling.is_finite() for ceiling in ceilings):
        raise UnsupportedError(
            f"cannot bound the error: the formula of {activation.name} is not smooth on the domain"
        )
    return float_below(-ceilings[0]), float_above(ceilings[1])


def _peak(constant: arb, slope: arb, curvature: arb) -> arb:
    """At or above constant + slope·t + curvature·t² on 0 ≤ t ≤ 1, for slope ≥ 0."""
    slope, curvature = slope.upper(), curvature.upper()
    if slope + 2 * curvature >= 0:
        return constant + slope + curvature
    return constant - slope * slope / (4 * curvature)


def _ceiling(ball: arb) -> arb:
    return ball.upper() if ball.is_finite() else arb("inf")
