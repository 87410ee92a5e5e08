"""Opening an ONNX file and the side files that hold its weights."""

import math
from pathlib import Path

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import TensorProto, external_data_helper, inliner, numpy_helper
from onnx.checker import ValidationError

from ...archives import MAX_BYTES
from ...errors import InputError, TooLargeError, UnsupportedError
from ..contents import contents
from ..lowering.constants import Constant, check_size

NARROW_TYPES = {TensorProto.FLOAT16: "float16", TensorProto.BFLOAT16: "bfloat16"}
REAL_TYPES = (TensorProto.FLOAT, TensorProto.DOUBLE, *NARROW_TYPES)
# The last operator sets whose changes were reviewed. A later one may give an operator another meaning.
NEWEST_OPSETS = {"": 29, "ai.onnx.ml": 5}


def open_model(path: Path) -> onnx.ModelProto:
    damaged = InputError("it is not an ONNX model, or is truncated or damaged; export or copy it again")
    try:
        model = onnx.load_model_from_string(contents(path))
    except DecodeError:
        raise damaged from None
    # The operator sets come after the graph, so a file that is cut between fields lacks them.
    if not model.graph.output or not model.opset_import:
        raise damaged
    if not all(isinstance(entry.domain, str) and 0 <= entry.version < 2**31 for entry in model.opset_import):
        raise damaged
    if (total := sum(math.prod(tensor.dims) for tensor in model.graph.initializer)) > MAX_BYTES // 4:
        raise TooLargeError(f"the model stores {total:,} numbers; the limit is {MAX_BYTES // 4:,}")
    try:
        return inliner.inline_local_functions(model) if model.functions else model
    except (RuntimeError, ValidationError) as error:
        raise InputError(f"its functions cannot be expanded: {first_line(error)}") from None


def read_tensor(tensor: TensorProto, folder: Path) -> Constant:
    source = ""
    if external_data_helper.uses_external_data(tensor):
        location = {entry.key: entry.value for entry in tensor.external_data}.get("location", "")
        _check_side_file(location, folder)
        source = f" from the side file {location!r}"
    try:
        values = numpy_helper.to_array(tensor, str(folder))
    except (ValueError, TypeError, KeyError, OSError, ValidationError) as error:
        raise InputError(
            f"the tensor {tensor.name!r} cannot be read{source} ({first_line(error)}); export or copy it again"
        ) from None
    if tensor.data_type in NARROW_TYPES:
        return Constant(values.astype(np.float32))
    if tensor.data_type not in REAL_TYPES and values.dtype.kind not in "iub":
        raise UnsupportedError(
            f"the tensor {tensor.name!r} has type {values.dtype}; export float32 or float64"
        )
    return Constant(values)


def read_sparse_tensor(tensor: onnx.SparseTensorProto, folder: Path) -> Constant:
    values, indices = (read_tensor(each, folder).values for each in (tensor.values, tensor.indices))
    whole = np.zeros(check_size(tensor.dims), values.dtype)
    whole[np.ravel_multi_index(indices.T, tensor.dims) if indices.ndim == 2 else indices] = values
    return Constant(whole.reshape(tensor.dims))


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def _check_side_file(location: str, folder: Path) -> None:
    if not location or "\0" in location or not (folder / location).resolve().is_relative_to(folder.resolve()):
        raise InputError(
            f"the side file {location!r} is outside the model's folder; export the model with its weights beside it"
        )
    if not (folder / location).is_file():
        raise InputError(
            f"its weights are in the side file {location!r}, which is missing; put it beside the model"
        )
