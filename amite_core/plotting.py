"""The look shared by all figures."""

import io
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
STYLE: Any = {
    "figure.constrained_layout.use": True,
    "figure.dpi": 100,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "legend.fontsize": 9,
    "axes.prop_cycle": f"cycler('color', {COLOURS})",
}


class SelfDisplayingFigure(Figure):
    """Shows itself in Jupyter exactly once, with no pyplot state behind it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", pil_kwargs={"compress_level": 1})
        return buffer.getvalue()


def new_figure(
    rows: int = 1, columns: int = 1, *, figsize: tuple[float, float], **grid: Any
) -> tuple[Any, Any]:
    """Laid out automatically, unless ``gridspec_kw`` fixes the margins."""
    with mpl.rc_context(STYLE | {"figure.constrained_layout.use": "gridspec_kw" not in grid}):
        figure = SelfDisplayingFigure(figsize=figsize)
        return figure, figure.subplots(rows, columns, **grid)
