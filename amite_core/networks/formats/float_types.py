"""The floating-point formats."""

import math
from dataclasses import dataclass

import numpy as np

from ...arithmetic.intervals import inflate
from ...checks import Floats


@dataclass(frozen=True)
class FloatType:
    """``digits`` counts the leading bit. ``library_error`` is the default for the device's functions."""

    name: str
    digits: int
    largest_exponent: int
    library_error: float

    def __str__(self) -> str:
        return self.name

    @property
    def dtype(self) -> np.dtype:
        if self.name != "bfloat16":
            return np.dtype(self.name)
        from ml_dtypes import bfloat16

        return np.dtype(bfloat16)

    @property
    def largest(self) -> float:
        return (2 - 2.0 ** (1 - self.digits)) * 2.0**self.largest_exponent

    @property
    def tiny(self) -> float:
        """The smallest normal number: the most that flushing a result to zero loses."""
        return 2.0 ** (1 - self.largest_exponent)

    def error(self, roundings: int = 1) -> float:
        """At or above the relative error of that many chained roundings, (1 + u)ⁿ − 1."""
        return float(inflate(math.expm1(min(roundings * math.log1p(2.0**-self.digits), 700))))

    def holds(self, other: "FloatType") -> bool:
        return self.digits >= other.digits and self.largest_exponent >= other.largest_exponent

    @np.errstate(over="ignore")
    def __call__(self, values: Floats) -> Floats:
        return np.asarray(values).astype(self.dtype).astype(np.float64)


FLOAT32 = FloatType("float32", 24, 127, 4e-7)
FLOAT_TYPES = {
    each.name: each
    for each in (FLOAT32, FloatType("float16", 11, 15, 2.0**-10), FloatType("bfloat16", 8, 127, 2.0**-7))
}
ACCUMULATORS = FLOAT_TYPES | {"float64": FloatType("float64", 53, 1023, 0.0)}
