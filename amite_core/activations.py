"""Each activation, defined once: its formula, its Fourier transform and what is known of its shape."""

import math
import re
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import ArrayLike

from . import checks
from .errors import InputError
from .formulas import ARRAYS, BALLS, FUNCTIONS, Formula, check_branch_free, series

# Past ±TAIL_START an activation with asymptotes is within TAIL_ERROR of them, as are its first six derivatives.
TAIL_START = 64.0
TAIL_ERROR = 1e-20


@dataclass(frozen=True)
class Transform:
    """φ(v) = constant + slope·v + ∫ sine(ξ) sin(ξv) dξ + f.p. ∫ cosine(ξ) cos(ξv) dξ, over 0 < ξ < ∞.

    ``sine`` and ``cosine`` are formulas ``lambda xi, m: ...``. Near zero, ξ·sine and ξ²·cosine must be smooth
    and even; "f.p." is Hadamard's finite part.
    """

    sine: Formula | None = None
    cosine: Formula | None = None
    constant: float | Fraction = 0
    slope: float | Fraction = 0


@dataclass(frozen=True)
class Shape:
    """Facts about a built-in activation that proofs rely on. The defaults claim nothing."""

    # (slope, intercept) of the lines approached on the left and on the right.
    asymptotes: tuple[tuple[float, float], tuple[float, float]] | None = None
    piecewise_linear: bool = False
    increasing: bool = False
    odd: bool = False
    values: tuple[float, float] = (-math.inf, math.inf)
    # At or below the radius of convergence of the Taylor series at zero; None if there is no such series.
    taylor_radius: float | None = None
    # The array formula's error is at most (a + b·|v|) times the error assumed of tanh (see intervals.py).
    tanh_errors: tuple[float, float] | None = None

    # A name and a parameter p. Two activations of one name are within |p − p′|·|v| of each other.
    family: tuple[str, float] | None = None

    @property
    def slopes(self) -> tuple[float, float]:
        """Of the left and right asymptotes; zero where there are none."""
        return (self.asymptotes[0][0], self.asymptotes[1][0]) if self.asymptotes else (0.0, 0.0)


@dataclass(frozen=True, eq=False, repr=False)
class Activation:
    """An activation function: ``Activation("atan", lambda v, m: m.atan(v), Transform(...))``.

    ``function`` must be smooth. For a break at zero, give the formula for v < 0 as ``negative``.
    Only expanding needs the transform.
    """

    name: str
    function: Formula
    transform: Transform | None = None
    _: KW_ONLY
    negative: Formula | None = None
    _shape: Shape = Shape()

    def __post_init__(self) -> None:
        if self.shape.asymptotes:
            return
        try:
            for side in (-1.0, 1.0):
                check_branch_free(self.branch(side))
                series(self.branch(side), arb(side), 2)
                self(np.array([side, 2 * side]))
            if self.negative is not None:
                self._check_join()
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"the formula of {self.name} must be lambda v, m: ..., in arithmetic and the functions of m "
                f"({', '.join(FUNCTIONS)}); for a break at zero use negative=. It raised: {error}"
            ) from None

    def _check_join(self) -> None:
        left, right = (series(self.branch(side), arb(0), 1)[0] for side in (-1, 1))
        if not (left - right).is_zero():
            raise ValueError("its two formulas are not shown to be exactly equal at zero")

    @property
    def shape(self) -> Shape:
        return self._shape

    def __call__(self, v: ArrayLike) -> checks.Floats:
        x = np.asarray(v, dtype=np.float64)
        if self.negative is None:
            return self.function(x, ARRAYS)
        if self is relu:
            return np.maximum(x, 0.0)
        below, above = self.negative(np.minimum(x, 0), ARRAYS), self.function(np.maximum(x, 0), ARRAYS)
        return np.asarray(np.where(x < 0, below, above))

    def branch(self, side: Any) -> Formula:
        """The formula in force on the side of zero where ``side`` lies."""
        return self.negative if self.negative is not None and side < 0 else self.function

    def ball(self, v: arb) -> arb:
        """Enclose φ over the ball, at Arb's current precision."""
        if self.negative is None or v >= 0 or v < 0:
            return arb(self.branch(v)(v, BALLS))
        return arb(self.function(v, BALLS)).union(self.negative(v, BALLS))

    def __repr__(self) -> str:
        return f"Activation({self.name!r})"

    def __reduce_ex__(self, protocol: Any) -> Any:
        # Formulas are lambdas, so built-in activations travel between processes by name.
        return (get_activation, (self.name,)) if self.shape.asymptotes else super().__reduce_ex__(protocol)


_RAMP = ((0.0, 0.0), (1.0, 0.0))


