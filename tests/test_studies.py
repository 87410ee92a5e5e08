"""The real studies at a small size, and what dvc.yaml and the notebooks claim about them."""

import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
import yaml
from import_graph import MODULES, imported, reached
from runner_project import ROOT, SMALLER, read_json

import amite_core as amite
from amite_core.cli import main
from amite_core.studies.report import RESULTS_FORMAT, Report, read_runs
from amite_core.studies.runner.project import notebook_defaults
from amite_core.studies.runner.request import Request

STUDIES = sorted(path.stem for path in (ROOT / "conf" / "study").glob("*.yaml"))
PIPELINE = yaml.safe_load((ROOT / "dvc.yaml").read_text())
STAGES = PIPELINE["stages"]


def point(study):
    return Request([f"study={study}"], sweep=False).points[0]


def without_timings(folder):
    rows = read_runs(folder / "runs.csv")
    return rows.drop(columns=[name for name in rows if "seconds" in name])


@pytest.mark.parametrize("study", STUDIES)
def test_a_small_study_matches_its_stage_and_its_shards(study, tmp_path, monkeypatch, no_kernel, request):
    monkeypatch.chdir(tmp_path)
    words = ["run", f"study={study}", "size=quick", *SMALLER[study]]

    assert main(words) == 0

    folder = tmp_path / "results" / study
    metrics = read_json(folder / "metrics.json")
    assert metrics["format"] == RESULTS_FORMAT
    assert metrics["headline"]
    assert {path.stem: read_json(path)["value"] for path in (folder / "top").iterdir()} == metrics["headline"]
    assert len(read_runs(folder / "runs.csv")) > 0
    plots = [path for path in PIPELINE["plots"] if path.startswith(f"results/{study}/")]
    assert plots and all(Path(path).is_file() for path in plots), "update the plots in dvc.yaml"

    if study in ("equivalence", "range_deep"):  # One study for each notebook that can be split.
        request.getfixturevalue("no_figure_files")
        assert main([*words, "shards=2", "output=split", "hydra/launcher=basic"]) == 0
        merged = without_timings(tmp_path / "split")
        pd.testing.assert_frame_equal(merged, without_timings(folder), check_exact=True)


@pytest.mark.parametrize("study", STUDIES)
def test_a_stage_depends_on_its_notebook_and_every_folder_that_it_imports(study):
    notebook = point(study).notebook
    code = "\n".join(cell.source for cell in nbformat.read(notebook, 4).cells if cell.cell_type == "code")
    public = {getattr(amite, name).__module__ for name in re.findall(r"\bamite\.(\w+)", code)}
    modules = reached(public | imported(code) - {"amite_core"})
    folders = {"/".join(name.split(".")[:2]) for name in modules if MODULES[name].parent.name != "amite_core"}
    listed = set(STAGES[study]["deps"])
    assert folders | {f"notebooks/{notebook.name}", f"conf/study/{study}.yaml"} <= listed
    assert [path for path in listed - {"tables"} if not (ROOT / path).exists()] == []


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


def test_dvc_leaves_every_result_in_git_until_its_replacement_is_ready():
    assert STAGES.keys() == {"tables", *STUDIES}
    for study in STUDIES:
        assert STAGES[study]["outs"] == [{f"results/{study}": {"persist": True, "cache": False}}]


def test_dvc_shows_every_headline_number_within_a_terminal(tmp_path):
    def dvc(*words):
        command = [sys.executable, "-m", "dvc", *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout

    (tmp_path / ".dvc").mkdir()
    (tmp_path / ".dvc" / "config").write_text((ROOT / ".dvc" / "config").read_text() + "    no_scm = true\n")
    (tmp_path / "dvc.yaml").write_text((ROOT / "dvc.yaml").read_text())
    count = 0
    for study in STUDIES:
        metrics = read_json(ROOT / "results" / study / "metrics.json")
        Report(tmp_path / "results" / study).metrics(metrics)
        count += len(metrics["headline"])
    lines = dvc("metrics", "show").strip().splitlines()
    assert len(lines) == 1 + count
    assert max(map(len, lines)) <= 80
