"""A box that holds few of a fixed-point device's inputs is settled by running the device on them all.

The inputs that round alike form a cell, on which the device's outputs are constant. Whatever else the question
depends on, such as the design that the device is compared with, is bounded cell by cell.
"""

import math
from collections.abc import Callable

import numpy as np
from flint import arb

from ...arithmetic.backend import CPU
from ...arithmetic.formulas import BALL_BITS, float_above, float_below, precision
from ...arithmetic.intervals import Interval
from ...checks import Floats
from ...networks import matrices
from ...networks.evaluation import in_balls
from ...networks.formats.fixed import FixedDevice
from ...networks.formats.fixed_types import FixedType
from ...networks.graph import Affine, Graph, Input, Node, concatenate, select
from ...networks.network import Network
from ..models.basis import get_basis
from ..models.taylor_model import TaylorModel
from ..walks.forward import Forward
from .witnesses import Witnesses

MOST_CELLS = 1 << 20
MOST_PRODUCTS = 1 << 28
# Bounding a cell costs about as much as this many runs of the device.
_COST_OF_A_BOUND = 4
_BLOCK = 1 << 17
_HALVINGS = 24
_MOST_REWORKED = 2048
_CORNERS = 32


def input_codes(device: FixedDevice, lower: Floats, upper: Floats, cost: int = 1) -> Floats | None:
    """A row for each cell that meets the box, or None if they are too many."""
    first, last = device.input.code(lower), device.input.code(upper)
    most = min(MOST_CELLS, MOST_PRODUCTS // max(device.design.weight_count, 16 * len(lower))) // cost
    if np.abs([first, last]).max() >= 2.0**51 or np.log2(last - first + 1).sum() > math.log2(max(most, 1)):
        return None
    counts = (last - first + 1).astype(np.int64)
    strides = np.cumprod(counts) // counts
    return first + np.arange(counts.prod())[:, None] // strides % counts


def enumerated(
    network: Network, lower: Floats, upper: Floats, witnesses: Witnesses, expired: Callable[[], bool]
) -> Floats:
    """A ceiling for each side, infinite if this is no such question. The extreme inputs go to the witnesses."""
    unknown = np.full(len(witnesses.sides), np.inf)
    if not (devices := _devices_on_one_grid(network)):
        return unknown
    finest, alone = devices[0], network._device is devices[0]
    if (codes := input_codes(finest, lower, upper, 1 if alone else _COST_OF_A_BOUND)) is None:
        return unknown
    cells, peaks = None if alone else _Cells(network, devices, lower < upper, witnesses), -unknown
    rows = max(1, _BLOCK // max(finest.design.widest, len(unknown)))
    for start in range(0, len(codes), rows):
        if expired():
            return unknown
        block = codes[start : start + rows]
        points = np.clip(block * finest.input.step, lower, upper)
        outputs = np.hstack([device.run(points) for device in devices])
        if cells is None:
            values = witnesses.sides.values(outputs)
            witnesses.offer(points[np.unique(values.argmax(axis=0))])
            peaks = np.maximum(peaks, values.max(axis=0))
        else:
            cells.add(
                *(np.hstack([np.clip(end, lower, upper), outputs]) for end in finest.input.cells(block))
            )
    return peaks if cells is None else cells.ceilings(expired)


def _devices_on_one_grid(network: Network) -> list[FixedDevice]:
    """The fixed-point device with the finest inputs, then any other that is constant on each of its cells."""
    found = [part._device for part in network._parts or (network,) if isinstance(part._device, FixedDevice)]
    found.sort(key=lambda device: device.input.step)

    def grid(kind: FixedType) -> tuple[str, float]:
        return kind.rounding, 0.0 if kind.rounding == "AP_TRN" else kind.step

    return [device for device in found if grid(device.input) == grid(found[0].input)]


def _given_outputs(network: Network, devices: list[FixedDevice]) -> Graph:
    """The network as a function of its inputs and then those devices' outputs."""
    ends = np.cumsum([network.inputs, *(device.graph.output.size for device in devices)])
    start = Input(int(ends[-1]))
    x, *outputs = (select(start, each) for each in np.split(np.arange(start.size), ends[:-1]))
    given: dict[object, Node] = dict(zip(devices, outputs, strict=True))
    parts = [given.get(part._device) or part._graph.applied_to(x) for part in network._parts]
    return Graph(start, network._last.applied_to(concatenate([x, *parts])))


def _reads_inputs(network: Network) -> bool:
    """Other than through its parts."""
    last = network._last
    for node in last.nodes:
        for at in (at for at, source in enumerate(node.sources) if source is last.input):
            if not isinstance(node, Affine) or node.doubts:
                return True
            if (matrices.to_entries(node.weights[at])[2] < network.inputs).any():
                return True
    return last.output is last.input


class _Cells:
    """Boxes whose columns are the inputs and then the devices' outputs. Only those that may beat a witness are kept."""

    def __init__(
        self, network: Network, devices: list[FixedDevice], varies: np.ndarray, witnesses: Witnesses
    ) -> None:
        self._graph, self._witnesses, self._inputs = _given_outputs(network, devices), witnesses, len(varies)
        self._forward = Forward(self._graph, CPU)
        self._constant = len(devices) == len(network._parts) and not _reads_inputs(network)
        variables = np.flatnonzero(varies) if varies.any() else np.zeros(1, dtype=int)
        self._basis = get_basis(len(variables), 1, CPU)
        self._is_variable = (variables[:, None] == np.arange(self._graph.input.size)).astype(np.float64)
        self._kept: list[tuple[Floats, Floats, Floats]] = []
        self._settled = np.full(len(witnesses.sides), -np.inf)
        self._random = np.random.default_rng(0)

    def add(self, low: Floats, high: Floats) -> None:
        model = TaylorModel.of_boxes(self._basis, Interval(np, low, high), self._is_variable)
        bounds = self._forward.models(model, 0).bounds
        ceilings = self._witnesses.sides.ceilings(bounds.lower, bounds.upper)
        best = np.unique(ceilings.argmax(axis=0))
        self._offer_corners(low[best, : self._inputs], high[best, : self._inputs])
        self._kept.append(self._open(low, high, ceilings))

    def ceilings(self, expired: Callable[[], bool]) -> Floats:
        """Of all the boxes that were added, after more work on those that are still open."""
        for halvings_left in range(_HALVINGS, -1, -1):
            low, high, ceilings = self._open(*map(np.concatenate, zip(*self._kept, strict=True)))
            if self._constant:
                distinct = np.unique(low[:, self._inputs :], axis=0, return_index=True)[1]
                if 0 < len(distinct) <= _MOST_REWORKED:
                    ceilings = self._without_rounding(low[distinct])
            if self._constant or not (halvings_left and 0 < len(low) <= _MOST_REWORKED) or expired():
                break
            widest = np.arange(low.shape[1]) == (high - low).argmax(axis=1)[:, None]
            middle, self._kept = np.clip(0.5 * low + 0.5 * high, low, high), []
            self.add(
                np.vstack([low, np.where(widest, middle, low)]),
                np.vstack([np.where(widest, middle, high), high]),
            )
        return np.maximum(self._settled, ceilings.max(axis=0, initial=-np.inf))

    def _open(self, low: Floats, high: Floats, ceilings: Floats) -> tuple[Floats, Floats, Floats]:
        matters = (ceilings > self._witnesses.peaks).any(axis=1)
        self._settled = np.maximum(self._settled, ceilings[~matters].max(axis=0, initial=-np.inf))
        return low[matters], high[matters], ceilings[matters]

    def _without_rounding(self, points: Floats) -> Floats:
        """A fixed-point output often meets its limit exactly, which only exact arithmetic can show."""
        with precision(BALL_BITS):
            balls = [in_balls(self._graph, [*map(arb, point)]) for point in points.tolist()]
            ends = ([[end(ball) for ball in row] for row in balls] for end in (float_below, float_above))
            return self._witnesses.sides.ceilings(*map(np.array, ends))

    def _offer_corners(self, low: Floats, high: Floats) -> None:
        """A cell's edge may belong to its neighbour, so points just inside it are tried too."""
        choices = np.stack([low, np.nextafter(low, high), np.nextafter(high, low), high])
        picks = self._random.integers(4, size=(_CORNERS, *low.shape))
        self._witnesses.offer(np.take_along_axis(choices, picks, axis=0).reshape(-1, self._inputs))
