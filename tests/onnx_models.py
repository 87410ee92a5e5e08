"""Small ONNX models, and onnxruntime as the judge of their readings."""

import tempfile
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from onnx import helper, numpy_helper

from amite_core import load_network

RANDOM = np.random.default_rng(0)
ROOT_TWO = np.float32(np.sqrt(2))


def weights(*shape):
    return RANDOM.normal(size=shape).astype(np.float32)


def whole(*values):
    return np.array(values, np.int64)


def model(steps, shape=("N", 3), opset=17, dtype=np.float32):
    """Each step is (operator, operands..., attributes). "x" is the input, "." the last result, "2" step 2's."""
    nodes, stored, last = [], [], "x"
    for number, (operator, *operands) in enumerate(steps):
        attributes = operands.pop() if operands and isinstance(operands[-1], dict) else {}
        for at, operand in enumerate(operands):
            if not isinstance(operand, str):
                array = np.asarray(operand, dtype if isinstance(operand, float | list) else None)
                stored.append(numpy_helper.from_array(array, f"c{len(stored)}"))
                operands[at] = stored[-1].name
        operands = [last if operand == "." else operand for operand in operands]
        last = str(number)
        results = [last, *attributes.pop("further results", ())]
        nodes.append(helper.make_node(operator, operands, results, **attributes))
    kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
    ends = (
        [helper.make_tensor_value_info("x", kind, shape)],
        [helper.make_tensor_value_info(last, kind, None)],
    )
    opsets = [helper.make_opsetid("", opset), helper.make_opsetid("ai.onnx.ml", 1)]
    return helper.make_model(helper.make_graph(nodes, "g", *ends, stored), opset_imports=opsets, ir_version=8)


def load(proto, outputs=None):
    with tempfile.TemporaryDirectory() as folder:
        onnx.save(proto, Path(folder) / "model.onnx")
        return load_network(Path(folder) / "model.onnx", outputs)


def assert_matches_runtime(network, proto, tolerance=2e-5):
    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 3, 1
    session = onnxruntime.InferenceSession(proto.SerializeToString(), options)
    (entry,) = session.get_inputs()
    shape = [size if isinstance(size, int) else 1 for size in entry.shape]
    for x in (
        np.random.default_rng(1).normal(size=(20, *shape)).astype("d" if "double" in entry.type else "f")
    ):
        (expected,) = session.run(None, {entry.name: x})
        actual = network(x.reshape(-1, network.inputs))
        np.testing.assert_allclose(actual.ravel(), expected.ravel(), rtol=tolerance, atol=tolerance)
