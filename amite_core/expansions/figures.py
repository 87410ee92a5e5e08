"""An expansion, drawn."""

import base64
import html
from typing import Any

import numpy as np

from .. import text
from ..plotting import COLOURS, new_figure
from .approximation import Approximation
from .cautions import caution
from .export import latex_terms

# Just past V the polynomial leaves the activation; this much of that is shown.
_MARGIN = 1.06
_PARTS = {"taylor": "oscillating part", "chebyshev": "first omitted terms"}


def three_panels(e: Approximation, points: int = 601) -> Any:
    """The polynomial; its measured and predicted errors; and how well the predictions hold."""
    v = e.center + e.V * np.linspace(-_MARGIN, _MARGIN, points)
    values, bound = e.activation(v), e.error_bound()
    measured, exact, oscillating = values - e(v), e.exact_error(v), e.approximate_error(v)
    figure, (top, middle, bottom) = new_figure(3, figsize=(7.5, 8), sharex=True)
    top.plot(v, values, color="0.75", linewidth=4, label=r"activation $\varphi$")
    top.plot(v, e(v), label="AMITE polynomial")
    top.set(ylabel="value", ylim=_padded(values.min(), values.max(), 0.25))
    top.set_title(_title(e), parse_math=False)
    middle.axhspan(bound.lower, bound.upper, color=COLOURS[2], alpha=0.12, lw=0, label="proved on the domain")
    middle.plot(v, measured, color="0.75", linewidth=4, label="measured, $E$")
    middle.plot(v, exact, label="exact, $H$")
    middle.plot(v, oscillating, "--", label=f"{_PARTS[e.kernel]}, $I$")
    middle.set(ylabel=r"$\varphi$ − polynomial", ylim=_padded(bound.lower - 1e-15, bound.upper + 1e-15, 0.35))
    for prediction, name in ((exact, "H"), (oscillating, "I")):
        bottom.semilogy(
            v,
            np.maximum(np.abs(measured - prediction), 1e-18),
            zorder=3 - (name == "I"),
            label=f"$|E - {name}|$",
        )
    bottom.set(xlabel="$v$ (dotted lines end the domain)", ylabel="error of the prediction")
    for axes in (top, middle, bottom):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
        for end in (e.center - e.V, e.center + e.V):
            axes.axvline(end, color="0.4", linestyle=":", linewidth=1)
    return figure


def summary_html(e: Approximation) -> str:
    v = e.center + e.V * np.linspace(-1, 1, 601)
    figure, (left, right) = new_figure(1, 2, figsize=(6.4, 2))
    left.plot(v, e.activation(v), color="0.75", linewidth=4)
    left.plot(v, e(v))
    left.set(title="activation and polynomial", xlabel="v")
    right.plot(v, e.activation(v) - e(v))
    right.set(title="error", xlabel="v")
    terms = latex_terms(e, 4)
    shown = terms if len(terms) <= 5 else [*terms[:3], r"+ \cdots", terms[-1]]
    advice = caution(e)
    warning = f"<p><small>Before copying: {html.escape(advice)}.</small></p>" if advice else ""
    picture = base64.b64encode(figure._repr_png_()).decode()
    return (
        f'<p><b class="mathjax_ignore tex2jax_ignore">{html.escape(_title(e))}</b></p><p>${" ".join(shown)}$</p>'
        f"<p>{proved_error(e)}</p>{warning}"
        f'<img alt="the polynomial and its error" src="data:image/png;base64,{picture}">'
    )


def proved_error(e: Approximation) -> str:
    bound = e.error_bound()
    return f"Proved: {text.rounded_down(bound.lower, 3)} ≤ activation − polynomial ≤ {text.rounded_up(bound.upper, 3)}"


def _title(e: Approximation) -> str:
    return f"{e.title} (degree {e.degree})"


def _padded(low: float, high: float, share: float) -> tuple[float, float]:
    padding = share * (high - low) or 1.0
    return low - padding, high + padding
