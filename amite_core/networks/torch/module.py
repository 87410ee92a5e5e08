"""Reading a ``torch.nn.Module``. Wherever its function could be taken in two ways, both are read and must agree."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import nn

from ...checks import Floats
from ...errors import InputError, UnsupportedError
from ..evaluation import in_floats
from ..lowering.functions import TRAINING
from ..lowering.reading import FORWARD_IS_NOT_PREDICT, Outputs, Reading, precision_note
from ..lowering.signal import BatchMixingError
from .audit import Audit
from .capture import capture, check_repeatable
from .graph import read_capture
from .subject import Shape, Shapes, Subject, label, undisturbed

_PROBE_SCALES = (0.1, 1.0, 1.0, 10.0, 1e3, 1e6)
# Read as well where export cannot show that all batches are treated alike, as far as the values allow.
_LARGE_BATCH, _LARGE_BATCH_VALUES = 1025, 20_000
_NARROW_TYPES = {torch.float16: "float16", torch.bfloat16: "bfloat16"}
_SAY_WHICH = "give Network.from_torch batched=False for a plain sample, or batched=True for a batch of them"


def read_module(
    module: nn.Module,
    inputs: Shapes = None,
    outputs: Outputs = None,
    batched: bool | None = None,
    *,
    evaluating: bool = False,
) -> Reading:
    """Only a copy of the module is ever run: in its own mode, unless ``evaluating``."""
    with undisturbed():
        subject = Subject(module, inputs, outputs)
        if evaluating:
            subject.module.eval()
        try:
            shapes, has_batch = subject.input_shapes(batched)
            batch = 1 if has_batch else None
            reading = _Reader(subject, shapes).unambiguous(batch, also_plain=batched is None)
        except InputError as error:
            raise (_training_error(subject) or error) from error.__cause__
    audit = Audit(subject, shapes, batch, reading)
    for probe in _probes(reading):
        audit(probe[None])
    with undisturbed():
        check_repeatable(subject, subject.zeros(shapes, batch))
    formats = [
        name for dtype, name in _NARROW_TYPES.items() if any(each.dtype == dtype for each in subject.stored)
    ]
    policy = any(type(part).__module__.startswith("stable_baselines3") for part in module.modules())
    notes = (*precision_note(formats), *[FORWARD_IS_NOT_PREDICT] * policy)
    return replace(reading, notes=notes, audit=audit)


class _Reader:
    def __init__(self, subject: Subject, shapes: Sequence[Shape]) -> None:
        self.subject, self.shapes = subject, shapes
        self.labels = {name: label(name, part) for name, part in subject.module.named_modules()}

    def unambiguous(self, batch: int | None, *, also_plain: bool) -> Reading:
        reading = self._read(batch)[0]
        if batch:
            takes_batches = self._check_batches(reading)
            if also_plain:
                self._check_plain(reading, takes_batches)
        with torch.enable_grad():
            if not isinstance(
                self.subject.attempt(self.shapes, batch), Exception
            ) and not reading.same_function(self._read(batch)[0]):
                raise UnsupportedError(
                    "the module's function changes with torch.no_grad() or between calls; make it fixed"
                )
        return reading

    def _read(self, batch: int | None, *, free_batch: bool = False) -> tuple[Reading, bool]:
        captured = capture(self.subject, self.subject.zeros(self.shapes, batch), free_batch=free_batch)
        return read_capture(captured, batch or 1, self.subject.dtype, self.labels), captured.for_all_batches

    def _check_batches(self, single: Reading) -> bool:
        """Whether the module takes more than one sample. If so, it must treat each as it does one alone."""
        large = min(_LARGE_BATCH, max(3, _LARGE_BATCH_VALUES // single.graph.widest))
        for batch in (2, large):
            if isinstance(self.subject.attempt(self.shapes, batch), Exception):
                return batch > 2
            try:
                reading, for_all_batches = self._read(batch, free_batch=batch == 2)
            except BatchMixingError as error:
                error.args = (
                    f"{error}, or if the module takes one plain sample, give Network.from_torch batched=False",
                )
                raise
            if not single.same_function(reading):
                raise UnsupportedError(
                    "the module's function changes with the batch size or between calls; make it fixed"
                )
            if for_all_batches:
                break
        return True

    def _check_plain(self, batched: Reading, takes_batches: bool) -> None:
        size = self.subject.attempt(self.shapes, None)
        # A module that is right for every batch may still broadcast a plain sample into a result of another size.
        if isinstance(size, Exception) or (takes_batches and size != batched.graph.output.size):
            return
        plain = self._read(None)[0]
        if not (batched.same_function(plain) or _same_values(batched, plain)):
            raise UnsupportedError(
                f"the module computes different functions of shapes {self.shapes[0]} and {(1, *self.shapes[0])}; {_SAY_WHICH}"
            )


def _probes(reading: Reading) -> Floats:
    scales = np.array(_PROBE_SCALES)[:, None]
    return scales * np.random.default_rng(0).normal(size=(len(scales), reading.graph.input.size))


def _same_values(first: Reading, second: Reading) -> bool:
    """For two graphs whose steps are the same but for the order of their elements."""
    steps = [
        (
            each.inputs,
            each.graph.output.size,
            [(type(node), getattr(node, "activation", None)) for node in each.graph.nodes],
        )
        for each in (first, second)
    ]
    if steps[0] != steps[1]:
        return False
    a, b = (in_floats(each.graph, _probes(first)) for each in (first, second))
    return np.allclose(a, b, rtol=1e-11, atol=0, equal_nan=True)


def _training_error(subject: Subject) -> InputError | None:
    """Names the likely cause of a failure: a part that is random or keeps statistics in training mode."""
    for name, part in subject.module.named_modules():
        if part.training and isinstance(part, nn.modules.dropout._DropoutNd | nn.modules.batchnorm._NormBase):
            return UnsupportedError(f"{label(name, part)}: {TRAINING}")
    return None
