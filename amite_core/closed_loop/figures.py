"""The reachable tube, with simulated trajectories and the required sets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection

from .. import checks
from ..checks import Floats
from ..networks.evaluation import in_floats
from ..plotting import COLOURS, new_figure
from .requirement import Requirement
from .simulation import Simulation
from .system import System

_BLUE, _RED, _GREEN, _PURPLE = COLOURS[:4]
_TUBE = {"facecolor": "#BFDCEC", "edgecolor": "none", "label": "proved tube"}
_SAMPLED = {"facecolor": "none", "edgecolor": _BLUE, "linewidth": 0.8, "label": "proved at samples"}
_SETS: dict[str, Any] = {
    "inside": {"facecolor": (_GREEN, 0.12), "edgecolor": _GREEN, "linewidth": 2, "label": "must be inside"},
    "outside": {"facecolor": "none", "edgecolor": _RED, "hatch": "//", "label": "must avoid (projected)"},
}
_PATHS = (
    {"color": "black", "linewidth": 0.4, "alpha": 0.5, "label": "simulated"},
    {"color": _PURPLE, "linewidth": 2, "label": "trajectory that fails"},
)


@dataclass(frozen=True)
class Drawing:
    system: System
    simulations: Sequence[Simulation]
    verdict: str
    lower: Floats
    upper: Floats
    tube_lower: Floats
    tube_upper: Floats


def against_time(drawing: Drawing, states: Sequence[str]) -> Any:
    system = drawing.system
    formulas = [] if states else [each for each in system.requirements if each.kind == "always"]
    states = states or system.states
    count = len(states) + len(formulas)
    columns = min(count, 2 if count <= 4 else 3)
    rows = math.ceil(count / columns)
    figure, grid = new_figure(
        rows, columns, figsize=(max(6.4, 4.2 * columns), 0.9 + 2.4 * rows), squeeze=False
    )
    for axes, name in zip(grid.flat, states, strict=False):
        _draw(axes, drawing, None, name)
    for axes, requirement in zip(grid.flat[len(states) :], formulas, strict=False):
        _draw_margin(axes, drawing, requirement)
    for axes in grid.flat[count:]:
        axes.remove()
    return _finished(figure, drawing)


def in_plane(drawing: Drawing, across: str, up: str) -> Any:
    figure, axes = new_figure(figsize=(6.4, 5.2))
    _draw(axes, drawing, across, up)
    return _finished(figure, drawing)


class _Axis:
    """A state, or for None the time. Unbounded things reach just past what is shown."""

    def __init__(self, drawing: Drawing, name: str | None) -> None:
        system = drawing.system
        self.name, self._period = name, system.period
        if name is None:
            times = float(system.period) * np.arange(system.steps + 1)
            self.tube, self.sampled = (times[:-1], times[1:]), (times, times)
            self.paths = [
                float(system.period) * np.array(each.times)[:, None] for each in drawing.simulations
            ]
        else:
            index = system.states.index(checks.choice("state", name, system.states))
            self.tube = drawing.tube_lower[:, index], drawing.tube_upper[:, index]
            self.sampled = drawing.lower[:, index], drawing.upper[:, index]
            self.paths = [np.array(each.paths)[:, :, index] for each in drawing.simulations]
        required = [end for each in system.requirements for end in self.ends(each)]
        values = np.concatenate([*map(np.ravel, self.paths), required])
        low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
        # An enclosure that blows up must not squash the rest.
        near = np.concatenate(self.tube)
        near = np.append(near[(low - (high - low) <= near) & (near <= high + (high - low))], [low, high])
        margin = 0.04 * np.ptp(near) or 1.0
        self.limits = near.min() - margin, near.max() + margin

    def ends(self, requirement: Requirement) -> tuple[float, float]:
        ends: Sequence[Fraction | None] = (requirement.start * self._period, requirement.end * self._period)
        if self.name is not None:
            ends = requirement.box.get(self.name, (None, None))
        return -math.inf if ends[0] is None else float(ends[0]), math.inf if ends[1] is None else float(
            ends[1]
        )

    def shown(self, values: Any) -> Floats:
        low, high = self.limits
        return np.clip(np.atleast_1d(values), 2 * low - high, 2 * high - low)


def _draw(axes: Any, drawing: Drawing, across: str | None, up: str) -> None:
    x, y = _Axis(drawing, across), _Axis(drawing, up)

    def rectangles(xs: Any, ys: Any, style: dict[str, Any]) -> None:
        (left, right), (bottom, top) = map(x.shown, xs), map(y.shown, ys)
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
        axes.add_collection(PolyCollection(list(corners.transpose(2, 0, 1)), **style))

    for ranges, style in (("tube", _TUBE), ("sampled", _SAMPLED)):
        xs, ys = np.array(getattr(x, ranges)), np.array(getattr(y, ranges))
        bounded = np.isfinite(xs + ys).all(axis=0)
        if ranges == "tube" or drawing.system.steps <= 100:
            rectangles(xs[:, bounded], ys[:, bounded], style)
    for each in drawing.system.requirements:
        if up in each.box or across in each.box:
            rectangles(x.ends(each), y.ends(each), _SETS[each.kind])
    for xs, ys, style in zip(x.paths, y.paths, _PATHS, strict=False):
        axes.plot(xs, ys, **style)
    axes.set(xlim=x.limits, ylim=y.limits, xlabel=across or "time", ylabel=up)


def _draw_margin(axes: Any, drawing: Drawing, requirement: Requirement) -> None:
    time = _Axis(drawing, None)
    for times, simulation, style in zip(time.paths, drawing.simulations, _PATHS, strict=False):
        with np.errstate(all="ignore"):
            margins = [
                requirement.least(in_floats(requirement.forward.graph, each)) for each in simulation.paths
            ]
        axes.plot(times, margins, **style)
    axes.plot(time.ends(requirement), [0, 0], color=_GREEN, linewidth=2, marker="|", label="must be above")
    axes.set(xlim=time.limits, xlabel="time", ylabel="margin")
    axes.set_title(requirement.text[:44] + "…" * (len(requirement.text) > 44), fontsize=9)


def _finished(figure: Any, drawing: Drawing) -> Any:
    handles = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(f"Verdict: {drawing.verdict}")
    return figure
