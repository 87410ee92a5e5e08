"""How far each real controller moves when its weights are rounded to float16, on its widest box.

python -m benchmarks.rounded_weights
"""

import numpy as np

import amite_core as amite
from amite_core import text

from .cases import load_cases


def rounded(net: amite.Network) -> amite.Network:
    weights, biases = (
        [getattr(layer, name).astype(np.float16) for layer in net.layers] for name in ("matrix", "bias")
    )
    return amite.Network(weights, biases, [layer.activation for layer in net.layers])


def main() -> None:
    rows = []
    for case in load_cases():
        if case.name.endswith("_wide"):
            bound = amite.bound_difference(case.net, rounded(case.net), case.lower, case.upper)
            ratio = ((bound.upper - bound.lower) / (bound.attained_upper - bound.attained_lower)).max()
            rows.append((case.name, bound.converged, f"{ratio:.3f}", bound.boxes, f"{bound.seconds:.2g}"))
    print(text.table(("case", "converged", "proved / attained", "boxes", "seconds"), rows))


if __name__ == "__main__":
    main()
