"""The proved range of a network, or of the difference of two, over a box of inputs."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..arithmetic.backend import get_backend
from ..checks import Floats
from ..errors import InputError, TooLargeError
from ..networks.loading import as_network
from ..networks.network import Network
from .bounder import TaylorBounder, order_for
from .chain import Chain
from .pairing import paired
from .result import RangeBound
from .search.goals import Tightness
from .solve import Problem
from .twin import TwinChain

METHODS = ("auto", "amite", "taylor")
MAX_INPUTS = 10_000
MAX_OUTPUTS = 2_000
# Two layers side by side stay within the sums that intervals.inflate covers.
MAX_WIDTH = 100_000


def bound_range(
    net: Any,
    lower: ArrayLike,
    upper: ArrayLike,
    method: str = "auto",
    rtol: float = 0.01,
    atol: float = 1e-9,
    timeout: float | None = 10,
    *,
    within: tuple[ArrayLike, ArrayLike] | None = None,
    bisect: bool | None = None,
    M: int | None = None,
    device: str = "cpu",
    stop: Callable[[], bool] | None = None,
) -> RangeBound:
    """Prove bounds on every output for lower ≤ x ≤ upper. ``net`` is a Network, a torch module or an ONNX path.

    The box is bisected until the proved width is within ``rtol`` and ``atol`` of a width attained. Given
    ``within=(low, high)``, it goes on instead until those limits are shown to hold or to be violated. At the
    timeout, or once ``stop()`` is true, the bound so far is returned: it is proved too.

    The paper's methods, "amite" and "taylor", use a polynomial with terms up to ``M`` and leave the box
    undivided unless ``bisect`` is true.
    """
    method = checks.choice("method", method, METHODS)
    problem = make_problem([net], lower, upper, rtol, atol, timeout, within, stop)
    problem.bisect = method == "auto" if bisect is None else bool(bisect)
    backend, network = get_backend(device), problem.networks[0]
    if method == "auto":
        if M is not None:
            raise InputError("M belongs to the methods 'amite' and 'taylor'; 'auto' fits its own polynomials")
        chain = Chain(network.layers, backend, fold=problem.bisect)
    else:
        from .enclosures.paper import PaperSettings, paper_chain

        settings = PaperSettings() if M is None else PaperSettings(M)
        chain = paper_chain(network, problem.lower, problem.upper, method, settings, backend)
    order = order_for([chain], problem.lower, problem.upper, fine=rtol < 1e-3, bisect=problem.bisect)
    return problem.solve(TaylorBounder([chain], problem.lower, problem.upper, order), method)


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
) -> RangeBound:
    """Prove the range of net − other, for any two architectures with the same inputs and outputs.

    Given a ``tolerance``, the verdict says whether |net − other| ≤ tolerance on the whole box.
    """
    within = None
    if tolerance is not None:
        limit = checks.finite_array("tolerance", tolerance)
        if (limit < 0).any():
            raise InputError(f"tolerance must be zero or more, not {limit.min()}")
        within = (-limit, limit)
    problem = make_problem([net, other], lower, upper, rtol, atol, timeout, within, stop)
    backend, (first, second) = get_backend(device), problem.networks
    with np.errstate(all="ignore"):
        pairs = paired(first, second)
        chains: list[Chain] = (
            [TwinChain((first, second), pairs, backend)]
            if pairs
            else [Chain(each.layers, backend, fold=True) for each in (first, second)]
        )
    order = order_for(chains, problem.lower, problem.upper, fine=not pairs or rtol < 1e-3)
    return problem.solve(TaylorBounder(chains, problem.lower, problem.upper, order), "auto")


def make_problem(
    nets: list[Any],
    lower: ArrayLike,
    upper: ArrayLike,
    rtol: float = 0.01,
    atol: float = 1e-9,
    timeout: float | None = None,
    within: tuple[ArrayLike, ArrayLike] | None = None,
    stop: Callable[[], bool] | None = None,
) -> Problem:
    networks = [within_limits(as_network(net)) for net in nets]
    sizes = [(network.inputs, network.outputs) for network in networks]
    if sizes[0] != sizes[-1]:
        raise InputError(f"the networks must have the same (inputs, outputs), not {sizes[0]} and {sizes[-1]}")
    inputs, outputs = sizes[0]
    return Problem(
        networks,
        *checks.box(lower, upper, inputs),
        Tightness(
            checks.positive_number("rtol", rtol, or_zero=True),
            checks.positive_number("atol", atol, or_zero=True),
        ),
        math.inf if timeout in (None, math.inf) else checks.positive_number("timeout", timeout, or_zero=True),
        None if within is None else _limits(within, outputs),
        stop=stop,
    )


def within_limits(network: Network) -> Network:
    for name, size, limit in (
        ("inputs", network.inputs, MAX_INPUTS),
        ("outputs", network.outputs, MAX_OUTPUTS),
        ("neurons in one layer", network.widest, MAX_WIDTH),
    ):
        if size > limit:
            raise TooLargeError(f"the network has {size:,} {name}; bounds are proved for up to {limit:,}")
    return network


def _limits(within: tuple[ArrayLike, ArrayLike], outputs: int) -> tuple[Floats, Floats]:
    try:
        low, high = within
    except (TypeError, ValueError):
        raise InputError(f"within must be a pair (low, high), not {within!r}") from None
    ends = [checks.finite_array("a limit", end).ravel() for end in (low, high)]
    if any(end.size not in (1, outputs) for end in ends):
        raise InputError(f"give one limit for all outputs, or one for each of the {outputs}")
    low, high = (np.broadcast_to(end, outputs) for end in ends)
    if (low > high).any():
        raise InputError("a low limit is above its high limit; swap them")
    return low, high
