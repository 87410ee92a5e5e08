"""A copy of a network with polynomials for activations, and a proof of how far its outputs move."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, text
from ..arithmetic.intervals import Interval
from ..bounding.clock import Clock
from ..bounding.problem import within_limits
from ..checks import Floats
from ..errors import InputError, TooLargeError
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
_MOST_ADDED_CAUTION = 12
_SECONDS_IF_HOPELESS = 2.0

Box = tuple[Floats, Floats]


@np.errstate(all="ignore")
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
    original = within_limits(as_network(model)._without_rounding())
    box = checks.box(lower, upper, original.inputs)
    seconds = checks.positive_number("timeout", timeout, or_zero=True)
    if sum(goal is not None for goal in (M, max_error, max_deviation)) != 1:
        raise InputError("give one of max_deviation (for the outputs), max_error (for each activation) and M")
    if M is not None:
        return _replaced(original, box, _with_terms(checked_terms(M)), seconds)
    if max_deviation is None:
        return _replaced(original, box, _with_error(checks.positive_number("max_error", max_error)), seconds)
    limit = checks.sizes("max_deviation", max_deviation, original.outputs, "outputs")
    best = min(_attempts(original, box, limit, seconds), key=lambda each: (each.deviation / limit).max())
    if not (best.deviation <= limit).all():
        raise _missed(best, limit)
    return best


def _replaced(original: Network, box: Box, choose: Chooser, seconds: float) -> PolynomialModel:
    clock = Clock(seconds)
    replacement = Replacement(original, *box, choose, seconds / 2)
    deviation = replacement.deviation(np.full(original.outputs, np.inf), max(clock.left, seconds / 2))
    return PolynomialModel(original, replacement, deviation)


def _attempts(original: Network, box: Box, limit: Floats, seconds: float) -> Iterator[PolynomialModel]:
    """Samples choose the degrees. Each time that the proof misses the limit, they are chosen with more caution."""
    clock, caution = Clock(seconds), 1.0
    trials = Trials(original._graph, *box, limit)
    if (budget := Budget(trials, caution)).hopeless:
        yield _replaced(original, box, budget, min(seconds, _SECONDS_IF_HOPELESS))
        return
    for attempt in range(1, _ATTEMPTS + 1):
        replacement = Replacement(original, *box, budget, clock.left / 3)
        last = attempt == _ATTEMPTS or budget.exhausted
        deviation = replacement.deviation(limit, clock.left, np.inf if last else clock.left / 4)
        yield PolynomialModel(original, replacement, deviation)
        if last or (deviation.proved <= limit).all():
            return
        if (deviation.seen > FILLED * limit).any():
            trials.add(deviation.inputs)
        # A near miss needs a little more. A wide one shows a proof that cannot see errors cancel.
        caution *= float(np.minimum(1.2 * (deviation.proved / limit).max() ** 3, _MOST_ADDED_CAUTION))
        budget = Budget(trials, caution)


def _missed(best: PolynomialModel, limit: Floats) -> TooLargeError:
    too_far = (best.attained > limit).any()
    output = int(np.argmax((best.attained if too_far else best.deviation) / limit))
    kinked = [layer.activation.name for layer in best.polynomials if layer.activation.shape.piecewise_linear]
    return TooLargeError(
        f"max_deviation = {limit[output]:g} is not {'reached' if too_far else 'proved'} for output {output}: "
        f"with degrees up to {max(best.degrees, default=1)} it is seen to move by {best.attained[output]:.3g}, and "
        f"{text.rounded_up(best.deviation[output], 3)} is proved; allow that much, "
        f"{'' if too_far else 'raise the timeout, '}or narrow the box"
        + (f" (at the kink of {kinked[0]}, twice the degree only halves the error)" if kinked else "")
    )


def _with_terms(M: int) -> Chooser:
    """A function with no transform has no expansion, so its neurons get series of the same degree."""

    def choose(node: Apply, domain: Interval) -> Polynomials:
        if node.activation.transform is not None:
            return Polynomials.shared(expand(node.activation, M, _radius(domain)))
        return fit_on(node, domain, min(2 * M + 1, degrees_for(node.size)[-1])).polynomials

    return choose


def _with_error(max_error: float) -> Chooser:
    """Where no shared expansion will do, a domain for each neuron may."""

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
