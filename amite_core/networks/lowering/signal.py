"""A tensor that depends on the model's input: a node of one sample's graph, and where its elements lie."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, TooLargeError, UnsupportedError
from .. import matrices
from ..graph import MAX_WEIGHTS, Affine, Node, concatenate, select
from ..matrices import Matrix
from .constants import Constant, check_size
from .formulas import Formula, V

Index = NDArray[np.intp]
# No activation is written out in more steps than this.
_REMEMBERED_STEPS = 8


class BatchMixingError(UnsupportedError):
    def __init__(self) -> None:
        super().__init__(
            "the samples of a batch (the input's first axis) are mixed or treated differently; "
            "each output must depend on its own sample alone"
        )


class Wiring(Affine):
    """Copies elements of its sources. Its zeros, unlike a model's own, mean that an element is not used."""


class Recognised(Affine):
    """Its sources are equal in real numbers: one function, and the model's own steps, which a device rounds."""


def picked(source: Node, elements: Index) -> Node:
    return (
        source
        if np.array_equal(elements, np.arange(source.size))
        else Wiring(**vars(select(source, elements)))
    )


def stacked(parts: Sequence[Node]) -> Node:
    return Wiring(**vars(concatenate(parts))) if len(parts) > 1 else parts[0]


@dataclass(frozen=True, eq=False)
class Signal:
    """``index`` has the tensor's shape and holds sample · node.size + element, each pair exactly once.

    Reshaping and transposing move only the index, which therefore shows when samples would be mixed.
    ``history`` gives the node as an elementwise formula of each of the last few nodes before it.
    """

    node: Node
    batch: int
    index: Index
    history: Mapping[Node, Formula] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.index.shape

    @property
    def samples(self) -> Index:
        return np.asarray(self.index // self.node.size)

    @property
    def formulas(self) -> dict[Node, Formula]:
        """The latest node first."""
        return {self.node: V, **self.history}

    def then(self, node: Node, formulas: Mapping[Node, Formula | None] | None = None) -> "Signal":
        """The tensor of another node whose elements lie in the same places."""
        known = [(stem, formula) for stem, formula in (formulas or {}).items() if formula]
        return Signal(node, self.batch, self.index, dict(known[:_REMEMBERED_STEPS]))

    def moved(self, move: Callable[[Any], Any]) -> "Signal":
        """Rearrange, drop or repeat elements as ``move`` does to an array."""
        index = np.asarray(move(self.index))
        if not check_size(index.shape):
            raise InputError(f"a tensor of shape {index.shape} holds no data")
        uses = self._shared(np.bincount(index.ravel(), minlength=self.index.size))
        if (uses == 1).all():
            return replace(self, index=index)
        return Signal(picked(self.node, np.repeat(np.arange(len(uses)), uses)), self.batch, _ranks(index))

    def per_element(self, constant: Constant) -> Constant:
        """A constant that broadcasts to this tensor, as one value for each element of the node."""

        def arranged(values: NDArray[Any]) -> NDArray[Any]:
            flat = np.empty(self.index.size, values.dtype)
            flat[self.index] = values
            return self._shared(flat)

        return _finite(constant).moved(arranged)

    def arranged_as(self, other: "Signal") -> "Signal":
        """This tensor, with its node's elements in the order of another's of the same shape."""
        if np.array_equal(self.index, other.index):
            return self
        if (self.samples != other.samples).any():
            raise BatchMixingError
        return other.then(picked(self.node, other.per_element(Constant(self.index % self.node.size)).values))

    def beside(self, constant: Constant, axis: int) -> "Signal":
        """A constant as a tensor of the samples that it would be joined to along the axis."""
        samples = np.broadcast_to(self.samples.take([0], axis), constant.shape)
        self._shared(np.bincount(samples.ravel(), minlength=self.batch))
        order = np.argsort(samples, axis=None, kind="stable")
        own = _finite(constant).moved(lambda values: self._shared(values.ravel()[order]))
        return Signal(Affine((), (), own.floats, bias_error=own.radii), self.batch, _ranks(samples))

    @staticmethod
    def joined(parts: Sequence["Signal"], axis: int) -> "Signal":
        node, start, pieces = stacked([part.node for part in parts]), 0, []
        for part in parts:
            pieces.append(part.samples * node.size + start + part.index % part.node.size)
            start += part.node.size
        return Signal(node, parts[0].batch, np.concatenate(pieces, axis))

    def weighted(self, places: Index, inside: NDArray[np.bool_], weight: Constant) -> "Signal":
        """rows @ weight, where the rows hold this tensor's elements at ``places``, and zeros unless ``inside``.

        No row may hold an element twice.
        """
        length, outputs = weight.shape[-2:]
        check_size(shape := (*places.shape[:-1], outputs))
        samples, elements = np.divmod(self.index.ravel()[places].reshape(-1, length), self.node.size)
        if (samples != samples[:, :1]).any():
            raise BatchMixingError
        order = np.argsort(samples[:, 0], kind="stable")
        rows = self._shared(np.where(inside.reshape(-1, length), elements, -1)[order]).reshape(-1, length)
        if len(weight.shape) == 2 and rows.size == length == self.node.size and inside.all():
            in_order = (rows == np.arange(length)).all()
            matrix = weight.matrix if in_order else weight.matrix[:, np.argsort(rows[0])]
        else:
            matrix = self._blocks(rows, order, weight, places.shape[:-1])
        _finite(Constant(matrices.entries(matrix)))
        node = Affine((self.node,), (matrix,), np.zeros(matrix.shape[0]), weight.relative_error)
        index = _ranks(samples[:, 0])[:, None] * outputs + np.arange(outputs)
        return Signal(node, self.batch, index.reshape(shape))

    def in_order(self) -> Node:
        """One sample's elements of this tensor, in row-major order."""
        samples = self.samples.ravel()
        # The samples must still lie along one axis, and in their order.
        stride = max(1, int(np.argmax(samples != 0)))
        if (samples != np.arange(len(samples)) // stride % self.batch).any():
            raise BatchMixingError
        order = np.argsort(samples, kind="stable")
        return picked(self.node, self._shared(self.index.ravel()[order] % self.node.size))

    def _blocks(self, rows: Index, order: Index, weight: Constant, shape: tuple[int, ...]) -> Matrix:
        """The matrix that applies to each row its own one of a stack of weights."""
        length, outputs = weight.shape[-2:]
        if (total := rows.size * outputs) > MAX_WEIGHTS:
            raise TooLargeError(f"a layer has {total:,} weights; the limit is {MAX_WEIGHTS:,}")
        stack = _finite(weight).floats.reshape(-1, length, outputs)
        chosen = np.broadcast_to(np.arange(len(stack)).reshape(*weight.shape[:-2], 1), shape).ravel()[order]
        first, *others = chosen.reshape(self.batch, -1)
        blocks = stack[first]
        if not all((each == first).all() or (stack[each] == blocks).all() for each in others):
            raise BatchMixingError
        row, place, output = np.nonzero((blocks != 0) & (rows >= 0)[..., None])
        size = (len(rows) * outputs, self.node.size)
        return matrices.from_entries(
            blocks[row, place, output], row * outputs + output, rows[row, place], size
        )

    def _shared(self, values: NDArray[Any]) -> NDArray[Any]:
        """The first sample's part of ``values``, which every other sample's must equal."""
        parts = values.reshape(self.batch, -1)
        if (parts != parts[0]).any():
            raise BatchMixingError
        return parts[0].copy()


def _finite(constant: Constant) -> Constant:
    if not np.isfinite(constant.floats).all():
        raise InputError("a weight or bias is NaN or infinite; check the training or the export")
    return constant


def _ranks(keys: Index) -> Index:
    return np.argsort(np.argsort(keys, axis=None, kind="stable")).reshape(keys.shape)
