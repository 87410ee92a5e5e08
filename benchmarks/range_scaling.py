"""How a bound's time and memory grow with inputs, width and depth.

    python -m benchmarks.range_scaling

Networks are tanh with torch's default weights, on the box [−0.5, 0.5]ⁿ, with the default timeout.
"""

import tracemalloc

import amite_core as amite
from amite_core import text
from amite_core.studies.populations import seeded_network

SHAPES = [
    *((inputs, 25, 3) for inputs in (2, 3, 5, 8, 12, 20, 50, 784)),
    *((3, width, 3) for width in (100, 400, 1600)),
    *((3, 25, depth) for depth in (6, 12, 24)),
]


def measure(inputs: int, width: int, depth: int) -> tuple[object, ...]:
    net = seeded_network([inputs, *[width] * depth, 1], "tanh", 0)
    amite.bound_range(net, -0.5, 0.5, timeout=0.05)
    bound = amite.bound_range(net, -0.5, 0.5)
    tracemalloc.start()  # Tracing is slow, so memory gets a run of its own.
    amite.bound_range(net, -0.5, 0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    ratio = (bound.upper - bound.lower)[0] / (bound.attained_upper - bound.attained_lower)[0]
    return inputs, width, depth, f"{bound.seconds:.3f}", bound.boxes, f"{ratio:.3f}", f"{peak / 1e6:.0f}"


if __name__ == "__main__":
    header = ("inputs", "width", "hidden layers", "seconds", "boxes", "proved / attained", "peak MB")
    print(text.table(header, [measure(*shape) for shape in SHAPES]))
