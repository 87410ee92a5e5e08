"""The explorer's redraw at M = 25 as V is dragged, against drawing the same picture with nothing to compute.

python -m benchmarks.explorer_speed
"""

import time

import numpy as np

from amite_core import text
from amite_core.expansions.activations import BUILT_IN
from amite_core.expansions.kernels import KERNELS
from amite_core.studies.explorer import Explorer


def drag(explorer: Explorer, values: np.ndarray) -> np.ndarray:
    seconds = []
    for V in values.tolist():
        start = time.perf_counter()
        explorer.V.value = V
        seconds.append(time.perf_counter() - start)
    return np.array(seconds)


if __name__ == "__main__":
    rows = []
    cases = [(name, kernel, "Chebyshev") for name in BUILT_IN for kernel in KERNELS]
    for name, kernel, method in [*cases, ("tanh", "taylor", "minimax")]:
        explorer, values = Explorer(name, kernel=kernel), np.arange(1.0, 30, 3) + (method == "minimax") / 2
        explorer.method.value = method
        fresh, cached = drag(explorer, values), drag(explorer, values)
        rows.append(
            (
                name,
                kernel,
                method,
                *(f"{each:.3f}" for each in (np.median(fresh), fresh.max(), np.median(cached))),
            )
        )
    print(
        text.table(
            ("activation", "kernel", "against", "median s", "worst s", "median s, expansion cached"), rows
        )
    )
