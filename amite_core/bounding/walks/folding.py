"""A wide ReLU layer and the narrow layer after it, as one affine map per box.

Each neuron is replaced by its relaxation, which is exact where it is stable, and summed straight into the next
layer. No Taylor model of the wide layer is ever held, which makes a box some ten times cheaper.
"""

import numpy as np

from ...arithmetic.backend import Backend
from ...arithmetic.intervals import TINY, Interval, gamma, inflate
from ...expansions.activations import relu
from ...networks import matrices
from ...networks.graph import Affine, Apply, Graph
from ...networks.layers import Layer, is_chain
from ..models.symbols import Symbols
from ..models.taylor_model import TaylorModel

_FROM_WIDTH = 256
_MOST_PATHS = 256


def foldable(graph: Graph) -> tuple[Affine, Apply, Affine] | None:
    """A chain's wide first ReLU layer and the narrow one after it, if no other layer mixes neurons."""
    mixing = [node for node in graph.nodes if isinstance(node, Affine) and node.weights[0].ndim == 2]
    if not is_chain(graph) or len(mixing) != 2:
        return None
    wide, narrow = mixing
    first = next((node for node in graph.nodes if isinstance(node, Apply)), None)
    if (
        first is None
        or first.activation is not relu
        or (first.sources, narrow.sources) != ((wide,), (first,))
    ):
        return None
    if any(node.doubts or np.any(node.bias_error) or node.weight_error > 1e-12 for node in mixing):
        return None
    paths = (wide.sources[0].size + 1) * narrow.size
    return (wide, first, narrow) if wide.size >= _FROM_WIDTH and paths <= _MOST_PATHS else None


class FoldedRelu:
    @np.errstate(all="ignore")
    def __init__(self, before: Affine, after: Affine, backend: Backend) -> None:
        wide, narrow = (
            Layer(matrices.dense(node.weights[0]), node.bias, None, node.weight_error)
            for node in (before, after)
        )
        self.backend, self.outputs = backend, narrow.outputs
        # The bias is the weight of one more input, which is always one.
        first = np.column_stack([wide.weight, wide.bias])
        paths = (first[:, :, None] * narrow.weight.T[:, None, :]).reshape(wide.outputs, -1)
        self._first, self._first_size = backend.array(first.T.copy()), backend.array(np.abs(first.T).copy())
        self._paths = backend.array(paths)
        self._second = backend.array(np.vstack([narrow.weight, np.abs(narrow.weight)]).T)
        self._bias = backend.array(narrow.bias)
        self._first_error = gamma(wide.inputs + 4) + wide.weight_error
        self._error = gamma(wide.inputs + wide.outputs + 16) + 2 * (wide.weight_error + narrow.weight_error)
        self._path_sizes = backend.array(inflate(np.abs(paths).sum(axis=0)).reshape(-1, narrow.outputs))
        self._underflow = TINY * float(1 + np.abs(narrow.weight).sum(axis=1).max())

    def __call__(self, model: TaylorModel) -> TaylorModel:
        xp, outputs = model.xp, self.outputs
        middle, radius = model.bounds.mid_rad()
        one = xp.ones_like(middle[:, :1])
        middle, radius = xp.concat([middle, one], axis=1), xp.concat([radius, 0 * one], axis=1)
        center = middle @ self._first
        reach = inflate(radius + self._first_error * (abs(middle) + radius)) @ self._first_size
        reach += TINY
        below, above = reach - center, reach + center
        # For any share in [0, 1], relu(v) − share·v lies in [0, gap].
        reach += reach
        share = xp.clip(above / reach, 0.0, 1.0)
        below *= share
        above *= 1 - share
        sums = 0.5 * (xp.maximum(below, above) @ self._second)
        level, error = sums[:, :outputs], sums[:, outputs:]
        slopes = xp.reshape(share @ self._paths, (share.shape[0], -1, outputs))
        by_box = xp.permute_dims(model.polynomial, (1, 0, 2)) @ slopes[:, :-1, :]
        polynomial = xp.permute_dims(by_box, (1, 0, 2))
        polynomial[0, ...] += slopes[:, -1, :] + (level + self._bias)
        carried = (model.slack[:, None, :] @ abs(slopes[:, :-1, :]))[:, 0, :]
        rounding = self._error * (
            xp.concat([model.size, one], axis=1) @ self._path_sizes + 2 * error + abs(self._bias)
        )
        remainder = inflate(error + carried + rounding + self._underflow)
        symbols = Symbols.none(self.backend, *remainder.shape)
        return TaylorModel(model.basis, polynomial, symbols, remainder, Interval.entire(xp, remainder))
