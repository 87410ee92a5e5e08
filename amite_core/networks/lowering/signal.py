"""A tensor that depends on the model's input, held as the steps that lead to it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, TooLargeError, UnsupportedError
from ...expansions.activations import Activation
from ..network import Network
from .constants import Constant
from .steps import Apply, Dense, Scale, Select, Shift, Step, assemble, zero_matrix

MAX_TENSOR_SIZE = 20_000_000


class BatchMixingError(UnsupportedError):
    def __init__(self) -> None:
        super().__init__(
            "the samples of a batch (the input's first axis) are mixed or treated differently; "
            "each output must depend on its own sample alone"
        )


@dataclass(frozen=True, eq=False)
class Signal:
    """``index`` has the tensor's shape and holds sample · width + neuron, each pair exactly once.

    Reshaping and transposing move only the index, which therefore shows when samples would be mixed.
    """

    inputs: int
    batch: int
    index: NDArray[np.intp]
    steps: tuple[Step, ...] = ()

    @classmethod
    def start(cls, shape: Sequence[int], batch: int) -> "Signal":
        size = check_size(shape)
        return cls(size // batch, batch, np.arange(size).reshape(shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.index.shape

    @property
    def width(self) -> int:
        return self.index.size // self.batch

    def then(self, step: Step) -> "Signal":
        return replace(self, steps=(*self.steps, step))

    def apply(self, activation: Activation) -> "Signal":
        return self.then(Apply(activation))

    def moved(self, move: Callable[[Any], Any]) -> "Signal":
        """Rearrange, drop or repeat elements as ``move`` does to an array."""
        index = np.asarray(move(self.index))
        check_size(index.shape)
        uses = self._shared(np.bincount(index.ravel(), minlength=self.index.size))
        if (uses == 1).all():
            return replace(self, index=index)
        selection = Select(np.repeat(np.arange(self.width), uses))
        return replace(self, index=_ranks(index.ravel()).reshape(index.shape)).then(selection)

    def broadcast(self, constant: Constant) -> tuple["Signal", Constant]:
        """Both in their common shape, with the constant as one value per neuron."""
        shape = np.broadcast_shapes(self.shape, constant.shape)
        signal = self if shape == self.shape else self.moved(lambda index: np.broadcast_to(index, shape))
        if np.isnan(constant.floats).any():
            raise InputError("a constant is NaN; check the training or the export")
        values = np.empty(signal.index.size)
        values[signal.index] = constant.floats
        return signal, Constant(signal._shared(values), constant.error)

    def scaled(self, factor: Constant, *, divides: bool = False) -> "Signal":
        signal, factor = self.broadcast(_finite(factor))
        return signal.then(Scale(factor, divides))

    def shifted(self, offset: Constant) -> "Signal":
        signal, offset = self.broadcast(_finite(offset))
        return signal.then(Shift(offset.exact))

    def dense(self, weight: Constant) -> "Signal":
        """Apply an (outputs, inputs) matrix along the last axis."""
        outputs, inputs = weight.shape
        if self.shape[-1:] != (inputs,):
            raise InputError(f"weights for {inputs} inputs are applied to data of shape {self.shape}")
        shape = (*self.shape[:-1], outputs)
        check_size(shape)
        samples, neurons = np.divmod(self.index.reshape(-1, inputs), self.width)
        if (samples != samples[:, :1]).any():
            raise BatchMixingError
        rows = self._shared(neurons[np.argsort(samples[:, 0], kind="stable")]).reshape(-1, inputs)
        matrix = zero_matrix(len(rows) * outputs, self.width)
        values = _finite(weight).floats
        for block, columns in zip(matrix.reshape(len(rows), outputs, -1), rows, strict=True):
            block[:, columns] = values
        index = (_ranks(samples[:, 0])[:, None] * outputs + np.arange(outputs)).reshape(shape)
        return replace(self, index=index).then(Dense(Constant(matrix, weight.error)))

    def network(self) -> Network:
        """The network whose outputs are one sample's elements of this tensor, in row-major order."""
        samples, neurons = np.divmod(self.index.ravel(), self.width)
        order = self._shared(neurons[np.argsort(samples, kind="stable")])
        ordered = self if (order == np.arange(self.width)).all() else self.then(Select(order))
        return Network._from_layers(assemble(ordered.steps, self.inputs))

    def _shared(self, values: NDArray[Any]) -> NDArray[Any]:
        """The first sample's part of ``values``, which every other sample's must equal."""
        parts = values.reshape(self.batch, -1)
        if (parts != parts[0]).any():
            raise BatchMixingError
        return parts[0].copy()


def for_any_batch(read: Callable[[int], Network]) -> Network:
    """Read a model on one sample, and check that it would do the same to each of two."""
    network = read(1)
    try:
        pair = read(2)
    except UnsupportedError:
        raise
    except InputError:  # Its shapes fit one sample only, so there is no batch to mix.
        return network
    if not same_layers(pair, network):
        raise UnsupportedError(
            "the model's function changes with the batch size or between calls; make it fixed"
        )
    return network


def check_size(shape: Sequence[int]) -> int:
    size = math.prod(shape)
    if size > MAX_TENSOR_SIZE:
        raise TooLargeError(
            f"a tensor of shape {tuple(shape)} is past the limit of {MAX_TENSOR_SIZE:,} values; "
            "use a smaller batch or network"
        )
    if size <= 0:
        raise InputError(f"a tensor of shape {tuple(shape)} holds no data")
    return size


def same_layers(first: Network, second: Network) -> bool:
    return len(first.layers) == len(second.layers) and all(
        a.activation is b.activation and np.array_equal(a.weight, b.weight) and np.array_equal(a.bias, b.bias)
        for a, b in zip(first.layers, second.layers, strict=True)
    )


def _finite(constant: Constant) -> Constant:
    if not np.isfinite(constant.floats).all():
        raise InputError("a weight or bias is NaN or infinite; check the training or the export")
    return constant


def _ranks(keys: NDArray[np.intp]) -> NDArray[np.intp]:
    return np.argsort(np.argsort(keys, kind="stable"))
