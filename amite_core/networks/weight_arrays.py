"""A network saved as plain arrays: weight_0, bias_0, weight_1, ... and activations."""

from pathlib import Path

from numpy.typing import ArrayLike

from ..archives import read_arrays
from ..errors import InputError, UnsupportedError
from .network import Network

_LAYOUT = "save weight_0, bias_0, weight_1, ... with weights shaped (outputs, inputs), and activations='tanh'"


def read_weight_arrays(path: Path) -> Network:
    arrays = read_arrays(path)
    if "version" in arrays and (version := arrays.pop("version").tolist()) != 1:
        raise UnsupportedError(f"its layout has version {version!r}, and only 1 is known; update amite-core")
    names = arrays.pop("activations", None)
    weights: list[ArrayLike] = []
    biases: list[ArrayLike | None] = []
    while f"weight_{len(biases)}" in arrays:
        weights.append(arrays.pop(f"weight_{len(biases)}"))
        biases.append(arrays.pop(f"bias_{len(biases)}", None))
    if arrays:
        raise InputError(f"the array {next(iter(arrays))!r} is not part of a network; {_LAYOUT}")
    if not weights or names is None or names.dtype.kind not in "US":
        raise InputError(f"it has no {'activations as text' if weights else 'weight_0'}; {_LAYOUT}")
    return Network(weights, biases, names.astype(str).tolist())
