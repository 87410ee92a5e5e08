"""A test plan: the inputs at which to measure a device, in the order in which to apply them."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Floats
from ..errors import TooLargeError

MAX_VALUES = 20_000_000
# Of each input's range. Short numbers pass through a spreadsheet or a bench's script unchanged.
_DIGITS = 6


def plan_stimuli(
    lower: ArrayLike, upper: ArrayLike, points: int = 256, repeats: int = 2, *, seed: int = 0
) -> Floats:
    """(points × repeats, inputs): scrambled Sobol points of the box, each repeated, all in random order.

    Repeats tell noise from a deviation, and the random order keeps drift and hum from looking like one.
    """
    from scipy.stats import qmc

    inputs = max(checks.real_array("lower", lower).size, checks.real_array("upper", upper).size, 1)
    low, high = checks.box(lower, upper, inputs)
    points, repeats = checks.whole_number("points", points, 1), checks.whole_number("repeats", repeats, 1)
    if points * repeats * inputs > MAX_VALUES or inputs > qmc.Sobol.MAXDIM:
        raise TooLargeError(
            f"a plan holds at most {MAX_VALUES:,} values of {qmc.Sobol.MAXDIM:,} inputs, "
            f"not {points * repeats * inputs:,} of {inputs:,}; ask for fewer"
        )
    rng = np.random.default_rng(checks.whole_number("seed", seed))
    shares = qmc.Sobol(inputs, seed=rng).random_base2(math.ceil(math.log2(points)))[:points]
    x = low * (1 - shares) + high * shares
    for column, radius in zip(x.T, high / 2 - low / 2, strict=True):
        if radius > 0:
            digits = _DIGITS - math.ceil(math.log10(radius))
            column[:] = [round(value, digits) for value in column.tolist()]
    return rng.permutation(np.repeat(np.clip(x, low, high), repeats, axis=0))
