"""The two ends of a reading: a model's input tensors, and the choice of its outputs."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...checks import Floats
from ...errors import InputError, UnsupportedError
from ..graph import Graph, Input, Node
from .constants import check_size
from .merging import merged
from .pruning import pruned, same_step, without_repeats
from .signal import Recognised, Signal, picked, stacked

Outputs = str | int | Sequence[str | int] | None
FORWARD_IS_NOT_PREDICT = (
    "This is a Stable-Baselines3 policy's forward pass. Unless it was added there, the rescaling or clipping of "
    "actions by predict is not covered; Network.from_stable_baselines(model) covers it."
)


@dataclass(frozen=True)
class Reading:
    """``inputs`` are the positions of the model's input tensors that the graph takes."""

    graph: Graph
    inputs: tuple[int, ...] = (0,)
    notes: tuple[str, ...] = ()
    audit: Callable[[Floats], None] | None = None
    # The graph before any steps were merged or recognised, and the arithmetic that the file itself asks for.
    written: Graph | None = None
    arithmetic: str = "real"

    def same_function(self, other: "Reading") -> bool:
        """Whether the two graphs are the same, node for node."""
        mine, theirs = self.graph.nodes, other.graph.nodes
        partner = dict(zip(mine, theirs, strict=False))
        return (self.inputs, len(mine)) == (other.inputs, len(theirs)) and all(
            same_step(a, b) and tuple(map(partner.get, a.sources)) == b.sources for a, b in partner.items()
        )


@dataclass(frozen=True)
class Unread:
    """A tensor that could not be read. That matters only if its numbers reach the output."""

    error: InputError
    shape: tuple[int, ...] | None = None


class Inputs:
    """The tensors of a batch. Each has its samples along the given axis."""

    def __init__(
        self, shapes: Sequence[Sequence[int]], batch: int, axes: Sequence[int] | None = None
    ) -> None:
        for shape in shapes:
            if check_size(shape) <= 0 or math.prod(shape) % batch:
                raise InputError(f"an input of shape {tuple(shape)} holds no batch of {batch}")
        ends = [0, *itertools.accumulate(math.prod(shape) // batch for shape in shapes)]
        self._spans = [range(*pair) for pair in itertools.pairwise(ends)]
        self._start = Input(ends[-1])
        self.signals = []
        for shape, span, axis in zip(shapes, self._spans, axes or [0] * len(shapes), strict=True):
            index = np.arange(math.prod(shape))
            if axis:
                index = np.moveaxis(index.reshape(shape[axis], *shape[:axis], *shape[axis + 1 :]), 0, axis)
            self.signals.append(Signal(picked(self._start, np.array(span)), batch, index.reshape(shape)))

    def reading(self, outputs: dict[str, object]) -> Reading:
        """The graph of one sample, from the inputs that matter to these named tensors."""
        nodes = []
        for name, value in outputs.items():
            if isinstance(value, Unread):
                raise value.error
            if not isinstance(value, Signal):
                raise UnsupportedError(f"the output {name!r} is not a real function of the input")
            nodes.append(value.in_order())
        whole = Graph(self._start, stacked(nodes))
        graph, used = self._pruned(whole, as_written=False)
        if graph is None:
            raise UnsupportedError(f"the output {next(iter(outputs))!r} is not a real function of the input")
        recognised = any(isinstance(node, Recognised) for node in whole.nodes)
        written = self._pruned(whole, as_written=True)[0] if recognised else graph
        return Reading(merged(graph), tuple(used), written=written)

    def _pruned(self, whole: Graph, *, as_written: bool) -> tuple[Graph | None, list[int]]:
        def rule(node: Any, *sources: Node) -> Node:
            return sources[as_written] if isinstance(node, Recognised) else replace(node, sources=sources)

        start: Node = self._start
        return pruned(without_repeats(Graph(self._start, whole.walk(start, rule))), self._spans)


def chosen_outputs(names: Sequence[str], choice: Outputs, inner: Sequence[str] = ()) -> list[int]:
    """The positions of the outputs that are asked for. ``inner`` names, counted after them, come last of all."""
    listing = ", ".join(str(at) if name == str(at) else f"{at} {name!r}" for at, name in enumerate(names))
    if choice is None and len(names) > 1:
        raise InputError(
            f"the model has {len(names)} outputs ({listing}); choose by name or position, "
            "with outputs= in load_network or Network.from_torch, or --output on the command line"
        )
    wanted = choice if isinstance(choice, list | tuple | range) else [0 if choice is None else choice]
    positions = []
    for each in wanted or [choice]:
        if isinstance(each, str) and each in names:
            positions.append(names.index(each))
        elif str(each) in map(str, range(-len(names), len(names))):
            positions.append(int(str(each)) % len(names))
        elif isinstance(each, str) and each in inner:
            positions.append(len(names) + inner.index(each))
        else:
            raise InputError(f"the model has no output {each!r}; its outputs are {listing}")
    if len(set(positions)) < len(positions):
        raise InputError(f"an output is chosen twice in {choice!r}")
    return positions


def for_any_batch(read: Callable[[int], Reading]) -> Reading:
    """Read a model on one sample, and check that it would do the same to each of two."""
    single = read(1)
    try:
        pair = read(2)
    except UnsupportedError:
        raise
    except InputError:  # Its shapes fit one sample only, so there is no batch to mix.
        return single
    if not single.same_function(pair):
        raise UnsupportedError(
            "the model's function changes with the batch size or between calls; make it fixed"
        )
    return single


def precision_note(formats: Sequence[str]) -> tuple[str, ...]:
    """For a model that computes in these narrow formats."""
    if not formats:
        return ()
    return (
        f"The model computes in {' and '.join(formats)}. Only its weights are covered by real arithmetic; "
        "its own rounding, which can be far larger than in float32, needs with_arithmetic.",
    )
