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
    ("CSV", 10**6, "csv", CSV),
    ("UTF-16, decimal commas", 10**5, "csv", EUROPEAN),
    ("gzip CSV", 10**5, "csv.gz", CSV),
    ("xlsx", 3 * 10**4, "xlsx", {}),
    ("Parquet", 10**6, "parquet", {}),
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


def measure(folder, name, rows, suffix, options):
    values = np.random.default_rng(0).normal(size=(rows, 4))
    frame = pd.DataFrame(values, columns=["x1", "x2", "x3", "y"])
    frame.insert(0, "timestamp", pd.date_range("2024-01-01", periods=rows, freq="s"))
    path = Path(folder) / f"log.{suffix}"
    kind = suffix.removesuffix(".gz").replace("xlsx", "excel")
    getattr(frame, f"to_{kind}")(path, index=False, **options)
    baseline = partial(getattr(pd, f"read_{kind}"), path, **options)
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
