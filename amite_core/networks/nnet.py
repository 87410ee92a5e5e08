"""The .nnet text format of ACAS Xu (Kyle Julian, Stanford, 2016): ReLU layers, with limits and normalisation."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..checks import Floats
from ..encoding import detect_encoding
from ..errors import InputError
from ..expansions.activations import relu
from .contents import contents
from .lowering import functions, tensors
from .lowering.constants import Constant
from .lowering.elementwise import Value, apply, divide, subtract
from .lowering.reading import Inputs, Reading

_NOTE = (
    "The .nnet file's own clipping and normalisation are included: inputs and outputs are in its raw units."
)


class _Lines:
    """The lines that hold numbers. Each is checked for its length, so that a damaged file cannot shift them."""

    def __init__(self, text: str) -> None:
        numbered = enumerate(text.splitlines(), 1)
        cells = ((number, re.findall(r"[^,;\s]+", line.partition("//")[0])) for number, line in numbered)
        self.rest: Iterator[tuple[int, list[str]]] = (each for each in cells if each[1])

    def take(self, what: str, *counts: int, infinite: bool = False) -> Floats:
        number, cells = next(self.rest, (0, []))
        if not number:
            raise InputError(f"it ends before {what}; copy the file again")
        try:
            values = np.array(cells, dtype=np.float64)
        except ValueError as error:
            raise InputError(f"line {number} should hold {what} ({str(error)[:80]})") from None
        if len(values) not in counts:
            raise InputError(f"line {number} should hold {what}: {counts[0]} numbers, not {len(values)}")
        if np.isnan(values).any() or not (infinite or np.isfinite(values).all()):
            raise InputError(
                f"line {number} has NaN or infinity among {what}; check the training or the export"
            )
        return values

    def sizes(self, what: str, *counts: int) -> list[int]:
        values = self.take(what, *counts)
        if (values % 1).any() or (values < 1).any():
            raise InputError(f"{what} must be whole numbers above zero; this is no .nnet file")
        return [int(value) for value in values]


def read_nnet(path: Path) -> Reading:
    stored = contents(path)
    text = stored.decode(detect_encoding(stored, guess_code_page=False), errors="replace")
    lines = _Lines(text)
    count, first, last, *_ = lines.sizes("the numbers of layers, inputs and outputs", 4, 3)
    sizes = lines.sizes("the layers' sizes", count + 1)
    if (sizes[0], sizes[-1]) != (first, last):
        raise InputError(f"its header gives {first} inputs and {last} outputs, but its layers are {sizes}")
    lines.take("an unused flag", 1)
    limits = [lines.take(f"the inputs' {what}", first, infinite=True) for what in ("minima", "maxima")]
    means, ranges = (
        lines.take(f"the {what} of the inputs and of the outputs", first + 1) for what in ("means", "ranges")
    )
    if (ranges[:-1] <= 0).any() or (limits[0] > limits[1]).any():
        raise InputError("each input needs a range above zero, and a minimum at or below its maximum")

    def normalised(x: Value) -> Value:
        return divide(subtract(x, Constant(means[:-1])), Constant(ranges[:-1]))

    def limit(values: Floats) -> Value:
        active = np.abs(values) < functions.NO_LIMIT
        return tensors.where(
            Constant(active), normalised(Constant(np.where(active, values, 0))), Constant(values)
        )

    inputs = Inputs([(1, first)], 1)
    # Clipping last is the same function, and keeps the limits near zero.
    x = functions.clip(normalised(inputs.signals[0]), *map(limit, limits))
    for layer, (before, after) in enumerate(itertools.pairwise(sizes), 1):
        weight = np.array([lines.take(f"a row of layer {layer}'s weights", before) for _ in range(after)])
        bias = np.concatenate([lines.take(f"a bias of layer {layer}", 1) for _ in range(after)])
        x = tensors.gemm(x if layer == 1 else apply(relu, x), Constant(weight.T), Constant(bias))
    for number, _ in lines.rest:
        raise InputError(f"line {number} comes after the last layer; check the sizes in the header")
    x = functions.rescaled(x, Constant.of(ranges[-1]), Constant.of(means[-1]))
    return replace(inputs.reading({"0": x}), notes=(_NOTE,))
