"""What defines an activation: its formula, its Fourier transform, and what is known of its shape."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import ArrayLike

from .. import checks
from ..arithmetic.formulas import ARRAYS, BALLS, FUNCTIONS, ArrayMath, Formula, series
from ..arithmetic.tapes import Tape, record
from ..errors import InputError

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

    def frozen(self) -> "Transform":
        """As it stands now. A density that is no plain formula cannot be recorded, and is kept as it is."""
        numbers = (Fraction(np.asarray(each).item()) for each in (self.constant, self.slope))
        return Transform(_recorded(self.sine), _recorded(self.cosine), *numbers)

    @property
    def is_frozen(self) -> bool:
        return all(density is None or isinstance(density, Tape) for density in (self.sine, self.cosine))


def _recorded(density: Formula | None) -> Formula | None:
    try:
        return None if density is None else record(density)
    except (AttributeError, TypeError):
        return density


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
    # The array formula's error is at most (a + b·|v|) times that assumed of the library at 1 (see intervals.py).
    library_errors: tuple[float, float] | None = None
    # The (s, c) for which it is s·tanh(s·v) + c.
    as_tanh: tuple[float, float] | None = None

    # A name and a parameter p. Two activations of one name are within |p − p′|·|v| of each other.
    family: tuple[str, float] | None = None
    # Of an elementary function, the factor and function of its derivative.
    derivative: Callable[[], tuple[float, "Activation"]] | None = None
    # Where it is defined, if not everywhere: "above zero", "from zero up" or "except at zero".
    domain: str | None = None
    # Or the ends of the closed interval that it is defined on, which ``domain`` then puts in words.
    limits: tuple[float, float] | None = None

    @property
    def slopes(self) -> tuple[float, float]:
        """Of the left and right asymptotes; zero where there are none."""
        return (self.asymptotes[0][0], self.asymptotes[1][0]) if self.asymptotes else (0.0, 0.0)


_NOTHING_KNOWN = Shape()


@dataclass(frozen=True, eq=False, repr=False)
class Activation:
    """An activation function: ``Activation("atan", lambda v, m: m.atan(v), Transform(...))``.

    ``function`` must be smooth. For a break at zero, give the formula for v < 0 as ``negative``.
    Only the paper's kernel and the error formulas need the transform.
    """

    name: str
    function: Formula
    transform: Transform | None = None
    _: KW_ONLY
    negative: Formula | None = None
    _shape: Shape = _NOTHING_KNOWN

    def __post_init__(self) -> None:
        if self.built_in:
            return
        try:
            for side in (-1.0, 1.0):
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

    @property
    def built_in(self) -> bool:
        return self._shape != _NOTHING_KNOWN

    def frozen(self) -> "Activation":
        """The activation as its formulas stand now. Only this may key a cache: a user's formula can change."""
        if self.built_in:
            return self
        negative = None if self.negative is None else record(self.negative)
        return _frozen(self.name, record(self.function), self.transform and self.transform.frozen(), negative)

    def __call__(self, v: ArrayLike) -> checks.Floats:
        x = np.asarray(v, dtype=np.float64)
        return np.maximum(x, 0.0) if self._shape.family == ("two slopes", 0.0) else self.on_arrays(x, ARRAYS)

    def on_arrays(self, v: Any, m: ArrayMath) -> Any:
        if self.negative is None:
            return self.function(v, m)
        return m.where(v < 0, self.negative(m.minimum(v, 0.0), m), self.function(m.maximum(v, 0.0), m))

    def branch(self, side: Any) -> Formula:
        """The formula in force on the side of zero where ``side`` lies."""
        formula = self.negative if self.negative is not None and side < 0 else self.function
        return formula if self.built_in else record(formula)

    def ball(self, v: arb) -> arb:
        """Enclose φ over the ball, at Arb's current precision. NaN if it may be undefined there."""
        if self.negative is None or v >= 0 or v < 0:
            return arb(self.branch(v)(v, BALLS))
        return arb(self.branch(1)(v, BALLS)).union(self.branch(-1)(v, BALLS))

    def __repr__(self) -> str:
        return f"Activation({self.name!r})"


@lru_cache(maxsize=64)
def _frozen(name: str, function: Tape, transform: Transform | None, negative: Tape | None) -> Activation:
    return Activation(name, function, transform, negative=negative)
