"""A circuit as an ONNX file, of MatMul, Mul, Add and Sub in float64."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import onnx
from onnx import helper, numpy_helper

from ..arithmetic import chebyshev
from ..checks import Floats
from ..errors import InputError
from ..files import atomic_path
from .circuit import Circuit

# Old enough for any runtime in use.
_OPSET, _IR_VERSION = 13, 7


def write(circuit: Circuit, path: str | Path) -> None:
    recording = _Recording()
    result = circuit.run(_Tensor("x", recording), chebyshev.evaluate)
    nodes = [*recording.nodes, helper.make_node("Identity", [result.name], ["y"])]
    x, y = (
        helper.make_tensor_value_info(name, onnx.TensorProto.DOUBLE, ["samples", node.size])
        for name, node in (("x", circuit.graph.input), ("y", circuit.graph.output))
    )
    model = helper.make_model(
        helper.make_graph(nodes, "polynomial network", [x], [y], recording.constants),
        producer_name="amite-core",
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
    )
    try:
        with atomic_path(path) as scratch:
            scratch.write_bytes(model.SerializeToString())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None


@dataclass
class _Recording:
    nodes: list[onnx.NodeProto] = field(default_factory=list)
    constants: list[onnx.TensorProto] = field(default_factory=list)

    def name_of(self, operand: "Operand") -> str:
        if isinstance(operand, _Tensor):
            return operand.name
        self.constants.append(
            numpy_helper.from_array(np.array(operand, np.float64), f"c{len(self.constants)}")
        )
        return self.constants[-1].name


@dataclass(frozen=True)
class _Tensor:
    """Arithmetic on it is recorded."""

    name: str
    recording: _Recording
    # An array on the left then leaves the operation to this class.
    __array_ufunc__ = None

    def _with(self, operator: str, other: "Operand") -> "_Tensor":
        recording, name = self.recording, f"v{len(self.recording.nodes)}"
        recording.nodes.append(helper.make_node(operator, [self.name, recording.name_of(other)], [name]))
        return _Tensor(name, recording)

    def __add__(self, other: "Operand") -> "_Tensor":
        return self._with("Add", other)

    def __sub__(self, other: "Operand") -> "_Tensor":
        return self._with("Sub", other)

    def __mul__(self, other: "Operand") -> "_Tensor":
        return self._with("Mul", other)

    def __matmul__(self, other: Floats) -> "_Tensor":
        return self._with("MatMul", other)

    __radd__, __rmul__ = __add__, __mul__


Operand = _Tensor | Floats | float
