"""The figures of the equivalence notebook."""

from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..plotting import new_figure
from .equivalence import REFERENCE


def procedure(threshold: float) -> Figure:
    figure, axes = new_figure(figsize=(10, 3.2))
    boxes = {
        "stimulus": (0, 0, "Random\nstimuli $x$"),
        "device": (1, 0, "Network\nunder test"),
        "noise": (2, 0, "Response $y$,\nwith noise"),
        "replica": (3, 0, "Replicate\nby SGD"),
        "replica polynomial": (4, 0, "Expand:\n$\\Psi(\\beta_R)$"),
        "design": (3, 1, "Design,\nweights $\\beta_O$"),
        "design polynomial": (4, 1, "Expand:\n$\\Psi(\\beta_O)$"),
        "verdict": (5, 0.5, f"Different if\n$\\eta > {threshold:g}$"),
    }
    drawn = {}
    for name, (x, y, label) in boxes.items():
        colour = "#FBE3D2" if name in ("stimulus", "device", "noise") else "#DCECF7"
        style = {"boxstyle": "round,pad=0.6", "facecolor": colour, "edgecolor": "0.3"}
        drawn[name] = axes.text(x, y, label, ha="center", va="center", bbox=style).get_bbox_patch()
    chain = ["stimulus", "device", "noise", "replica", "replica polynomial", "verdict"]
    links = [*pairwise(chain), ("design", "replica")]
    for start, end in [*links, ("design", "design polynomial"), ("design polynomial", "verdict")]:
        arrow = {"arrowstyle": "-|>", "color": "0.2", "patchA": drawn[start], "patchB": drawn[end]}
        axes.annotate("", boxes[end][:2], boxes[start][:2], arrowprops=arrow)
    axes.text(2.95, 0.5, "starting weights", ha="right", va="center", fontsize=9)
    axes.set(
        xlim=(-0.4, 5.45), ylim=(-0.35, 1.35), title="The paper's test: measure (orange), then compute (blue)"
    )
    axes.set_axis_off()
    return figure


def accuracy(tests: dict[str, pd.DataFrame], limit: pd.Series, false_alarm_rate: float) -> Figure:
    figure, panels = new_figure(1, 3, figsize=(12, 4.3), sharex=True)
    titles = {"accuracy": "Accuracy", "detection": "Defects detected", "false_alarms": "False alarms"}
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        for label, table in tests.items():
            (line,) = axes.plot(table.index, table[name], "o-", markersize=4, label=label)
            low, high = table[f"{name}_low"], table[f"{name}_high"]
            axes.fill_between(table.index, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
        axes.set(title=f"{title}, with 95% intervals", xlabel="Signal-to-noise ratio (dB)")
    panels[0].plot(REFERENCE.published, "kx", label="η as published")
    panels[0].plot(limit, "k--", linewidth=1, label="limit: told the defect and the noise")
    panels[0].plot(REFERENCE.reference_limit, "k_", markersize=10, label="limit on a separate population")
    panels[2].axhline(
        false_alarm_rate, color="k", linestyle=":", label=f"the rate asked for, {false_alarm_rate:g}"
    )
    for axes, label in zip(panels, ("all runs", "defective networks", "good networks"), strict=True):
        axes.set_ylabel(f"Share of {label}")
    panels[0].legend(loc="lower right")
    panels[2].legend(loc="upper right")
    return figure


def runtime(runs: pd.DataFrame, column: str, label: str) -> Figure:
    figure, axes = new_figure(figsize=(6, 3.8))
    sizes = sorted(runs[column].unique())
    for name, test in (("paper_seconds", "η test"), ("residual_seconds", "residual test")):
        low, median, high = (
            runs.groupby(column)[name].quantile(q).to_numpy() * 1e3 for q in (0.25, 0.5, 0.75)
        )
        axes.errorbar(
            range(len(sizes)), median, (median - low, high - median), fmt="o-", capsize=3, label=test
        )
    axes.set_xticks(range(len(sizes)), sizes)
    axes.set_ylim(0, 1.25 * axes.get_ylim()[1])
    axes.set(xlabel=label, ylabel="Milliseconds per call", title="One call on its own: median and quartiles")
    axes.legend(ncols=2, loc="upper left")
    return figure


def black_box(runs: pd.DataFrame) -> Figure:
    levels = runs.groupby("snr_db")
    figure, panels = new_figure(
        1, len(levels), figsize=(max(6.5, 3.4 * len(levels)), 3.8), sharey=True, squeeze=False
    )
    for axes, (level, rows) in zip(panels[0], levels, strict=True):
        span = rows.true_upper - rows.true_lower
        low, high = (rows.lower - rows.true_lower) / span, (rows.upper - rows.true_lower) / span
        inset = rows.allowance / span
        axes.axhspan(0, 1, color="0.88", label="true range")
        axes.vlines(rows.network, low, high, color="C1", linewidth=2, label="with the allowance")
        axes.vlines(
            rows.network, low + inset, high - inset, color="C0", linewidth=7, label="the replica's range"
        )
        axes.set(title=f"{level:g} dB", xlabel="Network", xticks=np.unique(rows.network))
    panels[0, 0].set_ylabel("Output, scaled to the true range")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
