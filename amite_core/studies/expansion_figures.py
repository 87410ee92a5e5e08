"""The figures of the expansions study that show more than one expansion."""

from typing import Any

import numpy as np
import pandas as pd

from ..plotting import COLOURS, new_figure

_MARKERS = "osD^vPX"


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
                np.minimum(chosen[column], 10), heights, _MARKERS[index], color=COLOURS[index], label=method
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
