"""One table and one plot over all the points of a sweep."""

import json
import math
import os
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ... import text
from ...files import write_text
from ..report import Report
from .launch import Outcome

MAX_LEGEND = 12


def summarise(folder: Path, points: list[Outcome], swept: list[str]) -> str:
    """Write summary.csv, .png and .pdf, and return the table as text."""
    keys = pd.DataFrame([point.overrides for point in points], range(len(points)), swept)
    headlines = pd.DataFrame([{} if point.error else _headline(point) for point in points], keys.index)
    numbers = headlines.apply(pd.to_numeric, errors="coerce").dropna(axis=1, how="all").astype(float)
    status = pd.Series(["failed" if point.error else "done" for point in points], name="status")
    names = pd.Series([os.path.relpath(point.folder, folder) for point in points], name="folder")
    rows = pd.concat([keys.map(_inert), status, numbers, names.map(_inert)], axis=1)
    write_text(folder / "summary.csv", rows.to_csv(index=False, lineterminator="\n"))
    with mpl.rc_context({"text.parse_math": False}):
        Report(folder).figure("summary", _figure(keys if swept else names.to_frame(), numbers))
    cells = numbers.map(lambda value: "" if math.isnan(value) else f"{value:.4g}")
    printed = pd.concat([keys, status, cells], axis=1)
    return text.table(list(printed.columns), printed.to_numpy().tolist())


def _headline(point: Outcome) -> dict[str, object]:
    path = Path(point.folder, "metrics.json")
    return json.loads(path.read_text(encoding="utf-8")).get("headline", {}) if path.exists() else {}


def _inert(value: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = value.startswith(("=", "+", "-", "@")) and pd.isna(pd.to_numeric(value, errors="coerce"))
    return f"'{value}" if is_formula else value


def _figure(keys: pd.DataFrame, numbers: pd.DataFrame) -> Figure:
    """A panel per number, against the numeric key with most values, with a line per value of the others."""
    numeric = [key for key in keys if pd.to_numeric(keys[key], errors="coerce").notna().all()]
    across = max(numeric or list(keys), key=lambda key: keys[key].nunique())
    x = pd.to_numeric(keys[across]) if numeric else keys[across]
    others = [key for key in keys if key != across]
    lines = keys.apply(lambda row: ", ".join(f"{key}={row[key]}" for key in others), axis=1)
    panels = max(1, len(numbers.columns))
    columns = 2 if panels == 4 else min(3, panels)
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(max(5.0, 3.8 * columns), 2.9 * rows + 0.5))
    if numbers.empty:
        figure.text(0.5, 0.5, "No point gave a headline number.", ha="center")
    for index, name in enumerate(numbers, 1):
        axes = figure.add_subplot(rows, columns, index, xlabel=across, title=name)
        _panel(axes, x, numbers[name], lines, joined=bool(numeric))
    if others and figure.axes and lines.nunique() <= MAX_LEGEND:
        figure.legend(handles=figure.axes[0].lines, loc="outside lower center", ncols=columns + 1)
    return figure


def _panel(axes: Axes, x: pd.Series, y: pd.Series, lines: pd.Series, joined: bool) -> None:
    for label in lines.unique():
        part = x[lines == label].sort_values() if joined else x[lines == label]
        axes.plot(part, y[part.index], "o-" if joined else "o", label=label)
    finite = y[np.isfinite(y)]
    if len(finite) and finite.max() > 100 * finite.min() > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
    if infinite := int(np.isinf(y).sum()):
        axes.set_title(f"{axes.get_title()} ({infinite} infinite, not drawn)")
