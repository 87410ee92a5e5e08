"""Networks from files. Each front end is imported only when a file needs it."""

import os
from typing import Any

import numpy as np

from ..archives import members
from ..archives import reading as opening
from ..errors import InputError, UnsupportedError
from .lowering.reading import Outputs
from .network import Network
from .weight_arrays import read_weight_arrays

_TORCH = (
    "PyTorch files are never unpickled; export the model with "
    "torch.onnx.export(model.eval(), (torch.zeros(1, inputs),), 'model.onnx')"
)
_KERAS = "Keras files are not read; export the model with model.export('model.onnx', format='onnx')"
_PICKLE = "pickles are never loaded; export the model to ONNX with torch.onnx.export or skl2onnx.to_onnx"
_MATLAB = "MATLAB files are not read; export the network with exportONNXNetwork(net, 'model.onnx')"
_ADVICE_BY_SUFFIX = {
    **dict.fromkeys((".pt", ".pth", ".pt2", ".ckpt", ".safetensors"), _TORCH),
    **dict.fromkeys((".h5", ".hdf5", ".keras"), _KERAS),
    **dict.fromkeys((".pkl", ".pickle", ".joblib"), _PICKLE),
    ".mat": _MATLAB,
}
MODEL_SUFFIXES = (".onnx", *_ADVICE_BY_SUFFIX)
_ADVICE_BY_START = {
    b"\x80": _PICKLE,
    b"\x89HDF": _KERAS,
    b"MATLAB": _MATLAB,
    b"version https://git-lfs": "it is a Git LFS pointer, not the model; run git lfs pull",
}


def load_network(path: str | os.PathLike[str], outputs: Outputs = None) -> Network:
    """Read an ONNX model, or an .npz of plain weights, as exactly the function that its numbers define."""
    with opening(path) as file, np.errstate(all="ignore"):
        if file.suffix.lower() in _ADVICE_BY_SUFFIX:
            raise UnsupportedError(_ADVICE_BY_SUFFIX[file.suffix.lower()])
        with file.open("rb") as stream:
            start = stream.read(32)
        for mark, advice in _ADVICE_BY_START.items():
            if start.startswith(mark):
                raise UnsupportedError(advice)
        if start.startswith(b"PK"):
            names = members(file)
            if all(name.endswith(".npy") for name in names):
                return read_weight_arrays(file)
            pickled = any(name.endswith(".pkl") for name in names)
            raise UnsupportedError(
                _TORCH if pickled else "it is a zip archive; give the .onnx or .npz file itself"
            )
        from .onnx.graph import read_onnx

        reading = read_onnx(file, outputs)
        return Network._from_graph(reading.graph, reading.notes)


def as_network(value: Any) -> Network:
    """A Network from a Network, a torch module or the path of a file."""
    if isinstance(value, Network):
        return value
    if hasattr(value, "named_modules"):
        return Network.from_torch(value)
    if isinstance(value, str | os.PathLike):
        return load_network(value)
    raise InputError(f"expected a Network, a torch module or an ONNX path, not {type(value).__name__}")
