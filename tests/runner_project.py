"""A throwaway project with one tiny study, and ways to run ``amite`` in it as a user would."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import nbformat

ROOT = Path(__file__).resolve().parents[1]
AMITE = [sys.executable, "-m", "amite_core"]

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
BODY = """import json, os, random, sys, time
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
seen = {"python": sys.executable, "threads": os.environ.get("OMP_NUM_THREADS"), "widths": widths}
(folder / "metrics.json").write_text(json.dumps({"headline": {"total": scale * count}, **seen}))"""


def make_project(folder):
    (folder / "conf" / "study").mkdir(parents=True)
    (folder / "conf" / "study" / "toy.yaml").write_text(STUDY)
    (folder / "notebooks").mkdir()
    cells = [nbformat.v4.new_code_cell(PARAMETERS, metadata={"tags": ["parameters"]})]
    notebook = nbformat.v4.new_notebook(cells=[*cells, nbformat.v4.new_code_cell(BODY)])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(notebook, folder / "notebooks" / "toy.ipynb")
    return folder


def amite(folder, *words, **environment):
    return subprocess.run(
        [*AMITE, *words], cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )


def start(folder, *words):
    """Start ``amite`` in a process group of its own, as a shell does."""
    return subprocess.Popen(
        [*AMITE, *words], cwd=folder, stderr=subprocess.PIPE, text=True, start_new_session=True
    )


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
    return json.loads(path.read_text())
