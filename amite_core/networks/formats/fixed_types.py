"""The fixed-point types of Vitis HLS, as hls4ml uses them."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import checks
from ...checks import Floats
from ...errors import InputError, UnsupportedError

# Every value of a type must be a float64.
MAX_WIDTH = 53
MAX_FRACTION = 100
# For each way of rounding to nearest, whether a tie goes up, given the code below it.
_TIES: dict[str, Callable[[Any], Any]] = {
    "AP_RND": lambda below: True,
    "AP_RND_CONV": lambda below: below % 2 == 1,
    "AP_RND_ZERO": lambda below: below < 0,
    "AP_RND_INF": lambda below: below >= 0,
    "AP_RND_MIN_INF": lambda below: False,
}
ROUNDINGS = ("AP_TRN", "AP_TRN_ZERO", *_TIES)
_NOTATION = re.compile(
    r"(?:ap_)?(u?)fixed<(\d{1,4}),([-+]?\d{1,4})(?:,(\w+))?(?:,(\w+))?(?:,0)?>", re.IGNORECASE
)


@dataclass(frozen=True)
class FixedType:
    """Its values are whole numbers, called codes, times ``step``. ``integer`` counts the sign bit."""

    width: int
    integer: int
    rounding: str = "AP_TRN"
    saturates: bool = False
    signed: bool = True

    def __post_init__(self) -> None:
        if not (1 <= self.width <= MAX_WIDTH and 0 <= self.fraction <= MAX_FRACTION):
            raise UnsupportedError(
                f"{self} has {self.width} bits, {self.fraction} of them after the point; "
                f"a type may have 1 to {MAX_WIDTH} bits, with 0 to {MAX_FRACTION} after the point"
            )

    @classmethod
    def parse(cls, text: str) -> "FixedType":
        if not (match := _NOTATION.fullmatch(text)):
            raise InputError(
                f"cannot read the type {text!r}; write ap_fixed<16,6> for 16 bits with 6 before the point, "
                "or ap_fixed<16,6,AP_RND,AP_SAT>"
            )
        unsigned, width, integer, rounding, overflow = match.groups()
        rounding = checks.choice("rounding mode", mode_name(rounding or "TRN"), ROUNDINGS)
        overflow = checks.choice("overflow mode", mode_name(overflow or "WRAP"), ("AP_WRAP", "AP_SAT"))
        return cls(int(width), int(integer), rounding, overflow == "AP_SAT", not unsigned)

    def __str__(self) -> str:
        modes = f",{self.rounding},AP_SAT" if self.saturates else f",{self.rounding}".removesuffix(",AP_TRN")
        return f"ap_{'' if self.signed else 'u'}fixed<{self.width},{self.integer}{modes}>"

    @property
    def fraction(self) -> int:
        return self.width - self.integer

    @property
    def step(self) -> float:
        return 2.0**-self.fraction

    @property
    def codes(self) -> tuple[int, int]:
        """The least and the greatest."""
        least = -(1 << (self.width - 1)) if self.signed else 0
        return least, least + (1 << self.width) - 1

    @property
    def ends(self) -> tuple[float, float]:
        return self.codes[0] * self.step, self.codes[1] * self.step

    @property
    def accepted(self) -> tuple[float, float]:
        """Any number between these two is rounded to a code in range."""
        (low, high), (down, up) = self.ends, self.errors()
        lowest = math.nextafter(low - up, math.inf) if up else low
        return lowest, math.nextafter(high - down, -math.inf)

    def errors(self, given_step: float = 0.0) -> tuple[float, float]:
        """The least and the most that rounding adds to a multiple of ``given_step``, which is a power of two."""
        if given_step >= self.step:
            return 0.0, 0.0
        if self.rounding in _TIES:
            return -self.step / 2, self.step / 2
        return given_step - self.step, self.step - given_step if self.rounding == "AP_TRN_ZERO" else 0.0

    def code(self, values: Floats | float) -> Floats:
        """Rounded, but not yet brought into range."""
        # Floats this large are multiples of any type's range, so they all wrap alike.
        scaled = np.clip(values, -(2.0**500), 2.0**500) / self.step
        return self._rounded(np.floor(scaled), scaled, 1, 0.5)

    def recode(self, codes: np.ndarray, fraction: int) -> np.ndarray:
        """The same, for whole numbers that have ``fraction`` bits after the point."""
        if (surplus := fraction - self.fraction) <= 0:
            return codes << -surplus
        return self._rounded(codes >> surplus, codes, 1 << surplus, 1 << (surplus - 1))

    def cells(self, codes: Floats) -> tuple[Floats, Floats]:
        """The ends of the numbers that round to each code."""
        (down, up), values = self.errors(), codes * self.step
        if self.rounding == "AP_TRN_ZERO":
            return values - up * (codes <= 0), values - down * (codes >= 0)
        return values - up, values - down

    def overflows(self, codes: np.ndarray) -> np.ndarray:
        return (codes < self.codes[0]) | (codes > self.codes[1])

    def in_range(self, codes: np.ndarray) -> np.ndarray:
        if self.saturates:
            return np.clip(codes, *self.codes)
        wrapped = codes % (1 << self.width)
        return np.where(wrapped > self.codes[1], wrapped - (1 << self.width), wrapped)

    def __call__(self, values: Floats | float) -> Floats:
        """What assigning these numbers to the type stores."""
        return self.in_range(self.code(values)) * self.step

    def _rounded(self, below: Any, value: Any, unit: int, half: float) -> Any:
        if self.rounding == "AP_TRN":
            return below
        # Comparisons only: the distance from a float to the code below it may round.
        start = below * unit
        if self.rounding == "AP_TRN_ZERO":
            return below + ((value > start) & (below < 0))
        tie = (value == start + half) & (value > start)
        return below + ((value > start + half) | (tie & _TIES[self.rounding](below)))


def mode_name(text: str) -> str:
    """hls4ml also writes the modes without their prefix."""
    return "AP_" + text.upper().removeprefix("AP_")
