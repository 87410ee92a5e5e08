"""The controls of the explorer notebook."""

import ipywidgets as widgets
import numpy as np

from ..errors import AmiteError
from ..expansions.activations import BUILT_IN
from ..expansions.alternatives import METHODS
from ..expansions.api import expand
from ..expansions.figures import proved_error
from ..expansions.kernels import KERNELS
from ..plotting import new_figure

_POINTS = 601


class Explorer(widgets.VBox):
    """One figure is kept and only its lines change, which is what makes dragging smooth."""

    def __init__(self, activation: str = "tanh", M: int = 25, V: float = 8.0, kernel: str = "taylor") -> None:
        names = list(dict.fromkeys([*BUILT_IN, activation]))
        self.activation = widgets.Dropdown(options=names, value=activation, description="activation")
        self.kernel = widgets.Dropdown(options=list(KERNELS), value=kernel, description="kernel")
        self.method = widgets.Dropdown(options=["none", *METHODS], value="Chebyshev", description="against")
        self.M = widgets.IntSlider(M, min=0, max=max(60, M), description="M")
        self.V = widgets.FloatSlider(V, min=min(0.5, V), max=max(30, V), step=0.5, description="V")
        self.exact = widgets.Checkbox(False, description="exact error H (slower)")
        self.picture, self.caption = widgets.Image(format="png", width=900), widgets.Label()
        controls = [self.activation, self.kernel, self.method, self.M, self.V, self.exact]
        super().__init__([widgets.HBox(controls[:3]), widgets.HBox(controls[3:]), self.caption, self.picture])
        margins = {"left": 0.06, "right": 0.98, "bottom": 0.14, "top": 0.9, "wspace": 0.22}
        self._figure, self._panels = new_figure(1, 2, figsize=(9, 3.4), gridspec_kw=margins)
        values, errors = self._panels
        self._activation_line = values.plot([], color="0.75", linewidth=4, label="activation")[0]
        self._amite = [axes.plot([])[0] for axes in self._panels]
        self._other = [axes.plot([])[0] for axes in self._panels]
        self._exact_line = errors.plot([], "k:")[0]
        values.set(xlabel="v", title="activation and polynomials")
        errors.set(xlabel="v", title="activation − polynomial")
        for control in controls:
            control.observe(self.redraw, "value")
        self.redraw()

    def redraw(self, _change: object = None) -> None:
        e = expand(self.activation.value, self.M.value, self.V.value, kernel=self.kernel.value)
        v = np.linspace(-e.V, e.V, _POINTS)
        true, polynomial, other = e.activation(v), e(v), np.full_like(v, np.nan)
        caption = f"Degree {e.degree}. {proved_error(e)}."
        if self.method.value != "none":
            try:
                other = METHODS[self.method.value](e)(v)
                caption += f" Largest sampled error of {self.method.value}: {np.abs(true - other).max():.3g}."
            except AmiteError as error:
                caption += f" {error}."
        self._activation_line.set_data(v, true)
        for (value_line, error_line), curve in ((self._amite, polynomial), (self._other, other)):
            value_line.set_data(v, curve)
            error_line.set_data(v, true - curve)
        self._exact_line.set_data(*((v, e.exact_error(v)) if self.exact.value else ([], [])))
        self._amite[0].set_label(f"AMITE, {e.kernel.title()} kernel")
        # Labels that start with an underscore stay out of the legend.
        self._other[0].set_label(self.method.value if np.isfinite(other).any() else "_")
        values, errors = self._panels
        values.legend(loc="best", fontsize=9)
        errors.set_title("activation − polynomial" + (" (dotted: H)" if self.exact.value else ""))
        padding, reach = 0.2 * np.ptp(true), 1.3 * max(e.error_bound().magnitude, 1e-15)
        values.set(xlim=(-e.V, e.V), ylim=(true.min() - padding, true.max() + padding))
        errors.set(xlim=(-e.V, e.V), ylim=(-reach, reach))
        self.picture.value, self.caption.value = self._figure._repr_png_(), caption
