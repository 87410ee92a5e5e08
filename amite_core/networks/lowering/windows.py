"""Convolution and pooling, on tensors shaped (batch, channels, *space)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from . import tensors
from .constants import Constant, check_size
from .elementwise import Value, add, divide, fixed
from .functions import by_channel, maximum
from .signal import Index


@dataclass(frozen=True)
class Window:
    """One entry per axis of space. With ``ceil``, a last window may hang over the padding's end.

    With ``spacings``, the tensor's elements stand that far apart, and a negative padding crops.
    """

    kernel: Sequence[int]
    strides: Sequence[int]
    dilations: Sequence[int]
    before: Sequence[int]
    after: Sequence[int]
    ceil: bool = False
    spacings: Sequence[int] = ()

    def over(self, a: Value) -> tuple[Index, NDArray[np.bool_], NDArray[np.bool_]]:
        """The places that are read, (batch, channels, *positions, kernel), and two masks for their last axes.

        The masks say which places are inside the tensor, and which are inside its padding too.
        """
        rank, coordinates, inside, padded = len(self.kernel), [], np.array(True), np.array(True)
        steps = self.strides, self.dilations, self.spacings or [1] * rank
        axes = zip(a.shape[-rank:], self.kernel, *steps, self.before, self.after, strict=True)
        for axis, (elements, length, stride, dilation, spacing, before, after) in enumerate(axes):
            size, padding = (elements - 1) * spacing + 1, 0 if self.spacings else min(before, after)
            room = size + before + after - dilation * (length - 1) - 1
            if (
                min(length, stride, dilation, spacing) < 1
                or min(padding, room + self.ceil * (stride - 1)) < 0
            ):
                raise InputError(
                    f"a {tuple(self.kernel)} kernel with its steps does not fit a shape {a.shape}"
                )
            count = room // stride + 1
            count += bool(self.ceil and room % stride and count * stride < size + before)
            check_size([*a.shape[:-rank], inside.size, count, length])
            at = np.arange(count)[:, None] * stride + np.arange(length) * dilation - before
            at = np.expand_dims(at, [each for each in range(2 * rank) if each % rank != axis])
            coordinates.append(at.clip(0, size - 1) // spacing)
            inside = inside & (at >= 0) & (at < size) & (at % spacing == 0)
            padded = padded & (at < size + after)
        shape = (*inside.shape[:rank], -1)
        read = tensors.places(a).reshape(*a.shape[:-rank], -1)[
            ..., np.ravel_multi_index(coordinates, a.shape[-rank:])
        ]
        return read.reshape(*a.shape[:-rank], *shape), inside.reshape(shape), padded.reshape(shape)


def convolution(a: Value, weight: Value, bias: Value | None, window: Window, groups: int) -> Value:
    kernel, (batch, channels) = fixed(weight), a.shape[:2]
    if len(a.shape) != len(kernel.shape):
        raise InputError(f"weights of shape {kernel.shape} are applied to a shape {a.shape}")
    if channels != kernel.shape[1] * groups:
        raise InputError(f"weights for {kernel.shape[1] * groups} channels are applied to a shape {a.shape}")
    read, inside, _ = window.over(a)
    space, length = inside.shape[:-1], math.prod(kernel.shape[1:])
    rows, mask = (
        each.reshape(batch, groups, channels // groups, math.prod(space), -1)
        .swapaxes(2, 3)
        .reshape(batch, groups, -1, length)
        for each in np.broadcast_arrays(read, inside)
    )
    stack = kernel.moved(lambda values: values.reshape(groups, -1, length).swapaxes(1, 2))
    result = tensors.reshape(tensors.transpose(tensors.weighted(a, rows, stack, mask)), (batch, -1, *space))
    return result if bias is None else add(result, by_channel(bias, result))


def transposed_convolution(
    a: Value, weight: Value, bias: Value | None, window: Window, groups: int, extra: Sequence[int]
) -> Value:
    """It is the convolution, by the mirrored kernel, of the tensor spread out by the strides."""
    kernel, rank = fixed(weight), len(window.kernel)
    if a.shape[1] != kernel.shape[0] or groups < 1 or a.shape[1] % groups:
        raise InputError(
            f"weights for {kernel.shape[0]} channels in {groups} groups are applied to a shape {a.shape}"
        )
    extra = extra or [0] * rank
    if min(*window.before, *window.after, *extra) < 0 or len(extra) != rank:
        raise InputError(f"its paddings must be zero or more, with one for each of its {rank} axes")
    mirrored = kernel.moved(
        lambda values: (
            np.flip(values, tuple(range(-rank, 0)))
            .reshape(groups, -1, *kernel.shape[1:])
            .swapaxes(1, 2)
            .reshape(groups * kernel.shape[1], -1, *window.kernel)
        )
    )
    reach = np.multiply(window.dilations, np.subtract(window.kernel, 1))
    before, after = (reach - window.before).tolist(), (reach - window.after + extra).tolist()
    spread = replace(window, strides=[1] * rank, before=before, after=after, spacings=window.strides)
    return convolution(a, mirrored, bias, spread, groups)


def average_pool(a: Value, window: Window, *, count_padding: bool) -> Value:
    read, inside, padded = window.over(a)
    sums = tensors.weighted(a, read, Constant(np.ones((read.shape[-1], 1))), inside)
    counts = (padded if count_padding else inside).sum(axis=-1)
    return divide(tensors.reshape(sums, read.shape[:-1]), Constant(counts))


def max_pool(a: Value, window: Window) -> Value:
    read, inside, _ = window.over(a)
    if not inside.any(axis=-1).all():
        raise InputError("a window lies wholly in the padding; use less padding")
    # Reading an element of the window twice leaves its maximum as it is.
    stand_in = np.where(inside, read, -1).max(axis=-1, keepdims=True)
    return tensors.folded(maximum, tensors.take(a, np.where(inside, read, stand_in)), [-1])


def adaptive_average_pool(a: Value, sizes: Sequence[int]) -> Value:
    counts = np.array(1)
    for size in sizes:  # Each turn pools the first axis of space and makes it the last.
        a = a.moved(lambda values: np.moveaxis(values, -len(sizes), -1))
        check_size([length := a.shape[-1], size])
        at, bins = np.ogrid[:length, :size]
        members = (at >= bins * length // size) & (at * size < (bins + 1) * length)
        a, counts = tensors.matmul(a, Constant(members)), np.multiply.outer(counts, members.sum(axis=0))
    return divide(a, Constant(counts))
