"""What ``find_word_lengths`` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import text
from ..bounding.result import RangeBound
from ..checks import Floats
from ..networks.network import Network
from .words import Words

_REPORTED = ("verdict", "arithmetic", "layers", "deviation", "minimal", "seconds", "notes")


@dataclass(frozen=True, eq=False)
class WordLengths:
    """The verdict is "holds" if words were found. Otherwise it is "undecided", and ``notes`` says why."""

    verdict: str
    seconds: float
    # The text for ``with_arithmetic`` and --arithmetic, and the network that it gives.
    arithmetic: str | None = None
    device: Network | None = field(default=None, repr=False)
    # A row for the input and then for each layer: its name, type, integer and fraction bits, and table.
    layers: tuple[dict[str, Any], ...] = ()
    # For each output, proved to be at or above |design − device|.
    deviation: Floats | None = None
    # Whether taking a further bit away was tried everywhere, and could be proved nowhere.
    minimal: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, words: Words, device: Network, proof: RangeBound, minimal: bool, seconds: float
    ) -> "WordLengths":
        layers = tuple(
            {
                "layer": "input" if layer is None else layer,
                "type": str(words.type_of(layer)),
                "integer": words.type_of(layer).integer,
                "fraction": words.type_of(layer).fraction,
                "table": words.table_options(layer),
            }
            for layer in words.layers
        )
        notes = proof.notes
        if any(words.bits[knob] for knob in words.knobs("range")):
            notes += (
                "A table_range is twice hls4ml's own, which is not enough here; widen it in the generated code.",
            )
        if not minimal:
            notes += ("The search was cut short, so shorter words may do; raise the timeout.",)
        deviation = np.maximum(-proof.lower, proof.upper)
        return cls("holds", seconds, device.arithmetic, device, layers, deviation, minimal, notes)

    def to_dict(self) -> dict[str, Any]:
        return {name: np.asarray(getattr(self, name)).tolist() for name in _REPORTED}

    def __str__(self) -> str:
        if self.deviation is None:
            return "\n".join([f"Undecided after {self.seconds:.2g} s.", *self.notes])
        shown = [name for name in self.layers[0] if any(row[name] != "" for row in self.layers)]
        deviations = ", ".join(text.rounded_up(each, 4) for each in self.deviation)
        lines = [
            *map(
                str.rstrip,
                text.table(shown, [[row[name] for name in shown] for row in self.layers]).splitlines(),
            ),
            f"Holds after {self.seconds:.2g} s: nothing overflows, and the deviation is at most {deviations}.",
            f'Arithmetic: "{self.arithmetic}"',
        ]
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        return text.preformatted(str(self))
