"""Integrating the plant in Taylor models while the controls are held. docs/closed_loop.md has the argument.

Time is counted in periods, and a step is a power of two long.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from ..arithmetic.backend import CPU
from ..arithmetic.intervals import UNIT_ROUNDOFF, Interval, round_down, round_up
from ..bounding.models.affine import AffineMap
from ..bounding.models.symbols import Symbols
from ..bounding.models.taylor_model import TaylorModel
from ..bounding.walks.forward import Forward, Record
from ..checks import Floats
from ..networks.graph import Input, affine
from .models import part
from .series import Series

_HIGHEST_ORDER = 6
# The order is not raised once the coefficients have this many terms.
_MOST_TERMS = 2000
_MOST_HALVINGS = 16
# A period's allowance of error is shared among its steps, but among no more than this many.
_MOST_SHARES = 16
# Orders 0 and 1 are for where the plant is not smooth. They could meet the usual allowance only at a crawl.
_ROUGH_ALLOWANCE = 3


@dataclass
class Step:
    """For 0 ≤ s ≤ length, x(s) ∈ Σ coefficients[k]·sᵏ + last·s^(order + 1), and x(s) ∈ hull, on the valid boxes."""

    length: float
    order: int
    coefficients: TaylorModel
    # The sum at the step's end, without the last term.
    reached: TaylorModel
    last: Interval
    hull: Interval
    valid: np.ndarray
    record: Record

    @cached_property
    def rest(self) -> Interval:
        """The last term at the step's end."""
        return self.last * _interval(self.length ** (self.order + 1))

    def end(self) -> TaylorModel:
        return self.reached + self.reached.constant(self.rest)

    def during(self, start: Fraction, end: Fraction, boxes: np.ndarray) -> TaylorModel:
        """By Horner's rule, with the time as one more symbol."""
        size = self.last.lower.shape[1]
        blocks = [
            part(self.coefficients, boxes, slice(k * size, (k + 1) * size)) for k in range(self.order + 1)
        ]
        model, ones = blocks[0].constant(self.last[boxes]), np.ones((len(boxes), size))
        time = model.constant(Interval(CPU.xp, ones * round_down(float(start)), ones * round_up(float(end))))
        time = replace(time, symbols=Symbols.fresh(CPU, time.remainder[None]), remainder=0 * ones)
        for block in reversed(blocks):
            model = model * time + block
        return replace(model, known=model.known.intersect(self.hull[boxes]), size_bound=None)


class Integrator:
    """Takes a batch forward, with an order and a step that suit most of its boxes."""

    def __init__(self, series: Series, expired: Callable[[], bool]) -> None:
        self._series, self._expired = series, expired
        self._order, self._halvings = 1, 0

    def step(self, start: TaylorModel, position: Fraction, allowance: Floats) -> Step:
        """From this position in the period. ``allowance`` is the error wanted of a whole period, for each element."""
        expansions: dict[int, TaylorModel] = {}

        def attempt(order: int) -> Step:
            if order not in expansions:
                expansions[order] = self._series[order].polynomial.models(start, 0, self._expired)
            return _enclosed(expansions[order], self._series[order].last, order, 0.5**self._halvings)

        if self._order < min(2 + self._halvings, 4) and self._may_rise():
            self._order += 1
        self._halvings = max(self._halvings, position.denominator.bit_length() - 1)
        while True:
            step = attempt(self._order)
            for order in (1, 0):
                if step.record.undefined:
                    rough = attempt(order)
                    step = rough if rough.valid.sum() > step.valid.sum() or not step.valid.any() else step
            excess = _excess(step, allowance)
            # Near a singularity, the high coefficients are so large that order 1 takes longer steps.
            if excess > 1 and step.order > 1 and step.length < 1 / _MOST_SHARES:
                step = rough if _excess(rough := attempt(1), allowance) <= 1 else step
                excess = _excess(step, allowance)
            if excess <= 1 or self._halvings == _MOST_HALVINGS:
                break
            if step.order == self._order < 4 + self._halvings and np.isfinite(excess) and self._may_rise():
                self._order += 1
            else:
                self._halvings += 1
        if excess < 0.5 ** (step.order + 2):
            self._halvings = max(0, self._halvings - 1)
        return step

    def _may_rise(self) -> bool:
        return self._order < _HIGHEST_ORDER and self._series[self._order].terms < _MOST_TERMS


def _enclosed(coefficients: TaylorModel, remainder: Forward, order: int, length: float) -> Step:
    """Guess a box that the trajectories stay in, bound the next coefficient on it, and check the guess."""
    size = remainder.graph.input.size
    control = TaylorModel.affine(_bernstein_points(length, order, size), [coefficients])
    low, high = (each.reshape(-1, order + 1, size) for each in (control.bounds.lower, control.bounds.upper))
    swept = Interval(CPU.xp, low.min(axis=1), high.max(axis=1))
    hull = swept
    for widening in (0.05, 0.15, 0.4):
        margin = widening * (hull.upper - hull.lower) + 1e-12 * hull.magnitude() + 1e-100
        guess = Interval(CPU.xp, hull.lower - margin, hull.upper + margin)
        record = Record()
        last = remainder.intervals(guess, record)[:, :size]
        hull = swept + last * _interval(0.0, length ** (order + 1))
        valid = ((guess.lower < hull.lower) & (hull.upper < guess.upper)).all(axis=1)
        if (valid | ~np.isfinite(hull.magnitude()).all(axis=1)).all():
            break
    return Step(
        length, order, coefficients, part(control, elements=slice(-size, None)), last, hull, valid, record
    )


def _excess(step: Step, allowance: Floats) -> float:
    """The error over what is allowed, on the median box."""
    if step.order == 0:
        shares = np.full(len(step.valid), step.length * _MOST_SHARES)
    else:
        allowed = (
            allowance * max(step.length, 1 / _MOST_SHARES) * (_ROUGH_ALLOWANCE if step.order == 1 else 1)
        )
        shares = ((step.rest.upper - step.rest.lower)[:, : allowed.shape[1]] / allowed).max(axis=1)
    return float(np.sort(np.where(step.valid, shares, np.inf))[len(shares) // 2])


def _interval(*ends: float) -> Interval:
    return Interval(CPU.xp, np.float64(ends[0]), np.float64(ends[-1]))


@lru_cache(maxsize=64)
def _bernstein_points(length: float, order: int, size: int) -> AffineMap:
    """From a polynomial's coefficients to points whose hull holds it on [0, length]. The last is its end."""
    degrees = range(order + 1)
    weights = [[math.comb(i, k) / math.comb(order, k) * length**k for k in degrees] for i in degrees]
    node = affine(Input(size * len(degrees)), np.kron(weights, np.eye(size)), weight_error=UNIT_ROUNDOFF)
    return AffineMap(node, CPU)