def _two_slopes(name: str, left: float) -> Activation:
    """v for v ≥ 0 and left·v below: a multiple of v plus a multiple of |v|."""
    kink = 1 - Fraction(left)
    return Activation(
        name,
        lambda v, m: v,
        Transform(cosine=lambda xi, m: -m.number(kink) / (m.pi * xi**2), slope=1 - kink / 2),
        negative=lambda v, m: left * v,
        _shape=Shape(
            asymptotes=((left, 0.0), (1.0, 0.0)),
            piecewise_linear=True,
            family=("two slopes", left),
            increasing=left >= 0,
            values=(0.0 if left <= 0 else -math.inf, math.inf),
        ),
    )


def _gelu(name: str, squared_scale: Fraction) -> Activation:
    """v·(1 + erf(k·v))/2, given k²."""

    def cosine(xi: Any, m: Any) -> Any:
        s = xi**2 / m.number(2 * squared_scale)
        return -(1 + s) * m.exp(-s / 2) / (m.pi * xi**2)

    return Activation(
        name,
        lambda v, m: v * (1 + m.erf(v * m.sqrt(m.number(squared_scale)))) / 2,
        Transform(cosine=cosine, slope=0.5),
        _shape=Shape(asymptotes=_RAMP, taylor_radius=math.inf, family=("gelu", math.sqrt(squared_scale))),
    )


tanh = Activation(
    "tanh",
    lambda v, m: m.tanh(v),
    Transform(sine=lambda xi, m: 1 / m.sinh(m.pi * xi / 2)),
    _shape=Shape(
        asymptotes=((0.0, -1.0), (0.0, 1.0)),
        increasing=True,
        odd=True,
        values=(-1.0, 1.0),
        taylor_radius=math.pi / 2,
        tanh_errors=(1.0, 0.0),
    ),
)
sigmoid = Activation(
    "sigmoid",
    lambda v, m: m.sigmoid(v),
    Transform(sine=lambda xi, m: 1 / m.sinh(m.pi * xi), constant=0.5),
    _shape=Shape(
        asymptotes=((0.0, 0.0), (0.0, 1.0)),
        increasing=True,
        values=(0.0, 1.0),
        taylor_radius=math.pi,
        tanh_errors=(1.0, 0.0),
    ),
)
softplus = Activation(
    "softplus",
    lambda v, m: m.softplus(v),
    Transform(cosine=lambda xi, m: -1 / (xi * m.sinh(m.pi * xi)), slope=0.5),
    _shape=Shape(asymptotes=_RAMP, increasing=True, values=(0.0, math.inf), taylor_radius=math.pi),
)
silu = Activation(
    "silu",
    lambda v, m: v * m.sigmoid(v),
    Transform(cosine=lambda xi, m: -m.pi * m.cosh(m.pi * xi) / m.sinh(m.pi * xi) ** 2, slope=0.5),
    _shape=Shape(asymptotes=_RAMP, taylor_radius=math.pi, tanh_errors=(0.0, 1.0)),
)
gelu = _gelu("gelu", Fraction(1, 2))
relu = _two_slopes("relu", 0.0)
absolute = _two_slopes("abs", -1.0)


@cache
def leaky_relu(slope: float) -> Activation:
    slope = checks.finite_number("the slope of leaky_relu", slope)
    return _two_slopes("leaky_relu" if slope == 0.01 else f"leaky_relu({slope!r})", slope)


@cache
def scaled_gelu(scale: Fraction) -> Activation:
    """v·(1 + erf(scale·v))/2. An exported GELU stores a rounded 1/√2, and proofs are about what is stored."""
    if not 0.5 <= scale <= 1:
        raise InputError(f"GELU's scale must be between 0.5 and 1 (it is 1/√2 rounded), not {float(scale)}")
    return _gelu(f"gelu({scale})", scale**2)


BUILT_IN = {
    each.name: each for each in (tanh, relu, sigmoid, softplus, gelu, silu, leaky_relu(0.01), absolute)
}
_FAMILIES: dict[str, Callable[[str], Activation]] = {
    "leaky_relu": lambda text: leaky_relu(float(text)),
    "gelu": lambda text: scaled_gelu(Fraction(text)),
}


def get_activation(activation: str | Activation) -> Activation:
    """Look up a name such as "tanh" or "leaky_relu(0.2)"."""
    if isinstance(activation, Activation):
        return activation
    name = str(activation).strip().lower()
    call = re.fullmatch(r"(\w+)\(([-+./\d]+(?:e[-+]?\d{1,3})?)\)", name)
    if call and call[1] in _FAMILIES:
        try:
            return _FAMILIES[call[1]](call[2])
        except (ValueError, ZeroDivisionError) as error:
            raise InputError(f"cannot read the activation {name!r}: {error}") from None
    return BUILT_IN[checks.choice("activation", name, BUILT_IN)]
