"""The figures of the range study."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import FixedLocator

from ..checks import Floats
from ..plotting import COLOURS, new_figure

STYLES = {
    "taylor": ("Taylor series", COLOURS[1]),
    "amite": ("AMITE", COLOURS[0]),
    "chebyshev": ("AMITE, Chebyshev kernel", COLOURS[5]),
    "auto": ("auto, undivided", COLOURS[2]),
    "auto_bisected": ("auto, bisected", COLOURS[3]),
}
_PUBLISHED = ("AMITE as published", "0.45")
# Methods often tie, so each is drawn thinner than the one beneath it.
_LINE_WIDTHS = {"amite": 8.0, "chebyshev": 4.0}
_BAR_LABEL = {"textcoords": "offset points", "va": "center"}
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
    """Each method's median overestimation: as bars on one box, and as curves over all boxes."""
    groups = runs.groupby("hidden")
    published = {box for hidden in runs.hidden.unique() for box in paper.get(hidden, {})}
    box = max(published & set(runs.width) or runs.width)
    figure, grid = new_figure(
        2,
        groups.ngroups,
        figsize=(max(8.0, 2 + 2.6 * groups.ngroups), 6.2),
        sharex="row",
        sharey="row",
        squeeze=False,
    )
    finite = runs.overestimation[
        (runs.width == box) & np.isfinite(runs.overestimation) & (runs.overestimation > 0)
    ]
    shown = [*finite, *(each[box] for each in paper.values() if box in each)] or [1.0]
    gains = []
    for (bars, curves), (hidden, group) in zip(grid.T, groups, strict=True):
        medians = group[group.width == box].groupby("method").overestimation.median()
        values = {_PUBLISHED: paper.get(hidden, {}).get(box, np.nan)} if box in published else {}
        values |= {style: medians[method] for method, style in STYLES.items() if method in medians}
        _bars(bars, values, min(shown) / 2, max(shown) * 10)
        bars.set(title=f"{hidden:,} neurons per layer", xlabel=f"overestimation at W = {box:g}")
        gains.append(values.get(_PUBLISHED, np.nan) / medians.get("amite", np.nan))
        _curves(curves, group)
        _paper_marks(curves, paper.get(hidden, {}))
    grid[0, 0].invert_yaxis()
    grid[1, 0].set(ylabel=_LABELS["overestimation"])
    figure.suptitle(_finding(runs, np.array(gains)), fontsize=13, fontweight="bold", wrap=True)
    figure.supxlabel(
        "Overestimation is the proved output range's width less the sampled one's; less is better. All are medians.\n"
        "Curves have the bars' colours, lie within each other where they tie, and end where most bounds are infinite."
        + ("\nPublished values are read off the paper's plots." if published else ""),
        fontsize=9,
    )
    return figure


def _finding(runs: pd.DataFrame, gains: Floats) -> str:
    """A title that claims only what these runs show."""
    fails = np.isinf(runs.overestimation).groupby(runs.method).any()
    claims = []
    if fails.get("taylor", False) and not fails.get("amite", True):
        claims.append("stay finite where the Taylor series fails")
    if (gains >= 2).all():
        factors = dict.fromkeys(f"{each:.0f}" for each in (gains.min(), gains.max()))
        claims.append(f"overestimate {' to '.join(factors)} times less than published")
    return (
        f"AMITE's bounds {', and '.join(claims)}" if claims else "How tightly each method bounds the output"
    )


def _bars(axes: Any, values: Mapping[tuple[str, str], float], least: float, most: float) -> None:
    for row, ((_, colour), value) in enumerate(values.items()):
        if value == np.inf:
            axes.barh(row, most - least, left=least, color=colour)
            axes.annotate(
                "infinite →", (most, row), (-4, 0), ha="right", color="white", weight="bold", **_BAR_LABEL
            )
        elif np.isfinite(value):
            end = max(value, least)
            axes.barh(row, end - least, left=least, color=colour)
            axes.annotate(f"{value:.2g}", (end, row), (4, 0), **_BAR_LABEL)
    axes.set(xscale="log", xlim=(least, most))
    axes.set_yticks(range(len(values)), [label for label, _ in values])
    axes.grid(False, axis="y")


def _curves(axes: Any, rows: pd.DataFrame) -> None:
    medians = rows.groupby(["method", "width"]).overestimation.median()
    for method in sorted(rows.method.unique(), key=lambda method: -_LINE_WIDTHS.get(method, 0)):
        width = _LINE_WIDTHS.get(method, 1.3)
        axes.plot(
            medians[method],
            "o-",
            color=STYLES[method][1],
            linewidth=width,
            markersize=max(width, 3),
            solid_capstyle="round",
        )
    axes.set(xscale="log", xlabel=_LABELS["width"])
    if np.isfinite(medians).any():
        axes.set(yscale="log")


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


def _cloud(axes: Any, rows: pd.DataFrame, x: str, y: str, method: str) -> None:
    label, colour = STYLES[method]
    axes.plot(rows[x], rows[y], ".", color=colour, alpha=0.25)
    marker = "s" if method == "taylor" else "o"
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
        axes.plot(
            list(values), list(values.values()), "*", color=_PUBLISHED[1], markersize=11, label=_PUBLISHED[0]
        )
