"""The network that users hold: a graph, and what a result about it must say."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Floats
from ..errors import InputError, UnsupportedError
from ..expansions.activation import Activation
from ..expansions.activations import get_activation
from .evaluation import in_balls, in_floats
from .formats.device import QUANTISED, Device
from .formats.rounding import held_within
from .graph import Affine, Apply, Graph
from .layers import Layer, graph_of, is_chain, layers_of
from .lowering.merging import merged
from .lowering.reading import Outputs, Reading


class Network:
    """``Network(weights, biases, activations)``, with each weight shaped (outputs, inputs) as in torch.

    ``activations`` is one name for all hidden layers, or a list with one entry per layer (None for linear).
    """

    _graph: Graph
    # Whose arithmetic the graph stands for, and anything else that every result must repeat.
    arithmetic = "real"
    _notes: tuple[str, ...] = ()
    # Raises if the module that was read disagrees with its reading at these points.
    _audit: Callable[[Floats], None] | None = None
    # Of a device: its arithmetic, and the network that it runs.
    _device: Device | None = None
    _design: "Network | None" = None
    # Of a model that was read: its graph before any steps were merged, and whether it mixes number formats.
    _written: Graph | None = None
    _mixed = False
    # Of a network that is made of others: those, and its graph from the inputs and then all their outputs.
    _parts: tuple["Network", ...] = ()
    _last: Graph

    def __init__(
        self,
        weights: Sequence[ArrayLike],
        biases: Sequence[ArrayLike | None] | None = None,
        activations: str | Activation | Sequence[str | Activation | None] = "tanh",
    ) -> None:
        count = len(weights)
        if isinstance(activations, str | Activation):
            activations = [get_activation(activations)] * (count - 1) + [None]
        biases = [None] * count if biases is None else biases
        if count == 0 or len(biases) != count or len(activations) != count:
            raise InputError(
                f"give one weight matrix, bias and activation (or None) per layer, not {count}, "
                f"{len(biases)} and {len(activations)}"
            )
        layers = []
        for index, (weight, bias, name) in enumerate(zip(weights, biases, activations, strict=True)):
            matrix = checks.real_array(f"the weight of layer {index}", weight)
            if matrix.ndim != 2:
                raise InputError(f"the weight of layer {index} must be (outputs, inputs), not {matrix.shape}")
            offset = checks.real_array(
                f"the bias of layer {index}", np.zeros(len(matrix)) if bias is None else bias
            )
            activation = None if name is None or name == "linear" else get_activation(name)
            layers.append(Layer(matrix, offset.ravel(), activation))
        self._graph = graph_of(layers).validated()

    @staticmethod
    def _from_graph(
        graph: Graph, notes: Sequence[str] = (), audit: Callable[[Floats], None] | None = None
    ) -> "Network":
        network = Network.__new__(Network)
        network._graph, network._notes, network._audit = graph.validated(), tuple(notes), audit
        return network

    @staticmethod
    def _from_layers(layers: Sequence[Layer]) -> "Network":
        return Network._from_graph(graph_of(layers))

    @staticmethod
    def _from_reading(reading: Reading) -> "Network":
        design = Network._from_graph(reading.graph, reading.notes, reading.audit)
        design._written, design._mixed = reading.written, reading.arithmetic != "real"
        if reading.arithmetic == QUANTISED:
            from .formats.notation import quantised_device

            return design._on(quantised_device(design._operators))
        return design.with_arithmetic(reading.arithmetic)

    @classmethod
    def from_torch(
        cls,
        module: Any,
        inputs: int | Sequence[int] | Sequence[Sequence[int]] | Mapping[str, Any] | None = None,
        outputs: Outputs = None,
        *,
        batched: bool | None = None,
    ) -> "Network":
        """Read a ``torch.nn.Module``, in the mode that it is in.

        ``inputs`` is a count, one sample's shape, or a shape for each argument or for each key of the one
        dictionary that forward takes; it is inferred where possible.
        ``outputs`` chooses among the returned tensors, by position or key. ``batched`` says whether forward
        takes a batch axis first, and is needed only where that changes its function.
        """
        from .torch.module import read_module

        return cls._from_reading(read_module(module, inputs, outputs, batched))

    @classmethod
    def from_stable_baselines(cls, model: Any, normalizer: Any = None) -> "Network":
        """What ``model.predict(observation, deterministic=True)`` returns; for discrete actions, their scores.

        With a ``VecNormalize`` as ``normalizer``, the inputs are raw observations.
        """
        from .torch.stable_baselines import read_predict

        return cls._from_reading(read_predict(model, normalizer))

    def with_arithmetic(self, arithmetic: str | Sequence[str], **options: Any) -> "Network":
        """This network as a device computes it: in "float32", "float16", "bfloat16" or "ap_fixed<16,6>".

        Calling the result emulates the device, and proofs about it cover the device's rounding. A list gives a
        fixed-point type for each layer, and "real" the design. docs/devices.md has the options, such as ``accumulator``.
        """
        design = self._real()
        if isinstance(arithmetic, str) and arithmetic.strip() == "real" and not options:
            return design
        from .formats.notation import device_of  # Not at the top, as most commands need no emulator.

        return design._on(device_of(design._operators, arithmetic, options, mixed=design._mixed))

    def _on(self, device: Device) -> "Network":
        graph = device.graph if device.limits is None else held_within(device.graph, *device.limits)
        network = Network._from_graph(graph, [*self._notes, *device.notes], self._audit)
        network._device, network._design, network.arithmetic = device, self, device.name
        return network

    def _real(self) -> "Network":
        if self.arithmetic == QUANTISED:
            raise UnsupportedError(
                "a quantised model has only its own arithmetic; use the model that it was made from"
            )
        return self._design or self

    def _without_rounding(self) -> "Network":
        """For questions that have no place for a device's arithmetic. Their results must repeat the note."""
        if not self._device:
            return self
        design = copy(self._real())
        design._audit = self._audit  # Which copying drops, as pickling does.
        design._notes += (
            f"This is about the network's stored weights in real arithmetic; rounding to {self.arithmetic} "
            "is not covered.",
        )
        return design

    @cached_property
    def _operators(self) -> Graph:
        """The same function, with a node for each step that a device would round."""
        if self._device:
            return self._device.graph
        return self._graph if self._written is None else merged(self._written, keep_roundings=True)

    @property
    def inputs(self) -> int:
        return self._graph.input.size

    @property
    def outputs(self) -> int:
        return self._graph.output.size

    @property
    def widest(self) -> int:
        return self._graph.widest

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        """Those of the design, whatever the arithmetic."""
        if not is_chain(graph := self._real()._graph):
            raise UnsupportedError("this needs a chain of layers, but the network's paths split and meet")
        return layers_of(graph)

    def __call__(self, x: ArrayLike) -> Floats:
        """(samples, inputs) → (samples, outputs), in float64."""
        return self._evaluate(checks.samples("x", checks.real_array("x", x), self.inputs))

    def _evaluate(self, points: Floats) -> Floats:
        return self._device.run(points) if self._device else in_floats(self._graph, points)

    def _enclose(self, point: Floats) -> list[arb]:
        """The outputs at one point, for certain, at Arb's current precision."""
        if self._device:
            return self._device.enclose(point)
        return in_balls(self._graph, [arb(x) for x in point.tolist()])

    def __getstate__(self) -> dict[str, Any]:
        # A module need not survive the trip to another process.
        return {name: value for name, value in vars(self).items() if name != "_audit"}

    def __repr__(self) -> str:
        return f"{self._design!r} in {self.arithmetic}" if self._design else self._outline()

    def _outline(self) -> str:
        graph = self._graph
        if not is_chain(graph):
            names = dict.fromkeys(node.activation.name for node in graph.nodes if isinstance(node, Apply))
            parts = [f"{len(graph.nodes)} nodes", f"{graph.weight_count:,} weights", *names]
            return f"Network({self.inputs} → {self.outputs}: {', '.join(parts)})"
        steps = [str(self.inputs)]
        for node in graph.nodes[1:]:
            if isinstance(node, Apply) and isinstance(node.sources[0], Affine):
                steps.pop()
            steps.append(f"{node.size} {node.activation.name if isinstance(node, Apply) else 'linear'}")
        return f"Network({' → '.join(steps)})"
