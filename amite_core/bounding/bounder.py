"""Bounding a network, or the difference of two, on a batch of boxes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arithmetic import monomials
from ..arithmetic.backend import CPU
from ..arithmetic.intervals import Interval
from ..checks import Floats
from .chain import Chain
from .models.basis import get_basis
from .models.taylor_model import TaylorModel

# One box's Taylor model holds at most this many numbers, and one layer multiplies at most this many pairs.
_MOST_COEFFICIENTS = 1 << 22
_MOST_MULTIPLICATIONS = 2_000_000_000
# Larger batches fall out of the cache, and smaller ones are mostly interpreter time.
_BATCH_COEFFICIENTS = 1 << 21


# Once glibc has freed a block this large it keeps smaller ones for reuse. Otherwise each batch's arrays go back
# to the system and are faulted in again, which more than doubles the time. The block is never touched.
np.empty(30 << 20, dtype=np.uint8)


@dataclass
class BoxBounds:
    """Proved ranges, (boxes, outputs), and advice that no proof depends on.

    ``advise(outputs)`` takes an output for each box and gives, as (boxes, inputs), how much halving each input
    would help, and the output's slope along each input.
    """

    lower: Floats
    upper: Floats
    advise: Callable[[np.ndarray], tuple[Floats, Floats]]


def order_for(chains: Sequence[Chain], lower: Floats, upper: Floats, fine: bool, bisect: bool = True) -> int:
    """A high order pays with few inputs, and more so where a ``fine`` bound is wanted from each box."""
    variables = int((lower < upper).sum())
    fine = fine or not bisect
    if variables > (16 if fine else 8):
        return 1
    if not any(chain.is_curved for chain in chains):
        # For kinks alone, more boxes are cheaper than better ones.
        return 1 if bisect else 2
    return (3 if variables <= 3 else 2) + (fine and variables <= 5)


class TaylorBounder:
    """Bounds the first chain's outputs, less the second's if there are two. The box fixes the variables."""

    @np.errstate(all="ignore")
    def __init__(self, chains: Sequence[Chain], lower: Floats, upper: Floats, order: int) -> None:
        self.chains, self.backend = chains, chains[0].backend
        layers = [layer for chain in chains for layer in chain.layers]
        widest = max(max(layer.inputs, layer.outputs) for layer in layers)
        rows = min(
            _MOST_COEFFICIENTS // widest, _MOST_MULTIPLICATIONS // max(each.weight.size for each in layers)
        )
        first = np.abs(layers[0].weight)
        self._influence = (first if layers[0].elementwise else first.sum(axis=0)) + 1e-300
        # If the inputs are too many, the least influential stay plain intervals.
        free = np.flatnonzero(lower < upper)
        ranked = free[np.argsort(-(self._influence * (0.5 * upper - 0.5 * lower))[free], kind="stable")]
        self.variables = np.sort(ranked[: max(1, rows // 2)]) if len(free) else np.zeros(1, dtype=int)
        while order > 1 and monomials.count(len(self.variables), order) > rows // 2:
            order -= 1
        self.basis = get_basis(len(self.variables), order, self.backend)
        self._is_variable = self.backend.array(
            (self.variables[:, None] == np.arange(len(lower))).astype(np.float64)
        )
        self._most_symbols = max(1, rows - self.basis.size)
        held = self.basis.size + 20 + min(self._most_symbols, sum(chain.symbol_count for chain in chains))
        if all(chain.folded_at is not None for chain in chains):
            held = 16
        self.threaded = self.backend is CPU
        self.batch = int(np.clip(_BATCH_COEFFICIENTS // (held * widest), 1, 1024))

    def intervals(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        boxes = self._boxes(lower, upper)
        ranges = [chain.intervals(boxes) for chain in self.chains]
        total = ranges[0] if len(ranges) == 1 else ranges[0] - ranges[1]
        return self._host(total.cleaned())

    def __call__(self, lower: Floats, upper: Floats, expired: Callable[[], bool]) -> BoxBounds:
        backend = self.backend
        inputs = TaylorModel.of_boxes(self.basis, self._boxes(lower, upper), self._is_variable)
        end = self.chains[0].increasing_end if len(self.chains) == 1 else None
        runs = [chain.run(inputs, self._most_symbols, expired, end is None) for chain in self.chains]
        model = runs[0][0] if len(runs) == 1 else runs[0][0] - runs[1][0]

        def advise(outputs: np.ndarray) -> tuple[Floats, Floats]:
            boxes = np.arange(len(outputs))
            seed = backend.array((outputs[:, None] == np.arange(model.remainder.shape[1])).astype(np.float64))
            terms = backend.host(model.polynomial)[:, boxes, outputs].T
            gains, slopes = np.zeros_like(lower), np.zeros_like(lower)
            slopes[:, self.variables] = terms[:, 1 : 1 + len(self.variables)]
            spread = self._influence * (0.5 * upper - 0.5 * lower)
            spread /= spread.sum(axis=1, keepdims=True)
            rest = np.zeros(len(outputs))
            for chain, (_, traces) in zip(self.chains, runs, strict=True):
                if any(traces):
                    blame, unexplained = chain.blame(traces, seed)
                    gains[:, self.variables] += backend.host(blame).T
                    rest += backend.host(unexplained)
            # Error that came in through symbols, and curvature, which loosens a polynomial's range, count less.
            gains += 0.1 * np.abs(rest)[:, None] * spread
            if self.basis.order > 1:
                curved = slice(1 + len(self.variables), None)
                gains[:, self.variables] += 0.2 * np.abs(terms[:, curved]) @ self.basis.exponents[curved]
            usable = np.isfinite(gains).all(axis=1, keepdims=True) & gains.any(axis=1, keepdims=True)
            return np.where(usable, gains, spread), slopes

        return BoxBounds(
            *self._host(model.bounds if end is None else end.image(model.bounds).cleaned()), advise
        )

    def _boxes(self, lower: Floats, upper: Floats) -> Interval:
        return Interval(self.backend.xp, self.backend.array(lower), self.backend.array(upper))

    def _host(self, values: Interval) -> tuple[Floats, Floats]:
        return self.backend.host(values.lower), self.backend.host(values.upper)
