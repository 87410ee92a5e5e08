"""The walk of each box, and numba's cache of it."""

import hashlib
from pathlib import Path
from typing import Any

import numba
import numpy as np

from ....arithmetic import intervals
from ....checks import Floats
from . import steps
from .models import finish, measure, size
from .program import (
    AFFINE,
    FIRST_LINEAR,
    KINK,
    LINEAR,
    LOWER,
    MIDDLE,
    NAME,
    REMAINDER,
    REST,
    TANH,
    UPPER,
    Program,
)
from .rounding import compiled, inflate

# A remainder below this share of its vector's largest is not worth a symbol.
_THRESHOLD = 0.01


def _digest() -> int:
    files = [*sorted(Path(__file__).parent.glob("*.py")), Path(intervals.__file__)]
    return int.from_bytes(hashlib.sha256(b"".join(each.read_bytes() for each in files)).digest()[:7])


def _kernel(source: int) -> Any:
    """Numba watches only this file for changes, but keys its cache by a closure's values too."""

    @numba.njit(error_model="numpy", nogil=True, cache=True)
    def walk(program: Program, inputs: Floats, ranges: Floats, outputs: Floats, owed: Floats) -> int:
        """Boxes come first in each array. One that cannot be walked is left as it is. Returns the source's digest."""
        rows = inputs.shape[1]
        for step in program.steps:
            rows += step.width
        shares = np.empty((rows, owed.shape[2]))
        for box in range(len(inputs)):
            _walk(program, inputs[box], ranges[box], outputs[box], owed[box], shares)
        return source

    return walk


SOURCE = _digest()
walk = _kernel(SOURCE)


@compiled
def _walk(program: Program, x: Floats, ranges: Floats, output: Floats, owed: Floats, shares: Floats) -> None:
    models, rows = [x], len(x)
    measure(x, program.monomials)
    if not finish(x):
        return
    for step in program.steps:
        if step.kind == AFFINE:
            y = steps.affine(program, step, models)
        else:
            x = models[step.first]
            if (step.kind == KINK or step.kind == TANH) and not _narrow(x, ranges, step.column):
                return
            y = steps.function(step, x, models[step.second], program.monomials)
        if not finish(y):
            return
        if step.kind != AFFINE:
            rows = _name(y, x, rows, shares)
        models.append(y)
    _report(models[-1], shares, output, owed)


@compiled
def _narrow(x: Floats, ranges: Floats, column: int) -> bool:
    """Intersect the model's range with the one given, if any, and record it. False if nothing is left."""
    lower, upper, crossed = ranges[0, column:], ranges[1, column:], 0
    for j in range(min(x.shape[1], len(lower))):
        x[LOWER, j] = lower[j] = max(x[LOWER, j], lower[j])
        x[UPPER, j] = upper[j] = min(x[UPPER, j], upper[j])
        x[MIDDLE, j] = 0.5 * lower[j] + 0.5 * upper[j]
        crossed += lower[j] > upper[j]
    return crossed == 0


@compiled
def _name(y: Floats, x: Floats, rows: int, shares: Floats) -> int:
    """Give the notable remainders the next rows, and share the blame for each as its argument's terms do."""
    largest = 0.0
    for j in range(y.shape[1]):
        largest = max(largest, y[REMAINDER, j])
    for j in range(y.shape[1]):
        if y[REMAINDER, j] > _THRESHOLD * largest and y[REMAINDER, j] > 1e-10 * size(y, j) + 1e-140:
            y[NAME, j], unit = rows, 1 / (x[LINEAR, j] + x[REST, j])
            for variable in range(shares.shape[1] - 1):
                shares[rows, variable] = abs(x[FIRST_LINEAR + variable, j]) * unit
            shares[rows, -1] = x[REST, j] * unit
            rows += 1
    return rows


@compiled
def _report(model: Floats, shares: Floats, output: Floats, owed: Floats) -> None:
    """The symbols join the remainder."""
    for j in range(model.shape[1]):
        for row in range(len(output)):
            output[row, j] = model[row, j]
        for row in range(len(output), len(model)):
            output[REMAINDER, j] += abs(model[row, j])
            for cause in range(shares.shape[1]):
                owed[j, cause] += abs(model[row, j]) * shares[row, cause]
        output[REMAINDER, j] = inflate(output[REMAINDER, j])
