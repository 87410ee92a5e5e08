"""Networks from files. Each front end is imported only when a file needs it."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..archives import members, reading, unpacked
from ..errors import InputError, UnsupportedError
from .contents import contents
from .lowering.reading import Outputs, chosen_outputs
from .network import Network
from .weight_arrays import read_weight_arrays

_TORCH = (
    "PyTorch files are never unpickled; load the model yourself, and export it with "
    "torch.onnx.export(model.eval(), (torch.zeros(1, inputs),), 'model.onnx', dynamo=False)"
)
_EXPORTED = (
    "PyTorch files are never unpickled; convert this one with "
    "torch.onnx.export(torch.export.load('model.pt2'), f='model.onnx')"
)
_STABLE_BASELINES = (
    "Stable-Baselines3 files hold pickles, which are never loaded; load the model yourself, "
    "and read it with amite_core.Network.from_stable_baselines(model)"
)
_KERAS = "Keras files are not read; export the model with model.export('model.onnx', format='onnx')"
_PICKLE = "pickles are never loaded; export the model to ONNX with torch.onnx.export or skl2onnx.to_onnx"
_MATLAB = "MATLAB files are not read; export the network with exportONNXNetwork(net, 'model.onnx')"
_ADVICE_BY_SUFFIX = {
    **dict.fromkeys((".pt", ".pth", ".ckpt", ".safetensors"), _TORCH),
    **dict.fromkeys((".h5", ".hdf5", ".keras"), _KERAS),
    **dict.fromkeys((".pkl", ".pickle", ".joblib"), _PICKLE),
    ".pt2": _EXPORTED,
    ".mat": _MATLAB,
}
MODEL_SUFFIXES = (".onnx", ".nnet", *_ADVICE_BY_SUFFIX)
_ADVICE_BY_START = {
    b"\x80": _PICKLE,
    b"\x89HDF": _KERAS,
    b"MATLAB": _MATLAB,
    b"version https://git-lfs": "it is a Git LFS pointer, not the model; run git lfs pull",
}


def load_network(path: str | os.PathLike[str], outputs: Outputs = None) -> Network:
    """Read an ONNX, .nnet or .npz file, gzipped or not, as exactly the function that its numbers define.

    ``outputs`` chooses among a model's output tensors: a name, a position, or a list of them.
    """
    with reading(path) as file, np.errstate(all="ignore"):
        suffix, start = Path(file.name.lower().removesuffix(".gz")).suffix, contents(file, start_only=True)
        if suffix in _ADVICE_BY_SUFFIX:
            raise UnsupportedError(_ADVICE_BY_SUFFIX[suffix])
        for mark, advice in _ADVICE_BY_START.items():
            if start.startswith(mark):
                raise UnsupportedError(advice)
        if start.startswith(b"PK"):
            with unpacked(file) as archive:
                network = _read_archive(archive)
        elif suffix == ".nnet" or start.startswith(b"//"):
            from .nnet import read_nnet

            network = Network._from_reading(read_nnet(file))
        else:
            from .onnx.graph import read_onnx

            return Network._from_reading(read_onnx(file, outputs))
        chosen_outputs(["0"], outputs)  # These formats have one output tensor.
        return network


def as_network(value: Any) -> Network:
    """A Network from a Network, a torch module, a Stable-Baselines3 model or the path of a file."""
    if isinstance(value, Network):
        return value
    if hasattr(value, "named_modules"):
        return Network.from_torch(value)
    if hasattr(value, "policy"):
        return Network.from_stable_baselines(value)
    if isinstance(value, str | os.PathLike):
        return load_network(value)
    raise InputError(f"expected a Network, a torch module or an ONNX path, not {type(value).__name__}")


def _read_archive(file: Path) -> Network:
    names = members(file)
    if all(name.endswith(".npy") for name in names):
        return read_weight_arrays(file)
    if "policy.pth" in names:
        raise UnsupportedError(_STABLE_BASELINES)
    pickled = any(name.endswith(".pkl") for name in names)
    raise UnsupportedError(_TORCH if pickled else "it is a zip archive; give the .onnx or .npz file itself")
