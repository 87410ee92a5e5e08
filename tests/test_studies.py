"""The real studies at ``size=quick``, and what dvc.yaml and the notebooks claim about them."""

import importlib.util
from pathlib import Path

import nbformat
import pandas as pd
import pytest
import yaml
from runner_project import ROOT, amite, read_json

from amite_core.studies.report import RESULTS_FORMAT, read_runs
from amite_core.studies.runner.config import Request
from amite_core.studies.runner.project import notebook_defaults

STUDIES = sorted(path.stem for path in (ROOT / "conf" / "study").glob("*.yaml"))
STAGES = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"]
# Python loads this in the runner and in its kernel alike. It logs every file of the project that they open.
TRACER = """import sys
log = open({log!r}, "a", buffering=1)
def trace(event, arguments):
    if event == "open" and str(arguments[0]).startswith({root!r}):
        print(arguments[0], file=log)
sys.addaudithook(trace)
"""


def point(study):
    return Request([f"study={study}"], sweep=False).points[0]


def paths(entries):
    return {entry if isinstance(entry, str) else next(iter(entry)) for entry in entries}


def files_used(log):
    used = set()
    for line in log.read_text().splitlines():
        # Only an import touches the bytecode. The fingerprint reads every source file, but uses none.
        if line.endswith(".pyc"):
            used.add(importlib.util.source_from_cache(line))
        elif not line.endswith(".py"):
            used.add(line)
    names = {Path(path).relative_to(ROOT) for path in used if Path(path).is_file()}
    return {name for name in names if name.parts[0] in ("amite_core", "conf", "notebooks", "examples")}


def check_dependencies(study, used):
    listed = {Path(path) for path in STAGES[study]["deps"]} - {Path("constraints.txt"), Path("tables")}
    missing = sorted(str(name) for name in used if not any(map(name.is_relative_to, listed)))
    unused = sorted(str(path) for path in listed if not any(name.is_relative_to(path) for name in used))
    assert (missing, unused) == ([], []), f"deps of {study} in dvc.yaml: add {missing}, remove {unused}"


def without_timings(folder):
    rows = read_runs(folder / "runs.csv")
    return rows.drop(columns=[name for name in rows if "seconds" in name])


# One test for each study, so that parallel test workers do not each repeat the quick run.
@pytest.mark.parametrize("study", STUDIES)
def test_a_quick_study_matches_its_stage_and_its_shards(study, tmp_path):
    log, tables = tmp_path / "opened.log", tmp_path / "tables"
    (tmp_path / "sitecustomize.py").write_text(TRACER.format(log=str(log), root=str(ROOT)))
    words = ["run", f"study={study}", "size=quick"]

    done = amite(tmp_path, *words, AMITE_TABLES=str(tables), PYTHONPATH=str(tmp_path))

    assert done.returncode == 0, done.stderr
    folder, stage = tmp_path / "results" / study, STAGES[study]
    metrics = read_json(folder / "metrics.json")
    assert metrics["format"] == RESULTS_FORMAT
    assert metrics["headline"]
    assert len(read_runs(folder / "runs.csv")) > 0
    written = {path.relative_to(tmp_path).as_posix() for path in folder.iterdir()}
    assert written == paths([*stage["outs"], *stage["metrics"], *stage["plots"]]), "update dvc.yaml"
    check_dependencies(study, files_used(log))
    assert tables.exists() == ("tables" in stage["deps"])

    if study in ("equivalence", "range_deep"):  # One study for each notebook that can be split.
        words += ["shards=2", "output=split", "hydra/launcher=basic"]
        split = amite(tmp_path, *words, AMITE_TABLES=str(tables))
        assert split.returncode == 0, split.stderr
        merged = without_timings(tmp_path / "split")
        pd.testing.assert_frame_equal(merged, without_timings(folder), check_exact=True)


@pytest.mark.parametrize("study", [study for study in STUDIES if study != "range_wide"])
def test_a_notebooks_defaults_are_its_full_size_config(study):
    full = point(study)
    defaults = notebook_defaults(full.notebook)
    assert defaults.pop("output_dir") == f"outputs/{study}"
    for key, value in {"device": "cpu", "shard": 0, "shards": 1, "runs_from": None}.items():
        assert defaults.pop(key, value) == value
    assert defaults == full.parameters


def test_notebooks_are_stored_without_outputs_and_with_a_kernel():
    notebooks = {path.name: nbformat.read(path, 4) for path in (ROOT / "notebooks").glob("*.ipynb")}
    assert notebooks
    for name, notebook in notebooks.items():
        assert notebook.metadata.kernelspec.name == "python3", name
        assert not any(cell.get("outputs") for cell in notebook.cells), name


def test_dvc_keeps_every_result_until_its_replacement_is_ready():
    assert STAGES.keys() == {"tables", *STUDIES}
    for study in STUDIES:
        for entry in (*STAGES[study]["outs"], *STAGES[study]["metrics"], *STAGES[study]["plots"]):
            ((path, flags),) = entry.items()
            assert flags["persist"], path
            assert flags.get("cache", True) == path.endswith(".ipynb"), path
