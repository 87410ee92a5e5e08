"""When a search hands its boxes to the compiled walk."""

import math
from collections.abc import Callable

from ....networks.graph import Change
from ...models.basis import Basis
from ...models.taylor_model import TaylorModel
from ..forward import Forward
from .program import can_compile
from .walk import CompiledWalk

# Arrays do this much work in about the time that numba takes to load.
WORTH_LOADING = 5e7
_WORTH_A_TRIAL = 1e6
# Loading cannot be interrupted, so it is not begun with fewer seconds left.
_LONGEST_LOADING = 1.5
_TRIED_BOXES = 16
_MOST_LOOSENESS = 1.5


class Switch:
    """``walk`` is the compiled walk, while it is in use. Work is counted and not timed, so that a search repeats.

    Searches of which only the verdict is wanted need not repeat box for box. They are ``pooled``: once they have
    together done enough work, each hands over much sooner.
    """

    pooled_work = 0

    def __init__(self, forward: Forward, basis: Basis, batch: int, keeps_ranges: bool, pooled: bool) -> None:
        self.walk: CompiledWalk | None = None
        self._forward, self._basis, self._batch, self._keeps_ranges = forward, basis, batch, keeps_ranges
        neurons = sum(node.size * (8 if isinstance(node, Change) else 1) for node in forward.graph.nodes)
        # In elementwise operations, beside which a matrix product's are very cheap.
        self._each_box = (
            neurons * (basis.size + 10) + forward.symbol_count * forward.graph.weight_count // 500
        )
        self._work, self._pooled = 0, pooled
        self._next_trial = _WORTH_A_TRIAL if pooled and Switch.pooled_work >= WORTH_LOADING else WORTH_LOADING

    def count(
        self, boxes: int, seconds_left: float, model_of: Callable[[slice, CompiledWalk | None], TaylorModel]
    ) -> None:
        """``model_of`` walks some of these boxes, with a compiled walk or with arrays.

        The compiled walk has fewer ways to fit a function, so the two are compared now and then as the boxes shrink.
        """
        self._work += boxes * self._each_box
        Switch.pooled_work += self._pooled * boxes * self._each_box
        if self._work < self._next_trial:
            return
        forward = self._forward
        if forward.given or forward.folded or not can_compile(forward.graph, self._basis):
            self._next_trial = math.inf
            return
        from .loading import ready_kernel  # Not at the top, so that the module can be run as a program.

        if (kernel := ready_kernel(may_load=seconds_left > _LONGEST_LOADING)) is None:
            return
        self._next_trial = max(3 * self._work, WORTH_LOADING)
        walk = self.walk or CompiledWalk(kernel, forward.graph, self._basis, self._keeps_ranges)
        sample = slice(None, None, math.ceil(boxes / min(_TRIED_BOXES, self._batch)))
        compiled, reference = model_of(sample, walk), model_of(sample, None)
        allowed = _MOST_LOOSENESS * reference.slack + 1e-10 * reference.variation
        self.walk = walk if (compiled.slack.sum(axis=0) <= allowed.sum(axis=0)).all() else None
