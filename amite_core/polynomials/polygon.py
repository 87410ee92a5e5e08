"""The error of a layer's polynomials, as a polygon for each neuron and a proof of how far the error strays from it.

The knots crowd towards ±1, as a polynomial's waves do. Four equal steps make a panel, and four panels a stretch,
which is about half a wave long.
"""

from dataclasses import dataclass

import numpy as np

from ..arithmetic.backend import CPU
from ..arithmetic.intervals import Interval, gamma, inflate
from ..bounding.enclosures.choice import tightest_enclosure
from ..bounding.enclosures.sampled_fit import Curve
from ..bounding.enclosures.smooth import Smooth
from ..bounding.enclosures.tabulated_activation import TabulatedActivation
from ..checks import Floats
from .series import MAX_COEFFICIENTS, Polynomials

STEPS = 16
_FEWEST_STRETCHES = 32
_KNOTS_AT_ONCE = 2048


@dataclass(frozen=True)
class Polygon:
    """On each stretch, polynomial(t) − activation(center + radius·t) is within ``strays`` of the polygon."""

    knots: Floats
    heights: Floats  # (knots, neurons)
    strays: Floats  # (stretches, neurons)

    @property
    def magnitude(self) -> float:
        """At or above every neuron's error."""
        return float(inflate(greatest_by_stretch(np.abs(self.heights)) + self.strays).max())


@np.errstate(all="ignore")
def error_polygon(layer: Polynomials) -> Polygon:
    curve, center, radius = _curve(layer), layer.center, layer.radius
    knots = _knots(max(layer.degree + 1, min(_FEWEST_STRETCHES, MAX_COEFFICIENTS // len(center))))
    left, right = knots[:-1:STEPS, None], knots[STEPS::STEPS, None]
    step = by_stretch(np.diff(knots)).max(axis=1)[:, None]
    misplaced = gamma(4) * (np.abs(center) + radius)
    covered = Interval(np, center + radius * left - misplaced, center + radius * right + misplaced)
    slope, bend, fifth = curve.steepness(covered, 1, 2, 5)
    own_bend, own_fifth = _derivative_bounds(layer.coefficients, np.maximum(-left, right))

    values, value_errors = curve.evaluate((center + radius * knots[:, None])[None])
    sums, sum_error = _summed(layer.coefficients, knots)
    heights = sums - values[0]
    # The last term is for this subtraction, and for the differences taken below.
    height_error = (
        greatest_by_stretch(np.broadcast_to(value_errors, heights.shape))
        + sum_error
        + slope * misplaced
        + gamma(16) * greatest_by_stretch(np.abs(heights))
    )

    by_chords = height_error + step**2 / 8 * (own_bend + radius**2 * bend)
    # Newton's form of the quartic through a panel, whose Lebesgue constant is 2.2079. Within a step,
    # s(s − 1)…(s − k + 1)/k! is at most 1/8, 1/15, 1/24 and 0.0303 for k = 2 to 5.
    by_quartics = 2.21 * height_error + 0.0303 * step**5 * (own_fifth + radius**5 * fifth)
    differences = np.diff(heights, axis=0).reshape(len(step), -1, 4, len(center))
    for divisor in (8, 15, 24):
        differences = np.diff(differences, axis=2)
        by_quartics += np.abs(differences).max(axis=(1, 2)) / divisor
    strays = np.fmin(by_chords, by_quartics)
    if curve.kink is not None:
        strays = np.where(covered.avoids_zero(), strays, by_chords + curve.kink * radius * step / 4)
    return Polygon(knots, heights, inflate(strays))


def by_stretch(steps: Floats) -> Floats:
    """A value for each step, as (stretches, STEPS, ...)."""
    return steps.reshape(-1, STEPS, *steps.shape[1:])


def greatest_by_stretch(values: Floats) -> Floats:
    """Of a value for each knot."""
    return np.maximum(by_stretch(values[:-1]).max(axis=1), values[STEPS::STEPS])


def _curve(layer: Polynomials) -> Curve:
    enclosure = tightest_enclosure(layer.activation, CPU)
    return enclosure.curve if isinstance(enclosure, Smooth) else TabulatedActivation(layer.activation, CPU)


def _knots(stretches: int) -> Floats:
    """Panels end on multiples of 2⁻⁴⁰, so that their quarters are exact."""
    ends = np.round(-np.cos(np.linspace(0, np.pi, stretches * STEPS // 4 + 1)) * 2.0**40) / 2.0**40
    return np.append(ends[:-1, None] + np.diff(ends)[:, None] * np.arange(4) / 4, 1.0)


def _summed(coefficients: Floats, knots: Floats) -> tuple[Floats, Floats]:
    """Every neuron's series at the knots, and a bound on its rounding.

    Each step of the recurrence rounds by at most 3·2⁻⁵³, and j steps later that has grown at most j + 1 times.
    """
    terms, sums = len(coefficients), []
    for t in np.array_split(knots, 1 + len(knots) // _KNOTS_AT_ONCE):
        rows = [np.ones_like(t), t]
        while len(rows) < terms:
            rows.append(2 * t * rows[-1] - rows[-2])
        sums.append(np.array(rows[:terms]).T @ coefficients)
    return np.concatenate(sums), gamma(2) * (np.arange(terms) ** 2 + terms) @ np.abs(coefficients)


def _derivative_bounds(coefficients: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """On the second and fifth derivatives for |t| ≤ reach, as (reaches, neurons). Not yet inflated.

    No derivative of Tₖ is larger than at 1. Inside, (1 − t²)·Tₖ⁽ᵐ⁺²⁾ = (2m + 1)·t·Tₖ⁽ᵐ⁺¹⁾ − (k² − m²)·Tₖ⁽ᵐ⁾ says more.
    """
    squares, room = np.arange(len(coefficients), dtype=np.float64) ** 2, (1 - reach) * (1 + reach)
    at_one, bounds = squares, [np.ones_like(squares), np.fmin(squares, np.sqrt(squares / room))]
    for m in range(4):
        at_one = at_one * np.abs(squares - (m + 1) ** 2) / (2 * m + 3)
        inside = ((2 * m + 1) * bounds[m + 1] + np.abs(squares - m * m) * bounds[m]) / room
        bounds.append(np.fmin(at_one, inside))
    return bounds[2] @ np.abs(coefficients), bounds[5] @ np.abs(coefficients)
