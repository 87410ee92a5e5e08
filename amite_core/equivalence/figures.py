"""The residuals of a test, against time and against the inputs."""

import math
from typing import Any

import numpy as np

from ..checks import Floats
from ..plotting import COLOURS, new_figure
from .stimuli import Indices, cell_means

_MAX_POINTS = 5000
_MAX_INPUTS = 6
_COLUMNS = 3


def residual_panels(times: Indices, x: Floats, r: Floats, tolerance: float | None, title: str) -> Any:
    """Of many inputs, those along which the mean residual varies most."""
    trends = [_trend(column, r) for column in x.T]
    shown = np.sort(np.argsort([-means.std() for _, means in trends], kind="stable")[:_MAX_INPUTS])
    rows = math.ceil(len(shown) / _COLUMNS)
    columns = math.ceil(len(shown) / rows)
    figure, grid = new_figure(rows + 1, columns, figsize=(9, 2.9 + 2.4 * rows), sharey=True, squeeze=False)
    grid[0, 0].set_subplotspec(grid[0, 0].get_gridspec()[0, :])
    for spare in (*grid[0, 1:], *grid[1:].flat[len(shown) :]):
        spare.remove()
    panels = [
        ("sample, in time order", times.astype(np.float64) + 1),
        *((f"input {index}", x[:, index]) for index in shown),
    ]
    # A thinned picture keeps its wildest rows.
    some = np.union1d(
        np.random.default_rng(0).permutation(len(r))[:_MAX_POINTS], np.argsort(np.abs(r))[-100:]
    )
    for axes, (name, values) in zip((grid[0, 0], *grid[1:].flat), panels, strict=False):
        axes.plot(values[some], r[some], ".", markersize=3, alpha=0.5, label="residual")
        axes.plot(*_trend(values, r), label="local mean")
        axes.axhline(0, color=COLOURS[-1], linewidth=0.6)
        if tolerance is not None:
            axes.axhspan(
                -tolerance, tolerance, color=COLOURS[2], alpha=0.15, linewidth=0, label="± tolerance"
            )
        axes.set_xlabel(name)
        axes.locator_params(nbins=6)
    for axes in grid[:, 0]:
        axes.set_ylabel("measured − designed")
    grid[0, 0].set_title(title, loc="left")
    grid[0, 0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
    return figure


def _trend(values: Floats, r: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(values, kind="stable")
    edges = np.linspace(0, len(r), min(math.isqrt(len(r)), 50) + 1).astype(np.intp)
    return cell_means(values[order], edges), cell_means(r[order], edges)
