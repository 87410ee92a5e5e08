"""A throwaway project with one tiny study, and ways to run ``amite`` in it as a user would."""

import ast
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
AMITE = [sys.executable, "-m", "amite_core"]
# Overrides that take the real studies below size=quick.
SMALLER = {
    "expansions": ["compared_activations=[tanh]", "points=21"],
    "equivalence": ["inputs=[2]", "hidden=[5]"],
    "range_deep": ["hidden=[5]", "widths=[0.1,0.5]"],
    "range_wide": ["hidden=[30]", "draws=1"],
}

STUDY = """# @package _global_
notebook: toy
seed: 3
scale: 1.0
count: 7
widths: [1, 2]
label: plain
quick:
  count: 2
  widths: [1]
"""
PARAMETERS = """seed = 3
scale = 1.0
count = 7
widths = [1, 2]
label = "plain"
output_dir = "outputs/toy"
device = "cpu"
shard = 0
shards = 1
runs_from = None"""
# It logs each start, and fails or waits on request after writing half of its files.
BODY = """import json, os, random, sys, time, warnings
from pathlib import Path
from tqdm.auto import tqdm
from amite_core.errors import InputError

folder = Path(output_dir)
rows = [f"{run},{random.Random(seed + run).random() * scale!r}" for run in tqdm(range(shard, count, shards), "toy runs")]
(folder / "runs.csv").write_text(Path(runs_from).read_text() if runs_from else "\\n".join(["run,value", *rows, ""]))
with open("started.log", "a") as log:
    print(json.dumps({"scale": scale, "shard": shard, "merge": bool(runs_from), "pid": os.getpid()}), file=log)
while Path(f"hold-{scale}").exists():
    time.sleep(0.05)
if scale < 0:
    raise InputError("scale must be above zero")
if label == "crash" or Path(f"crash-{shard}").exists():
    1 / 0
if label == "die":
    os._exit(1)
if label == "untidy":
    import ipywidgets
    warnings.warn("a warning to keep")
    print("wrote", folder / "runs.csv", "from", Path.cwd())
    display(ipywidgets.IntSlider())
seen = {"bench": os.environ.get("BENCH"), "python": sys.executable, "threads": os.environ.get("OMP_NUM_THREADS"), "widths": widths}
(folder / "metrics.json").write_text(json.dumps({"headline": {"total": scale * count}, **seen}))"""


def make_project(folder):
    (folder / "conf" / "study").mkdir(parents=True)
    (folder / "conf" / "study" / "toy.yaml").write_text(STUDY)
    (folder / "notebooks").mkdir()
    empty = {"cell_type": "code", "execution_count": None, "outputs": []}
    cells = [
        empty | {"id": "a", "source": PARAMETERS, "metadata": {"tags": ["parameters"]}},
        empty | {"id": "b", "source": BODY, "metadata": {}},
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}
    (folder / "notebooks" / "toy.ipynb").write_text(json.dumps(notebook))
    return folder


def run_cells(notebook, parameters):
    """Execute a notebook in this process, and return its names. A cell's last value is shown as HTML."""
    import matplotlib as mpl

    names = {"__name__": "__main__"}
    with mpl.rc_context():
        for cell in read_json(notebook)["cells"]:
            code = ast.parse("".join(cell["source"]) if cell["cell_type"] == "code" else "")
            last = code.body.pop().value if code.body and isinstance(code.body[-1], ast.Expr) else None
            exec(compile(code, notebook.name, "exec"), names)
            if last:
                value = eval(compile(ast.Expression(last), notebook.name, "eval"), names)
                getattr(value, "_repr_html_", value.__repr__)()
            if "parameters" in cell["metadata"].get("tags", ()):
                names |= parameters
    return names


def amite(folder, *words, **environment):
    return subprocess.run(
        [*AMITE, *words], cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )


@contextmanager
def start(folder, *words):
    """Start ``amite`` in a process group of its own, as a shell does. A failed test does not wait for it."""
    with subprocess.Popen(
        [*AMITE, *words], cwd=folder, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def starts(folder):
    log = folder / "started.log"
    return [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the run never got that far"
        time.sleep(0.05)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def read_json(path):
    return json.loads(path.read_text("utf-8"))
