"""A device that computes in fixed point, as the code that hls4ml writes does."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from flint import arb

from ... import checks
from ...checks import Floats
from ...errors import InputError
from .. import matrices
from ..graph import Affine, Graph
from .device import Device
from .fixed_emulator import FixedEmulator, place
from .fixed_errors import FixedErrors
from .fixed_layers import LayerTypes, is_layer, layer_numbers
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
        self._errors = FixedErrors(input, self.layers, numbers)
        self._emulator = FixedEmulator(design, input, self.layers, numbers)
        self.graph = self._errors.put_in(design)
        self._stored = list(self._constants())
        self.notes = tuple(self._cautions())

    def run(self, points: Floats) -> Floats:
        return in_blocks(self.design, checks.finite_array("x", points), self._emulator)

    def enclose(self, point: Floats) -> list[arb]:
        return [arb(value) for value in self.run(point[None])[0].tolist()]

    def unsaturated(self) -> Graph:
        """The device's graph, but undefined wherever it saturates too."""
        return replace(self._errors, may_saturate=False).put_in(self.design)

    def first_overflow(self, points: Floats) -> tuple[str, Floats] | None:
        """A place where one of these inputs overflows before it does anywhere else, and that input."""
        found: list[tuple[str, Floats]] = []

        def run(columns: Floats) -> Floats:
            def watch(where: str, overflows: np.ndarray) -> None:
                if not found:
                    found.append((where, columns[:, overflows.argmax()].copy()))

            return self._emulator(columns, watch)

        in_blocks(self.design, points, run)
        return found[0] if found else None

    def overflowing_constants(self) -> dict[str, FixedType]:
        return {
            where: kind for where, kind, values in self._stored if kind.overflows(kind.code(values)).any()
        }

    def _constants(self) -> Iterator[tuple[str, FixedType, Floats]]:
        for node, layer in self._errors.numbers.items():
            if isinstance(node, Affine) and is_layer(node):
                types = self.layers[layer]
                for weight in node.weights:
                    yield place("weights", layer), types.weight, matrices.entries(weight)
                yield place("biases", layer), types.bias, node.bias
                yield place("biases", layer), types.accumulator, types.bias(node.bias)

    def _cautions(self) -> Iterator[str]:
        for where, kind in self.overflowing_constants().items():
            fate = "saturated" if kind.saturates else "wrapped"
            yield f"Some of {where} do not fit {kind}, and are stored {fate}."
