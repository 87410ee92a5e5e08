"""One rule for affine steps, and one for functions. Each returns a model that is yet to be finished."""

from typing import Any

import numpy as np

from ....arithmetic.intervals import TINY
from ....checks import Floats
from . import kinks, tanh
from .fits import Fit
from .models import add_multiple, add_product, argument, measure, size
from .program import (
    CONSTANT,
    KINK,
    KINK_CHANGE,
    LOWER,
    MIDDLE,
    NAME,
    REMAINDER,
    TANH,
    UPPER,
    Monomials,
    Program,
)
from .rounding import compiled, inflate, inlined, round_down, round_up


@compiled
def affine(program: Program, step: Any, models: list[Floats]) -> Floats:
    """Until the end, UPPER holds the radius that plain interval arithmetic finds about MIDDLE."""
    rows = 0
    for at in range(step.first, step.second):
        x = models[program.terms[at].source]
        rows = max(rows, len(x))
        for j in range(x.shape[1]):
            rows = max(rows, int(x[NAME, j]) + 1)
    y = np.zeros((rows, step.width))
    for at in range(step.first, step.second):
        term = program.terms[at]
        x = models[term.source]
        width, reach = x.shape[1], 1 if term.is_diagonal else step.width
        both = program.weights[term.start : term.start + 2 * width * reach].reshape(2 * width, reach)
        _add_term(y, step, term, x, both[:width], both[width:], at == step.first)
    biases, errors = program.biases[0, step.column :], program.biases[1, step.column :]
    for j in range(y.shape[1]):
        middle, radius = y[MIDDLE, j] + biases[j], inflate(y[UPPER, j] + errors[j])
        y[LOWER, j], y[UPPER, j] = round_down(middle - radius), round_up(middle + radius)
        y[CONSTANT, j] += biases[j]
        y[REMAINDER, j] += errors[j]
    measure(y, program.monomials)
    return y


@compiled
def _add_term(
    y: Floats, step: Any, term: Any, x: Floats, weights: Floats, sizes: Floats, fresh: bool
) -> None:
    """``sizes`` are the weights' absolute values. They map the radius of x's range, and how far x may be off."""
    spreads = np.empty((2, x.shape[1]))
    rounding, weight_error, doubt = step.rounding, step.weight_error, term.doubt
    for j in range(x.shape[1]):
        magnitude = max(-x[LOWER, j], x[UPPER, j]) + TINY
        radius = max(x[UPPER, j] - x[MIDDLE, j], x[MIDDLE, j] - x[LOWER, j]) + rounding * magnitude
        off = (0.0 if x[NAME, j] else x[REMAINDER, j]) + rounding * size(x, j)
        spreads[0, j] = magnitude if doubt else radius + weight_error * magnitude
        spreads[1, j] = magnitude if doubt else off + weight_error * magnitude
    _add_image(y, UPPER, spreads, sizes, term.is_diagonal, fresh)
    if doubt:
        return
    _add_image(y, MIDDLE, x[MIDDLE:], weights, term.is_diagonal, fresh)
    for j in range(x.shape[1]):
        if x[NAME, j]:
            row, remainder = int(x[NAME, j]), x[REMAINDER, j]
            if term.is_diagonal:
                y[row, j] += remainder * weights[j, 0]
            else:
                for k in range(y.shape[1]):
                    y[row, k] += remainder * weights[j, k]


@compiled
def _add_image(y: Floats, first: int, rows: Floats, weights: Floats, diagonal: bool, fresh: bool) -> None:
    """``fresh`` says that the rows of y from ``first`` on are still zero."""
    total = y[first : first + len(rows)]
    if diagonal:
        factors = weights.ravel()
        for row in range(len(rows)):
            for j in range(len(factors)):
                total[row, j] += factors[j] * rows[row, j]
    elif fresh:
        np.dot(rows, weights, total)
    else:
        image, flat = np.dot(rows, weights, np.empty(total.shape)).ravel(), total.ravel()
        for k in range(len(flat)):
            flat[k] += image[k]


@compiled
def function(step: Any, x: Floats, move: Floats, monomials: Monomials) -> Floats:
    """φ(x), or φ(x + move) − φ(x)."""
    width, shape, curved = x.shape[1], (step.curve[0], step.curve[1]), len(monomials.pairs) > 0
    y, factors = np.zeros((max(len(x), len(move)), width)), np.empty((4, width))
    # A loop for each kind, so that it can be vectorised.
    if step.kind == KINK:
        for j in range(width):
            _store(y, factors, j, kinks.fit(shape, argument(x, j)))
    elif step.kind == KINK_CHANGE:
        for j in range(width):
            _store(y, factors, j, kinks.change(shape, argument(x, j), argument(move, j)))
    elif step.kind == TANH:
        for j in range(width):
            _store(y, factors, j, tanh.fit(shape, argument(x, j), curved))
    else:
        for j in range(width):
            _store(y, factors, j, tanh.change(shape, argument(x, j), argument(move, j), curved))
    for at, source in enumerate((x, move)):
        if _any(factors[at]):
            add_multiple(y, factors[at], source)
        if _any(factors[2 + at]):
            add_product(y, factors[2 + at], x, source, monomials)
    return y


@compiled
def _any(values: Floats) -> bool:
    count = 0
    for j in range(len(values)):
        count += values[j] != 0
    return count > 0


@inlined
def _store(y: Floats, factors: Floats, j: int, fit: Fit) -> None:
    y[LOWER, j], y[UPPER, j] = fit.values
    y[CONSTANT, j], y[REMAINDER, j] = fit.level, fit.error
    factors[0, j], factors[1, j] = fit.slope, fit.on_move
    factors[2, j], factors[3, j] = fit.bend, fit.on_product
