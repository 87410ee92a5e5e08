"""The figures of the expansions study that show more than one expansion."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..expansions.api import expand
from ..plotting import COLOURS, new_figure

_MARKERS = "o*sD^vPX"
_COLOURS = [*COLOURS[:1], "#7B3294", *COLOURS[1:]]


def comparison_panels(rows: pd.DataFrame, title: str) -> Any:
    names, methods = rows.activation.unique().tolist(), rows.method.unique().tolist()
    figure, panels = new_figure(1, 3, figsize=(12, 1.8 + 0.45 * len(names)), sharey=True)
    columns = {"max_error": "maximum error", "rms_error": "RMS error", "seconds": "seconds to make"}
    for axes, (column, label) in zip(panels, columns.items(), strict=True):
        for index, method in enumerate(methods):
            chosen = rows[rows.method == method]
            # Methods that nearly tie would hide each other on one line.
            heights = chosen.activation.map(names.index) + 0.1 * (index - len(methods) / 2)
            axes.plot(
                np.minimum(chosen[column], 10), heights, _MARKERS[index], color=_COLOURS[index], label=method
            )
        axes.set(xscale="log", xlabel=label if column == "seconds" else f"{label} (above 10 shown as 10)")
        axes.grid(False, axis="y")
        for row in range(0, len(names), 2):
            axes.axhspan(row - 0.55, row + 0.45, color="0.94", zorder=0)
    panels[0].set_yticks(range(len(names)), names)
    panels[0].invert_yaxis()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(methods))
    figure.suptitle(title)
    return figure


def kernel_panels(names: Sequence[str], V: float, sizes: Sequence[int]) -> Any:
    """The proved error of each kernel against the degree."""
    figure, panels = new_figure(1, len(names), figsize=(1 + 4 * len(names), 3.4), squeeze=False)
    labels = {"taylor": "Taylor kernel (the paper's)", "chebyshev": "Chebyshev kernel"}
    for axes, name in zip(panels[0], names, strict=True):
        for index, (kernel, label) in enumerate(labels.items()):
            made = [expand(name, M, V, kernel=kernel) for M in sizes]
            errors = [e.error_bound().magnitude for e in made]
            axes.semilogy(
                [e.degree for e in made], errors, marker=_MARKERS[index], color=_COLOURS[index], label=label
            )
        axes.set(xlabel="degree", title=f"{name} on [−{V:g}, {V:g}]")
    panels[0, 0].set(ylabel="proved error")
    panels[0, 0].legend()
    figure.suptitle("The same transform, with two series for its kernel")
    return figure
