"""Taking Taylor models apart, and keeping their symbols few."""

from typing import Any

import numpy as np

from ..arithmetic.backend import CPU
from ..arithmetic.intervals import gamma, inflate
from ..bounding.models.symbols import Symbols
from ..bounding.models.taylor_model import TaylorModel
from ..checks import Floats

# The variance given to a direction in which a set is flat.
_THINNEST = 1e-6


def part(model: TaylorModel, boxes: Any = slice(None), elements: slice = slice(None)) -> TaylorModel:
    return TaylorModel(
        model.basis,
        model.polynomial[:, boxes, elements],
        model.symbols.map(lambda each: each[:, boxes, elements]),
        model.remainder[boxes, elements],
        model.bounds[boxes, elements],
    )


def merged(model: TaylorModel, most: int, spared: int = 0) -> TaylorModel:
    """With the first ``spared`` symbols as they are, and ``most`` for the others and the remainders.

    Every label is new, so the result shares nothing with older models. The model must be finite.
    """
    old, others = np.split(model.symbols.coefficients, [spared])
    others = np.concatenate([others, np.eye(model.remainder.shape[1])[:, None, :] * model.remainder])
    remainder = np.zeros_like(model.remainder)
    if len(others) > most:
        units = model.slack + 1e-9 * model.variation + 1e-100
        rows, remainder = _absorbed(others.transpose(1, 0, 2), most, units[:, None, :])
        others = rows.transpose(1, 0, 2)
    symbols = Symbols.fresh(CPU, np.concatenate([old, others]))
    return TaylorModel(model.basis, model.polynomial, symbols, remainder, model.bounds)


def _absorbed(rows: Floats, most: int, units: Floats) -> tuple[Floats, Floats]:
    """Of (boxes, symbols, elements), the largest rows, lengthened to stand for the others too; and what is left.

    A box around the small rows would itself be turned and boxed again, and so grow without end.
    """
    # Sizes and angles are taken in coordinates that make the set round, and so do not depend on the units.
    scaled = rows / units
    variances, axes = np.linalg.eigh(scaled.mT @ scaled)
    round_ = scaled @ (axes / np.sqrt(variances + _THINNEST)[:, None, :])
    boxes, ranked = np.arange(len(rows))[:, None], np.argsort(-(round_ * round_).sum(axis=2), axis=1)
    first, rest = (boxes, ranked[:, :most]), (boxes, ranked[:, most:])
    kept, dropped, weights = rows[first], rows[rest], _shares(round_[rest], round_[first])
    # Any weights will do: dropped = weights · kept + a residual, which is bounded here with its rounding.
    grown = kept * inflate(1 + abs(weights).sum(axis=1))[:, :, None]
    residual = abs(dropped - weights @ kept).sum(axis=1) + gamma(most + 2) * abs(grown).sum(axis=1)
    return grown, inflate(residual)


def _shares(small: Floats, large: Floats) -> Floats:
    """Each small row as a multiple of the large one most parallel to it, plus a least-squares share of them all."""
    lengths = np.linalg.norm(large, axis=2)[:, None, :] + 1e-100
    along = small @ large.mT / lengths
    nearest = abs(along).argmax(axis=2)[:, :, None] == np.arange(large.shape[1])
    weights = np.where(nearest, along / lengths, 0.0)
    inverse = np.linalg.solve(large.mT @ large + 1e-9 * np.eye(large.shape[2]), large.mT)
    return weights + (small - weights @ large) @ inverse
