"""The monomials of a polynomial in several variables, in one fixed order."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray


def count(variables: int, degree: int) -> int:
    return math.comb(variables + degree, degree)


@lru_cache(maxsize=32)
def exponents(variables: int, degree: int) -> NDArray[np.int16]:
    """(monomials, variables), by rising degree: 1, x₁, …, xₙ, x₁², x₁x₂, …. A lower degree is a prefix."""
    blocks = [np.zeros((1, variables), dtype=np.int16)]
    for previous in range(degree if variables else 0):
        parts = []
        for variable in range(variables):
            # The monomials free of earlier variables are the tail of the previous block.
            part = blocks[-1][-count(variables - variable - 1, previous) :].copy()
            part[:, variable] += 1
            parts.append(part)
        blocks.append(np.concatenate(parts))
    table = np.concatenate(blocks)
    table.flags.writeable = False
    return table
