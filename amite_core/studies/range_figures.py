"""The figures of the range study."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import FixedLocator

from ..plotting import COLOURS, new_figure

STYLES = {
    "taylor": ("Taylor series", COLOURS[1]),
    "amite": ("AMITE", COLOURS[0]),
    "auto": ("auto, undivided", COLOURS[2]),
    "auto_bisected": ("auto, bisected", COLOURS[3]),
}
_LABELS = {
    "width": "box width W",
    "hidden_layers": "hidden layers",
    "overestimation": "overestimation",
    "expansion_seconds": "making the polynomials, s",
    "seconds": "one bound, s",
}

PaperValues = Mapping[int, Mapping[float, float]]


def amite_panels(runs: pd.DataFrame, paper: PaperValues) -> Any:
    """The paper's figure for deep networks: four rows, and a column for each width of network."""
    rows = [
        ("width", "overestimation"),
        ("hidden_layers", "overestimation"),
        ("width", "expansion_seconds"),
        ("hidden_layers", "seconds"),
    ]
    groups = runs[runs.method == "amite"].assign(hidden_layers=runs.layers - 1).groupby("hidden")
    figure, grid = _columns(
        groups, len(rows), "Taylor models with AMITE polynomials: every run, and the median"
    )
    for column, (hidden, group) in zip(grid.T, groups, strict=True):
        for axes, (x, y) in zip(column, rows, strict=True):
            _cloud(axes, group, x, y, "amite")
        _paper_marks(column[0], paper.get(hidden, {}))
        column[0].set_title(f"{hidden} neurons per layer, M = {group.M.iloc[0]:.0f}")
    _finish(figure, grid)
    return figure


def taylor_panels(runs: pd.DataFrame) -> Any:
    groups = runs[runs.method == "taylor"].groupby("hidden")
    figure, grid = _columns(
        groups, 2, "Taylor models with the Taylor series: finite bounds, and how many diverge"
    )
    for (top, bottom), (hidden, group) in zip(grid.T, groups, strict=True):
        _cloud(top, group, "width", "overestimation", "taylor")
        diverged = 100 * np.isinf(group.overestimation).groupby(group.width).mean()
        bottom.plot(diverged, "o-", color=STYLES["taylor"][1])
        bottom.set(xlabel=_LABELS["width"], ylabel="infinite bounds, %", ylim=(-5, 105))
        top.set(title=f"{hidden} neurons per layer", xlim=bottom.get_xlim())
    _finish(figure, grid)
    return figure


def wide_panels(runs: pd.DataFrame, paper: PaperValues) -> Any:
    """The paper's figure for wide networks, with the bounds themselves above it."""
    chosen = runs[runs.method == "amite"]
    figure, (ranges, excess, making) = new_figure(3, figsize=(7.5, 8.5), sharex=True)
    for number, (_, group) in enumerate(chosen.groupby(["hidden", "draw"])):
        colour = COLOURS[number % len(COLOURS)]
        ranges.plot(
            group.width, group[["lower", "upper"]], ".-", color=colour, label=[f"network {number + 1}", "_"]
        )
        ranges.fill_between(
            group.width, group.sampled_lower, group.sampled_upper, color=colour, alpha=0.25, lw=0
        )
    ranges.set_yscale("symlog", linthresh=0.5)
    ranges.yaxis.set_major_locator(
        FixedLocator([sign * tick for tick in (0, 0.3, 1, 3, 10, 30, 100) for sign in (-1, 1)])
    )
    ranges.yaxis.set_major_formatter("{x:g}")
    ranges.set(ylabel="output", title="AMITE bounds (lines) and sampled ranges (shaded)")
    ranges.legend(ncols=2)
    _cloud(excess, chosen, "width", "overestimation", "amite")
    for hidden in chosen.hidden.unique():
        _paper_marks(excess, paper.get(hidden, {}))
    excess.set(xlabel="")
    excess.legend()
    _cloud(making, chosen, "width", "expansion_seconds", "amite")
    making.set(xscale="log")
    return figure


def method_panels(runs: pd.DataFrame, paper: PaperValues) -> Any:
    groups = runs.groupby("hidden")
    figure, grid = _columns(groups, 2, "Medians; a curve ends where most of its bounds are infinite")
    for column, (hidden, group) in zip(grid.T, groups, strict=True):
        for axes, y in zip(column, ("overestimation", "seconds"), strict=True):
            for method, rows in group.groupby("method", sort=False):
                _cloud(axes, rows, "width", y, method, points=False)
            axes.set(xscale="log")
        _paper_marks(column[0], paper.get(hidden, {}))
        column[0].set_title(f"{hidden:,} neurons per layer")
    _finish(figure, grid)
    return figure


def _columns(groups: Any, rows: int, title: str) -> tuple[Any, Any]:
    size = (max(7.0, 3.0 * groups.ngroups), 2.4 * rows + 0.9)
    figure, grid = new_figure(rows, groups.ngroups, figsize=size, sharey="row", squeeze=False)
    figure.suptitle(title)
    return figure, grid


def _finish(figure: Any, grid: Any) -> None:
    for axes in grid[:, 1:].flat:
        axes.set_ylabel("")
    entries = {
        label: handle
        for axes in grid[0]
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=min(len(entries), 2 + grid.shape[1])
    )


def _cloud(axes: Any, rows: pd.DataFrame, x: str, y: str, method: str, points: bool = True) -> None:
    label, colour = STYLES[method]
    if points:
        axes.plot(rows[x], rows[y], ".", color=colour, alpha=0.25)
    marker = {"taylor": "s", "amite": "o"}.get(method, "^")
    axes.plot(
        rows.groupby(x)[y].median(), marker=marker, markersize=5, fillstyle="none", color=colour, label=label
    )
    axes.set(xlabel=_LABELS[x], ylabel=_LABELS[y])
    if np.isfinite(rows[y]).any():
        axes.set(yscale="log")
    if x == "hidden_layers":
        axes.set_xticks(rows[x].unique())


def _paper_marks(axes: Any, values: Mapping[float, float]) -> None:
    if values:
        axes.plot(list(values), list(values.values()), "k*", markersize=9, label="the paper's AMITE")
