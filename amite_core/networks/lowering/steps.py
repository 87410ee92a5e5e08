"""The steps that a model applies to one sample, and their assembly into as few layers as is exact."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...checks import Floats
from ...errors import TooLargeError, UnsupportedError
from ...expansions.activations import Activation
from ..graph import MAX_WEIGHTS
from ..layers import Layer
from .constants import Constant, compounded, product_is_exact, sum_is_exact


@dataclass(frozen=True, eq=False)
class Dense:
    weight: Constant


@dataclass(frozen=True, eq=False)
class Scale:
    # A divisor is kept as stored, so that a decomposed activation can be recognised exactly.
    factor: Constant
    divides: bool = False


@dataclass(frozen=True, eq=False)
class Shift:
    offset: Floats


@dataclass(frozen=True, eq=False)
class Select:
    neurons: NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Apply:
    activation: Activation


@dataclass(frozen=True, eq=False)
class Erf:
    """Has no layer of its own: it must turn out to be part of a GELU."""


Step = Dense | Scale | Shift | Select | Apply | Erf


def zero_matrix(rows: int, columns: int) -> Floats:
    if rows * columns > MAX_WEIGHTS:
        raise TooLargeError(f"a layer has {rows * columns:,} weights; the limit is {MAX_WEIGHTS:,}")
    return np.zeros((rows, columns))


def assemble(steps: Sequence[Step], inputs: int) -> list[Layer]:
    layers = [_identity(inputs)]
    for step in steps:
        last = layers.pop()
        if last.activation is not None and not isinstance(step, Select):
            layers.append(last)
            last = _identity(last.outputs)
        layers += _followed_by(last, step)
    return [layer for layer in layers if not _is_identity(layer)] or layers[:1]


def _followed_by(last: Layer, step: Step) -> list[Layer]:
    match step:
        case Apply(activation):
            return [replace(last, activation=activation)]
        case Shift(offset):
            if sum_is_exact(last.bias, offset).all():
                return [replace(last, bias=last.bias + offset)]
            return [last, Layer(np.ones(len(offset)), offset)]
        case Scale(factor, divides):
            return _scaled(last, Constant.of(1) / factor if divides else factor)
        case Dense(weight):
            return _multiplied(last, weight)
        case Select(neurons):
            if last.elementwise:
                rows = zero_matrix(len(neurons), last.inputs)
                rows[np.arange(len(neurons)), neurons] = last.weight[neurons]
            else:
                rows = last.weight[neurons]
            return [replace(last, weight=rows, bias=last.bias[neurons])]
    raise UnsupportedError("Erf is supported only as part of GELU, v·(1 + erf(v/√2))/2")


def _scaled(last: Layer, factor: Constant) -> list[Layer]:
    values = factor.floats
    by_row = values if last.elementwise else values[:, None]
    bias_stays_exact = not last.bias.any() if factor.error else product_is_exact(last.bias, values).all()
    if bias_stays_exact and _scales_exactly(last.weight, by_row):
        error = compounded(last.weight_error, factor.error)
        return [Layer(last.weight * by_row, last.bias * values, None, error)]
    return [last, Layer(values, np.zeros(len(values)), None, factor.error)]


def _multiplied(last: Layer, weight: Constant) -> list[Layer]:
    matrix = weight.floats
    if len(matrix) == matrix.shape[1] and np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
        return _scaled(last, Constant(matrix.diagonal().copy(), weight.error))
    layer = Layer(matrix, np.zeros(len(matrix)), None, weight.error)
    if _is_identity(last):
        return [layer]
    if last.elementwise and not last.bias.any() and _scales_exactly(matrix, last.weight):
        error = compounded(last.weight_error, weight.error)
        return [replace(layer, weight=matrix * last.weight, weight_error=error)]
    return [last, layer]


def _scales_exactly(weight: Floats, factors: Floats) -> bool:
    """Checked in blocks, which bounds the memory and stops at the first product that rounds."""
    blocks = (np.array_split(each, 1 + weight.size // 2**16) for each in np.broadcast_arrays(weight, factors))
    return all(product_is_exact(a, b).all() for a, b in zip(*blocks, strict=True))


def _identity(width: int) -> Layer:
    return Layer(np.ones(width), np.zeros(width))


def _is_identity(layer: Layer) -> bool:
    plain = layer.elementwise and layer.activation is None and not layer.weight_error
    return bool(plain and (layer.weight == 1).all() and not layer.bias.any())
