"""The elementary functions that activations are written in.

A formula is ``lambda v, m: ...``, where ``m`` supplies the functions. The same formula then runs on arrays
(fast, rounded) and on Arb balls and power series (slow, proved).
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, arb_series, ctx, fmpq

from .threads import process_lock

Formula = Callable[[Any, Any], Any]
FUNCTIONS = ("exp", "log", "sqrt", "erf", "sin", "cos", "atan", "sinh", "cosh", "tanh", "sigmoid", "softplus")


class ArrayMath:
    pi = math.pi
    number = float

    def __init__(self, xp: Any = np) -> None:
        self.xp = xp

    def __getattr__(self, name: str) -> Any:
        return getattr(self.xp, name)

    def erf(self, v: Any) -> Any:
        from scipy.special import erf

        return erf(v)

    def sigmoid(self, v: Any) -> Any:
        return 0.5 + 0.5 * self.xp.tanh(0.5 * v)

    def softplus(self, v: Any) -> Any:
        return self.xp.logaddexp(v, self.xp.zeros_like(v))


class BallMath:
    """Works on ``arb`` and ``arb_series``. Each branch is an identity, picked only to keep balls narrow."""

    @property
    def pi(self) -> arb:
        return arb.pi()

    def number(self, value: Fraction | float) -> arb:
        return arb(fmpq(*Fraction(value).as_integer_ratio()))

    def __getattr__(self, name: str) -> Callable[[Any], Any]:
        return lambda v: getattr(_ball(v), name)()

    def sinh(self, v: Any) -> Any:
        return (v.exp() - (-v).exp()) / 2 if isinstance(v, arb_series) else arb(v).sinh()

    def cosh(self, v: Any) -> Any:
        return (self.exp(v) + self.exp(-v)) / 2

    def tanh(self, v: Any) -> Any:
        return 2 * self.sigmoid(2 * v) - 1 if isinstance(v, arb_series) else arb(v).tanh()

    def sigmoid(self, v: Any) -> Any:
        return 1 - self.sigmoid(-v) if _leans_negative(v) else 1 / (1 + self.exp(-v))

    def softplus(self, v: Any) -> Any:
        return self.log(1 + self.exp(v)) if _leans_negative(v) else v + self.log(1 + self.exp(-v))


def _ball(v: Any) -> Any:
    return v if isinstance(v, arb | arb_series) else arb(v)


def _leans_negative(v: Any) -> bool:
    return bool((v[0] if isinstance(v, arb_series) else arb(v)).mid() < 0)


ARRAYS = ArrayMath()
BALLS = BallMath()
# For checking a single point.
BALL_BITS = 256
_PRECISION_LOCK = process_lock()


@contextmanager
def precision(bits: int, terms: int = 10) -> Iterator[None]:
    """Set Arb's working precision and series length, for the block. They are global, so threads take turns."""
    with _PRECISION_LOCK:
        before = ctx.prec, ctx.cap
        ctx.prec, ctx.cap = bits, terms
        try:
            yield
        finally:
            ctx.prec, ctx.cap = before


def series(formula: Formula, at: arb, terms: int) -> list[arb]:
    """Enclose f⁽ᵏ⁾(v)/k!, k < terms, for every v in the ball. Not finite where that cannot be shown."""
    with precision(ctx.prec, terms):
        variable = arb_series([at, 1], prec=terms)
        try:
            value = formula(variable, BALLS) + 0 * variable
        except (ValueError, ZeroDivisionError):  # Arb refuses to divide by a ball around zero.
            return [arb("nan")] * terms
        return [value[k] if k < value.prec else arb("nan") for k in range(terms)]


def float_above(ball: arb) -> float:
    """The least float64 that is certainly at or above the ball."""
    if not ball.is_finite():
        return math.inf
    top = ball.upper()
    nearest = float(top)
    return nearest if arb(nearest) >= top else math.nextafter(nearest, math.inf)


def float_below(ball: arb) -> float:
    return 0.0 - float_above(-ball)
