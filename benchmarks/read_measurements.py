"""Time and memory of load_measurements, beside pandas reading the same file with its format given.

python benchmarks/read_measurements.py
"""

import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from amite_core import load_measurements
from amite_core.text import table

CSV = {"sep": ",", "decimal": ".", "encoding": "utf-8"}
EUROPEAN = {"sep": ";", "decimal": ",", "encoding": "utf-16"}
CASES = [
    ("CSV", 10**5, CSV),
    ("CSV", 10**6, CSV),
    ("UTF-16, decimal commas", 10**6, EUROPEAN),
    ("xlsx", 3 * 10**4, None),
]


def seconds(read):
    start = time.process_time()
    read()
    return time.process_time() - start


def peak_megabytes(read):
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(folder, name, rows, options):
    values = np.random.default_rng(0).normal(size=(rows, 4))
    frame = pd.DataFrame(values, columns=["x1", "x2", "x3", "y"])
    frame.insert(0, "timestamp", pd.date_range("2024-01-01", periods=rows, freq="s"))
    path = Path(folder) / ("log.csv" if options else "log.xlsx")
    if options:
        frame.to_csv(path, index=False, **options)
        baseline = partial(pd.read_csv, path, **options)
    else:
        frame.to_excel(path, index=False)
        baseline = partial(pd.read_excel, path)
    ours = partial(load_measurements, path, 3, 1)
    taken = seconds(ours)
    return (
        name,
        f"{rows:,}",
        f"{taken:.2f}",
        f"{taken / seconds(baseline):.1f}",
        f"{peak_megabytes(ours):.0f}",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        results = [measure(folder, *case) for case in CASES]
    print(table(["file", "rows", "CPU seconds", "time / pandas", "peak MB allocated"], results))
