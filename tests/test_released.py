"""What ``amite init`` copied out at the first release still runs. The stored copy is never edited."""

import runpy
import shutil
import sys

import pytest
from runner_project import ROOT, SMALLER, read_json, run_cells

from amite_core.cli import main

STUDIES = ["expansions", "equivalence", "range_deep", "range_wide"]


@pytest.fixture
def copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests" / "stored" / "released", tmp_path / "copy"))
    return tmp_path / "copy"


@pytest.mark.parametrize("study", STUDIES)
def test_a_released_study_runs(copy, no_kernel, no_figure_files, study):
    assert main(["run", f"study={study}", "size=quick", *SMALLER[study]]) == 0
    assert no_kernel[0].parent == copy / "notebooks"
    metrics = read_json(copy / "results" / study / "metrics.json")
    assert metrics["headline"].keys() >= {
        "expansions": {"proved_error", "formula_mismatch"},
        "equivalence": {"paper_accuracy", "residual_accuracy"},
    }.get(study, {"amite_overestimation_widest_box", "auto_overestimation_widest_box"})
    assert metrics.get("bounds_missing_a_sample", 0) == 0


def test_the_released_notebooks_outside_the_studies_run(copy):
    names = run_cells(
        copy / "notebooks" / "bound_your_network.ipynb", {"network_file": "examples/controller.onnx"}
    )
    assert (
        names["bound"].lower[0] <= names["sampled"].min() <= names["sampled"].max() <= names["bound"].upper[0]
    )
    assert run_cells(copy / "notebooks" / "explorer.ipynb", {})["explorer"].M.value == 25


def test_the_released_examples_run(copy, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["measurements.py", "again.csv"])
    runpy.run_path("examples/measurements.py", run_name="__main__")
    assert (copy / "again.csv").read_text() == (copy / "examples" / "measurements.csv").read_text()
    assert main(["compare", "examples/controller.onnx", "again.csv", "--tolerance", "0.1"]) == 0
    # Training is torch's work; this script takes only a name from the package.
    assert callable(runpy.run_path("examples/train_controller.py")["atomic_path"])
