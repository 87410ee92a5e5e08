"""The proved range of a network, or of the difference of two, over a box of inputs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..arithmetic.backend import get_backend
from ..checks import Floats
from ..errors import InputError
from ..networks.loading import as_network
from .clock import Clock
from .difference import Difference
from .problem import Problem, within_limits
from .ranges import prove_range
from .result import RangeBound
from .search.goals import Tightness
from .walks.forward import Forward

METHODS = ("auto", "amite", "chebyshev", "taylor")


def bound_range(
    net: Any,
    lower: ArrayLike,
    upper: ArrayLike,
    method: str = "auto",
    rtol: float = 0.01,
    atol: float = 1e-9,
    timeout: float | None = 10,
    *,
    within: tuple[Any, Any] | None = None,
    bisect: bool | None = None,
    M: int | None = None,
    device: str = "cpu",
    stop: Callable[[], bool] | None = None,
    progress: Callable[[str], None] | None = None,
) -> RangeBound:
    """Prove bounds on every output for lower ≤ x ≤ upper. ``net`` is a Network, a torch module or an ONNX path.

    The box is bisected until the proved width is within ``rtol`` and ``atol`` of a width attained. Given
    ``within=(low, high)``, it goes on instead until those limits are shown to hold or to be violated; None or
    an infinity leaves a side open. At the timeout, or once ``stop()`` is true, the bound so far is returned: it
    is proved too. ``progress`` is now and then given a line that says how far the search has come.

    The methods "amite", "chebyshev" and "taylor" use one polynomial a layer, with terms up to ``M``, and leave
    the box undivided unless ``bisect`` is true.
    """
    method = checks.choice("method", method, METHODS)
    problem = Problem.checked(as_network(net), lower, upper, timeout, stop, progress)
    problem.bisect = method == "auto" if bisect is None else bool(bisect)
    tightness, limits = (
        _tightness(rtol, atol),
        None if within is None else _limits(within, problem.network.outputs),
    )
    graph, enclosures = problem.network._graph, None
    if method != "auto":
        from .enclosures.paper import PaperSettings, paper_enclosures

        settings = PaperSettings() if M is None else PaperSettings(M)
        enclosures = paper_enclosures(graph, problem.lower, problem.upper, method, settings)
    elif M is not None:
        raise InputError("M belongs to the methods with one polynomial a layer; 'auto' fits its own")
    forward = Forward(graph, get_backend(device), enclosures, fold=problem.bisect)
    return prove_range(problem, problem.bounder(forward, fine=rtol < 1e-3), tightness, limits, method)


def bound_difference(
    net: Any,
    other: Any,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    rtol: float = 0.01,
    atol: float = 1e-9,
    timeout: float | None = 10,
    tolerance: ArrayLike | None = None,
    device: str = "cpu",
    stop: Callable[[], bool] | None = None,
    progress: Callable[[str], None] | None = None,
) -> RangeBound:
    """Prove the range of net − other, for any two architectures with the same inputs and outputs.

    Given a ``tolerance``, the verdict says whether |net − other| ≤ tolerance on the whole box.
    """
    networks = [within_limits(as_network(each)) for each in (net, other)]
    clock, difference = Clock.checked(timeout, stop), Difference(*networks)
    problem = Problem.checked(difference, lower, upper, progress=progress)
    problem.clock, tightness, limits = clock, _tightness(rtol, atol), None
    if tolerance is not None:
        limit = checks.real_array("tolerance", tolerance)
        if (limit < 0).any():
            raise InputError(f"tolerance must be zero or more, not {limit.min()}")
        limits = _limits((-limit, limit), difference.outputs)
    forward = Forward(difference._graph, get_backend(device))
    return prove_range(
        problem, problem.bounder(forward, fine=not difference.paired or rtol < 1e-3), tightness, limits
    )


def _tightness(rtol: float, atol: float) -> Tightness:
    return Tightness(
        checks.positive_number("rtol", rtol, or_zero=True), checks.positive_number("atol", atol, or_zero=True)
    )


def _limits(within: tuple[Any, Any], outputs: int) -> tuple[Floats, Floats]:
    try:
        low, high = within
    except (TypeError, ValueError):
        raise InputError(f"within must be a pair (low, high), not {within!r}") from None
    ends = [_limit(low, -np.inf), _limit(high, np.inf)]
    if any(end.size not in (1, outputs) for end in ends):
        raise InputError(f"give one limit for all outputs, or one for each of the {outputs}")
    low, high = (np.broadcast_to(end, outputs) for end in ends)
    if (low > high).any() or (low == np.inf).any() or (high == -np.inf).any():
        raise InputError(
            "a low limit is above its high limit, or an infinite one has the wrong sign; swap them"
        )
    return low, high


def _limit(given: Any, open_end: float) -> Floats:
    if given is None or isinstance(given, list | tuple):
        given = [open_end if each is None else each for each in ([None] if given is None else given)]
    limit = checks.real_array("a limit", given).ravel()
    if np.isnan(limit).any():
        raise InputError("a limit is NaN; give a number, or None or an infinity to leave that side open")
    return limit
