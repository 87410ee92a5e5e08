"""Taylor models of a vector on one box, as in models/taylor_model.py. program.py names their rows."""

import numpy as np

from ....checks import Floats
from .fits import Argument
from .program import CONSTANT, FIRST_LINEAR, LINEAR, LOWER, MIDDLE, REMAINDER, REST, UPPER, Monomials
from .rounding import compiled, gamma, inflate, inlined, round_down, round_up

LARGEST = 1e100


@inlined
def argument(x: Floats, j: int) -> Argument:
    return Argument(x[LOWER, j], x[UPPER, j], x[CONSTANT, j], x[LINEAR, j], x[REST, j])


@inlined
def size(x: Floats, j: int) -> float:
    return abs(x[CONSTANT, j]) + x[LINEAR, j] + x[REST, j]


@compiled
def measure(x: Floats, monomials: Monomials) -> None:
    """Add up LINEAR and REST, and narrow the range by them."""
    width, first_square = x.shape[1], FIRST_LINEAR + monomials.variables
    for row in range(FIRST_LINEAR, len(x)):
        total = LINEAR if row < first_square else REST
        for j in range(width):
            x[total, j] += abs(x[row, j])
    # A square lies in [0, 1], so it reaches only half as far from its own middle.
    shift, saved = np.zeros(width), np.zeros(width)
    for at in range(len(monomials.pairs)):
        if monomials.pairs[at, 0] == monomials.pairs[at, 1]:
            for j in range(width):
                shift[j] += 0.5 * x[first_square + at, j]
                saved[j] += 0.5 * abs(x[first_square + at, j])
    rounding = gamma(monomials.variables + 2)
    for j in range(width):
        middle = x[CONSTANT, j] + shift[j]
        radius = inflate(
            inflate(x[LINEAR, j] + x[REST, j] + x[REMAINDER, j]) - saved[j] + rounding * size(x, j)
        )
        x[LOWER, j] = max(round_down(middle - radius), x[LOWER, j])
        x[UPPER, j] = min(round_up(middle + radius), x[UPPER, j])


@compiled
def finish(x: Floats) -> bool:
    """Make the sums safe. False if the model is too large, or NaN: later steps need not think of either."""
    unusable = 0
    for j in range(x.shape[1]):
        x[REMAINDER, j] = inflate(x[REMAINDER, j])
        x[LINEAR, j], x[REST, j] = inflate(x[LINEAR, j]), inflate(x[REST, j] + x[REMAINDER, j])
        x[MIDDLE, j] = 0.5 * x[LOWER, j] + 0.5 * x[UPPER, j]
        unusable += not size(x, j) + abs(x[LOWER, j]) + abs(x[UPPER, j]) < LARGEST
    return unusable == 0


@compiled
def add_multiple(total: Floats, factors: Floats, x: Floats) -> None:
    """Add factors · (x − its constant term). The rounding allows for four additions to each coefficient."""
    for row in range(FIRST_LINEAR, len(x)):
        for j in range(len(factors)):
            total[row, j] += factors[j] * x[row, j]
    for j in range(len(factors)):
        total[REMAINDER, j] += abs(factors[j]) * (x[REMAINDER, j] + gamma(5) * (x[LINEAR, j] + x[REST, j]))
        total[LINEAR, j] += abs(factors[j]) * x[LINEAR, j]
        total[REST, j] += abs(factors[j]) * x[REST, j]


@compiled
def add_product(total: Floats, factors: Floats, x: Floats, y: Floats, monomials: Monomials) -> None:
    """Add factors · (x − its constant term) · (y − its constant term)."""
    pairs, first_square = monomials.pairs, FIRST_LINEAR + monomials.variables
    for at in range(len(pairs)):
        a, b = FIRST_LINEAR + pairs[at, 0], FIRST_LINEAR + pairs[at, 1]
        share = 0.5 if a == b else 1.0
        for j in range(len(factors)):
            total[first_square + at, j] += share * factors[j] * (x[a, j] * y[b, j] + x[b, j] * y[a, j])
    lost = gamma(8) if len(pairs) else 1.0
    for j in range(len(factors)):
        quadratic = x[LINEAR, j] * y[LINEAR, j]
        truncated = x[REST, j] * (y[LINEAR, j] + y[REST, j]) + x[LINEAR, j] * y[REST, j]
        total[REMAINDER, j] += abs(factors[j]) * (truncated + lost * quadratic)
        total[REST, j] += abs(factors[j]) * quadratic
