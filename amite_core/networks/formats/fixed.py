"""A device that computes in fixed point, as the code that hls4ml writes does."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from flint import arb

from ... import checks
from ...checks import Floats
from ...errors import InputError
from .. import matrices
from ..graph import Affine, Apply, Graph
from .device import Device
from .fixed_emulator import FixedEmulator
from .fixed_errors import FixedErrors, Guarded
from .fixed_layers import TABLE_RANGES, LayerTypes, Place, is_layer, layer_numbers
from .fixed_types import FixedType
from .sums import in_blocks


class FixedDevice(Device):
    def __init__(self, design: Graph, name: str, input: FixedType, layers: Sequence[LayerTypes]) -> None:
        """``layers`` has one entry for all layers, or one for each."""
        numbers = layer_numbers(design)
        count = max(numbers.values()) + 1
        if len(layers) not in (1, count):
            sizes = ", ".join(str(node.size) for node in design.nodes if is_layer(node))
            raise InputError(
                f"{len(layers)} types are given, but the network's layers have {sizes} outputs; "
                f"give one type for all, or {count}"
            )
        self.design, self.name, self.input = design, name, input
        self.layers = list(layers) * (count // len(layers))
        self.numbers = numbers
        self.graph = FixedErrors(input, self.layers, numbers).put_in(design)
        last = self.layers[numbers[design.output]]
        kind = last.activation if isinstance(design.output, Apply) else last.result
        if kind.saturates and (isinstance(design.output, Apply) or is_layer(design.output)):
            self.limits = kind.ends
        self.notes = tuple(self._cautions())

    @cached_property
    def _emulator(self) -> FixedEmulator:
        return FixedEmulator(self.design, self.input, self.layers, self.numbers)

    def run(self, points: Floats) -> Floats:
        return in_blocks(self.design, checks.finite_array("x", points), self._emulator)

    def enclose(self, point: Floats) -> list[arb]:
        return [arb(value) for value in self.run(point[None])[0].tolist()]

    def guarded(self) -> Iterator[tuple[Guarded, Graph]]:
        """What must be proved, in turn, for nothing to wrap or saturate, each with the graph that leads to it."""
        errors = FixedErrors(self.input, self.layers, self.numbers, may_saturate=False)
        start = errors.put_in(self.design).input
        return ((each, Graph(start, each.node)) for each in errors.guarded)

    def first_overflow(self, points: Floats) -> tuple[Place, Floats] | None:
        """A place where one of these inputs overflows before it does anywhere else, and that input."""
        found: list[tuple[Place, Floats]] = []

        def run(columns: Floats) -> Floats:
            def watch(where: Place, overflows: np.ndarray) -> None:
                if not found:
                    found.append((where, columns[:, overflows.argmax()].copy()))

            return self._emulator(columns, watch)

        in_blocks(self.design, points, run)
        return found[0] if found else None

    def overflowing_constants(self) -> dict[Place, FixedType]:
        return {
            where: kind for where, kind, values in self.constants() if kind.overflows(kind.code(values)).any()
        }

    def constants(self) -> Iterator[tuple[Place, FixedType, Floats]]:
        for node, layer in self.numbers.items():
            types = self.layers[layer]
            if isinstance(node, Apply) and node.activation not in TABLE_RANGES:
                yield Place("weights", layer), types.weight, np.array(node.activation.shape.slopes[:1])
            elif isinstance(node, Affine) and is_layer(node):
                for weight in node.weights:
                    yield Place("weights", layer), types.weight, matrices.entries(weight)
                yield Place("biases", layer), types.bias, node.bias
                yield Place("biases", layer), types.accumulator, types.bias(node.bias)

    def _cautions(self) -> Iterator[str]:
        for where, kind in self.overflowing_constants().items():
            fate = "saturated" if kind.saturates else "wrapped"
            yield f"Some of {where} do not fit {kind}, and are stored {fate}."
        moved = sum(_moved_by_printing(values, kind) for _, kind, values in self.constants())
        if moved:
            yield (
                f"hls4ml would store {moved:,} of the constants one step away, as it writes them in decimals first; "
                "give it weights and biases that are already rounded to their types."
            )


def _moved_by_printing(values: Floats, kind: FixedType) -> int:
    """hls4ml prints a constant with as many decimals as its type has binary places, and then converts that."""
    slip = 10.0**-kind.fraction
    near = values[(kind.code(values - slip) != kind.code(values + slip)) & (values % kind.step != 0)]
    printed = np.array([round(value, kind.fraction) for value in near.tolist()])
    return int((kind.code(printed) != kind.code(near)).sum())
