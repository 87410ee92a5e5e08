"""A copy of a network with polynomials for activations, and a proof of how far its outputs move."""

import contextlib
import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, text
from ..arithmetic.intervals import Interval
from ..bounding.problem import within_limits
from ..checks import Floats
from ..errors import InputError, TooLargeError, UnsupportedError
from ..expansions.api import checked_terms, expand
from ..networks.graph import Apply
from ..networks.loading import as_network
from ..networks.network import Network
from .degrees import FILLED, Budget, Trials, fit_on
from .model import PolynomialModel
from .polygon import error_polygon
from .proof import Chooser, Replacement, described
from .series import Polynomials, degrees_for

_ATTEMPTS = 7
_MOST_ADDED_CAUTION = 16


def replace_activations(
    model: Any,
    lower: ArrayLike,
    upper: ArrayLike,
    M: int | None = None,
    *,
    max_error: float | None = None,
    max_deviation: ArrayLike | None = None,
    timeout: float = 10,
) -> PolynomialModel:
    """Replace every activation by polynomials that are valid for lower ≤ x ≤ upper. Give one of three goals.

    ``max_deviation`` limits how far the outputs move, as one number or one for each. Every neuron gets a polynomial
    on its own domain, of a low degree that is proved to meet the limit. With ``M``, or a ``max_error`` for each
    activation, a layer shares one expansion.

    ``timeout`` limits the searches that tighten the domains and the deviation; both are proved in any case.
    """
    original = within_limits(as_network(model))
    if original.arithmetic != "real":
        raise UnsupportedError(
            f"this network is in {original.arithmetic} arithmetic; give the one it was made from"
        )
    box, seconds = (
        checks.box(lower, upper, original.inputs),
        checks.positive_number("timeout", timeout, or_zero=True),
    )
    if sum(goal is not None for goal in (M, max_error, max_deviation)) != 1:
        raise InputError("give one of max_deviation (for the outputs), max_error (for each activation) and M")
    if max_deviation is not None:
        return _within(original, *box, _limit(max_deviation, original.outputs), seconds)
    choose = (
        _with_terms(checked_terms(M))
        if M is not None
        else _with_error(checks.positive_number("max_error", max_error))
    )
    deadline = time.perf_counter() + seconds
    replacement = Replacement(original, *box, choose, seconds / 2)
    left = _left(deadline)
    return PolynomialModel(
        original, replacement, replacement.deviation(np.full(original.outputs, np.inf), left, left)
    )


@np.errstate(all="ignore")
def _within(
    original: Network, lower: Floats, upper: Floats, limit: Floats, seconds: float
) -> PolynomialModel:
    """Samples choose the degrees. Each time that the proof misses the limit, they are chosen with more caution."""
    deadline, caution = time.perf_counter() + seconds, 1.0
    trials = Trials(original._graph, lower, upper, limit)
    for attempt in range(1, _ATTEMPTS + 1):
        budget = Budget(trials, caution)
        replacement = Replacement(original, lower, upper, budget, _left(deadline) / 3)
        left, last = _left(deadline), attempt == _ATTEMPTS or budget.exhausted
        deviation = replacement.deviation(limit, left, left if last else left / 4)
        if (excess := float((deviation.proved / limit).max())) <= 1:
            return PolynomialModel(original, replacement, deviation)
        if last:
            break
        if (deviation.seen > FILLED * limit).any():
            trials.add(deviation.inputs)
        caution *= min(1.3 * excess * excess, _MOST_ADDED_CAUTION)
    if (deviation.seen > limit).any():  # That ended the search before it could tighten the bound.
        left = min(_left(deadline), seconds / 10)
        deviation = replacement.deviation(np.full_like(limit, np.inf), left, left)
    raise _missed(PolynomialModel(original, replacement, deviation), limit, attempt == 1 and budget.hopeless)


def _missed(best: PolynomialModel, limit: Floats, hopeless: bool) -> TooLargeError:
    output = int(np.argmax(best.deviation / limit))
    kinked = [layer.activation.name for layer in best.polynomials if layer.activation.shape.piecewise_linear]
    return TooLargeError(
        f"max_deviation = {limit[output]:g} is {'out of reach' if hopeless else 'not proved'} for output {output}: "
        f"with degrees up to {max(best.degrees, default=1)} it is seen to move by {best.attained[output]:.3g}, and "
        f"{text.rounded_up(best.deviation[output], 3)} is proved; allow that much, "
        f"{'' if hopeless else 'raise the timeout, '}or narrow the box"
        + (f" (at the kink of {kinked[0]}, twice the degree only halves the error)" if kinked else "")
    )


def _with_terms(M: int) -> Chooser:
    def choose(node: Apply, domain: Interval) -> Polynomials:
        if node.activation.transform is not None:
            return Polynomials.shared(expand(node.activation, M, _radius(domain)))
        return fit_on(node, domain, min(2 * M + 1, degrees_for(node.size)[-1])).polynomials

    return choose


def _with_error(max_error: float) -> Chooser:
    def choose(node: Apply, domain: Interval) -> Polynomials:
        if node.activation.transform is not None:
            with contextlib.suppress(TooLargeError):
                shared = expand(node.activation, V=_radius(domain), max_error=max_error, kernel="chebyshev")
                return Polynomials.shared(shared)
        for degree in degrees_for(node.size):
            fit = fit_on(node, domain, degree)
            error = np.abs(fit.errors).max()
            if error <= max_error and error_polygon(fit.polynomials).magnitude <= max_error:
                return fit.polynomials
        raise TooLargeError(
            f"even degree {degree} leaves {described(node)} an error of {error:.2g}, on inputs that may span "
            f"{2 * fit.polynomials.radius.max():.3g}; allow more error, narrow the box, or give max_deviation"
        )

    return choose


def _radius(domain: Interval) -> float:
    return max(1.001 * float(domain.magnitude().max()), 1e-3)


def _limit(given: ArrayLike, outputs: int) -> Floats:
    limit = checks.finite_array("max_deviation", given).ravel()
    if limit.size not in (1, outputs):
        raise InputError(f"give one max_deviation for all outputs, or one for each of the {outputs}")
    if (limit <= 0).any():
        raise InputError(f"max_deviation must be above zero, not {limit.min()}")
    return np.broadcast_to(limit, outputs)


def _left(deadline: float) -> float:
    return max(deadline - time.perf_counter(), 0.0)
