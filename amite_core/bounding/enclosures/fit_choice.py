"""Choosing, for each neuron, between fits of its activation."""

from ..models.local_fit import LocalFit
from ..models.taylor_model import TaylorModel
from .sampled_fit import Samples


def best_sampled_fit(model: TaylorModel, samples: Samples) -> LocalFit:
    """The fit of the model's order, or a line for the neurons where truncation would undo its gain."""
    curved = samples.fit(model.basis.order)
    if model.basis.order == 1:
        return curved
    # A line's error is about half the sum of the terms that it lacks, or more.
    bend = sum(abs(a) for a in curved.coefficients[2:])
    if model.xp.all(curved.error + model.truncation(curved) < 0.3 * bend + 1e-9):
        return curved
    return better_of(model, curved, samples.fit(1))


def better_of(model: TaylorModel, fit: LocalFit, line: LocalFit) -> LocalFit:
    """For each neuron, whichever leaves the smaller remainder."""
    xp = model.xp
    keep = fit.error + model.truncation(fit) < line.error
    keep |= xp.isnan(line.error)
    return fit.where(xp, keep, line)
