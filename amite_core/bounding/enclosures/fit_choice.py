"""Choosing, for each neuron, between fits of its activation."""

from ...arithmetic.backend import Array, total
from ..models.local_fit import LocalFit
from ..models.taylor_model import TaylorModel
from .sampled_fit import Samples


def best_sampled_fit(model: TaylorModel, samples: Samples) -> LocalFit:
    """The fit of the model's order, or a line for the neurons where truncation would undo its gain."""
    curved = samples.fit(model.basis.order)
    if model.basis.order == 1:
        return curved
    # A line's error is about half the sum of the terms that it lacks, or more.
    remainder = curved.error + model.truncation(curved)
    if model.xp.all(remainder < 0.3 * total(curved.sizes[2:]) + 1e-9):
        return curved
    return better_of(model, curved, samples.fit(1), remainder)


def better_of(model: TaylorModel, fit: LocalFit, line: LocalFit, remainder: Array | None = None) -> LocalFit:
    """For each neuron, whichever leaves the smaller remainder. The fit's may be given."""
    xp = model.xp
    if remainder is None:
        remainder = fit.error + model.truncation(fit) if len(fit.coefficients) > 2 else fit.error
    keep = (remainder < line.error) | xp.isnan(line.error)
    return fit if xp.all(keep) else fit.where(xp, keep, line)
