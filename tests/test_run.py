"""Single runs of a toy study: what they write, what they refuse and what survives them."""

import base64
import io
import os
import signal
import sys
from importlib.util import find_spec

import nbformat
import numpy as np
import psutil
import pytest
import yaml
from PIL import Image
from runner_project import ROOT, amite, contents, make_project, read_json, start, starts, wait_until

from amite_core.cli import main
from amite_core.studies.runner import provenance
from amite_core.studies.runner.folder import ResultFolder
from amite_core.studies.runner.request import Request
from amite_core.studies.tidy import tidy


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(make_project(tmp_path / "my {project} é"))
    return tmp_path / "my {project} é"


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_a_run_writes_its_folder_and_records_how(project, tmp_path):
    impostor = tmp_path / "jupyter" / "kernels" / "python3"
    impostor.mkdir(parents=True)
    (impostor / "kernel.json").write_text('{"argv": ["false"], "display_name": "x", "language": "python"}')

    long_folder = tmp_path / ("t" * 95)
    long_folder.mkdir()
    words = ["study=toy", "seed=5", "widths=[4,5]", "label=untidy", "+hydra.job.env_set.BENCH=7"]

    done = amite(project, "run", *words, JUPYTER_PATH=str(tmp_path / "jupyter"), TMPDIR=str(long_folder))

    assert done.returncode == 0, done.stderr
    assert "toy runs: 100%" in done.stderr
    folder = project / "results" / "toy"
    assert names(folder) == {
        "toy.ipynb",
        "runs.csv",
        "metrics.json",
        "config.yaml",
        "provenance.json",
    }
    assert names(project) == {"conf", "notebooks", "results", "started.log"}
    seen = read_json(folder / "metrics.json")
    assert (seen["widths"], seen["python"], seen["bench"]) == ([4, 5], sys.executable, "7")
    config = yaml.safe_load((folder / "config.yaml").read_text())
    assert (config["study"], config["seed"], config["count"]) == ("toy", 5, 7)
    record = read_json(folder / "provenance.json")
    assert (record["seed"], record["hardware"]["cores"]) == (5, os.cpu_count())
    assert record["versions"]["numpy"] == np.__version__
    assert (record["commit"] is not None) == (ROOT / ".git").exists()
    assert str(tmp_path) not in (folder / "provenance.json").read_text()
    executed = nbformat.read(folder / "toy.ipynb", 4)
    nbformat.validate(executed)
    assert "seed = 5" in executed.cells[1].source
    shown = [output.get("text") for output in executed.cells[2].outputs]
    assert "wrote output_dir/runs.csv from .\n" in shown
    assert any(text.startswith("UserWarning: a warning to keep") for text in shown if text)
    for noise in (str(tmp_path), "/tmp", "draft-", "papermill", "iopub", "it/s", "jupyter.widget"):
        assert noise not in (folder / "toy.ipynb").read_text()


def test_a_kept_figure_is_smaller_and_looks_the_same(tmp_path):
    def pixels(encoded):
        return np.asarray(Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB"), dtype=float)

    before = base64.b64encode((ROOT / "results" / "range_deep" / "methods.png").read_bytes()).decode()
    output = nbformat.v4.new_output("display_data", {"image/png": before})
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(outputs=[output])])
    nbformat.write(notebook, tmp_path / "a.ipynb")
    tidy(tmp_path / "a.ipynb", {})
    after = nbformat.read(tmp_path / "a.ipynb", 4).cells[0].outputs[0].data["image/png"]
    assert len(after) < len(before) / 2
    assert np.abs(pixels(after) - pixels(before)).mean() < 0.5


@pytest.mark.parametrize(
    ("words", "count", "widths"),
    [([], 7, [1, 2]), (["size=quick"], 2, [1]), (["count=7", "size=quick"], 7, [1])],
)
def test_quick_values_replace_full_ones_unless_the_key_is_given(project, words, count, widths):
    (point,) = Request(["study=toy", *words], sweep=False).points
    assert (point.parameters["count"], point.parameters["widths"]) == (count, widths)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("study=tyo", "did you mean 'toy'"),
        ("study=toy scael=2", "did you mean 'scale'"),
        ("study=toy -m scale=1,2 cuont=2", "did you mean 'count'"),
        ("study=toy +extra=1", "unknown parameter of toy.ipynb 'extra'"),
        ("study=equivalence protocol=txet", "did you mean 'text'"),
        ("toy", "write KEY=VALUE"),
        ("study=toy scale=1,2", "add -m"),
        ("study=toy scale=nan", "scale takes numbers"),
        ("study=toy widths=[1,x]", "widths takes numbers"),
        ("study=toy size=small", "choose from full, quick"),
        ("study=toy device=gpu", "choose from cpu, cuda"),
        ("study=toy shards=0", "at least 1"),
        ("study=toy shards=5000", "fewer shards"),
        ("study=toy shard=1", "use shards=N"),
        ("study=toy ~seed", "give seed a value"),
        ("study=toy notebook=absent", "no notebooks/absent.ipynb"),
        ("study=toy label=${absent}", "'absent' not found"),
        ("study=toy hydra/launcher=slurm", "submitit_slurm"),
        ("study=toy output=.", "a folder inside it"),
        ("study=toy output=/", "a folder inside it"),
        ("study=toy output=conf", "a new folder"),
        ("-m study=toy output=results/toy", "may not write into the results"),
        ("-m study=toy hydra.sweep.dir=sweeps/../results", "may not write into the results"),
        ("-m study=toy output=a,b", "cannot be swept"),
        ("-m study=toy +hydra.sweeper.params.scael='1,2'", "did you mean 'scale'"),
        ("-m study=toy +hydra.sweeper.params.seed='range(5000)'", "more than 1000 points"),
        ("-m study=toy shards=2 hydra.sweep.subdir=x", "leave hydra.sweep.subdir unset"),
        ("study=toy hydra.job.env_copy=[NO_SUCH_NAME]", "'NO_SUCH_NAME', which is not in the environment"),
        ("-m study=toy seed=range(0)", "no points"),
        ("-m study=toy seed=range(1000000000)", "more than 1000 points"),
        pytest.param(
            "-m study=toy device=cpu,cuda",
            "needs CuPy",
            marks=pytest.mark.skipif(find_spec("cupy") is not None, reason="CuPy is installed"),
        ),
    ],
)
def test_bad_input_is_one_line_before_anything_is_written(project, capsys, words, expected):
    assert main(["run", *words.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert expected in line
    assert names(project) == {"conf", "notebooks"}


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("conf/study/toy.yaml", "seed: [1", "toy.yaml"),
        ("conf/config.yaml", "another: project", "conf/config.yaml"),
        ("notebooks/toy.ipynb", '{"cells": [', "repair the notebook"),
        ("notebooks/toy.ipynb", '{"cells": []}', "a cell tagged 'parameters'"),
    ],
)
def test_a_damaged_project_file_is_named(project, capsys, name, text, expected):
    (project / name).write_text(text)
    assert main(["run", "study=toy"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert expected in line


def publish(folder, **files):
    with folder.locked():
        for name, text in files.items():
            (folder.draft / name).write_text(text)
        folder.publish({"fingerprint": "f"})
    return contents(folder.path)


@pytest.mark.parametrize(
    ("word", "code", "expected"),
    [
        ("scale=-1", 2, "amite: error: toy: scale must be above zero"),
        ("label=crash", 1, "division by zero (see results/toy.failed.ipynb)"),
        ("label=die", 1, "the kernel died"),
    ],
)
def test_a_failed_run_leaves_the_earlier_result_whole(project, capsys, word, code, expected):
    folder = ResultFolder(project / "results" / "toy")
    before = publish(folder, **{"runs.csv": "earlier"})

    assert main(["run", "study=toy", word]) == code

    error = capsys.readouterr().err
    assert expected in error.splitlines()[-1]
    assert "Traceback" not in error
    assert contents(folder.path) == before
    if word == "label=crash":
        assert nbformat.read(folder.failed_notebook, 4).cells[-1].outputs[-1].ename == "ZeroDivisionError"


@pytest.mark.parametrize(("how", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_stopped_run_leaves_the_earlier_result_whole_and_no_kernel(project, how, code):
    before = publish(ResultFolder(project / "results" / "toy"), **{"runs.csv": "earlier"})
    (project / "hold-1.0").touch()
    with start(project, "run", "study=toy") as process:
        wait_until(lambda: starts(project))
        kernel = psutil.Process(starts(project)[0]["pid"])
        os.killpg(process.pid, how)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == code
    wait_until(lambda: not kernel.is_running() or kernel.status() == psutil.STATUS_ZOMBIE)
    assert contents(project / "results" / "toy") == before


def test_a_new_result_drops_the_old_files_and_keeps_the_users(tmp_path):
    folder = ResultFolder(tmp_path / "study")
    publish(folder, kept="old", dropped="old")
    (folder.path / "notes").mkdir()
    (folder.path / "notes" / "mine.txt").write_text("mine")
    after = {str(name): data for name, data in publish(folder, kept="new").items()}
    assert after.keys() == {"kept", "notes/mine.txt", "provenance.json"}
    assert (after["kept"], after["notes/mine.txt"]) == (b"new", b"mine")


def test_a_result_caught_between_the_two_renames_is_put_back(tmp_path):
    folder = ResultFolder(tmp_path / "study")
    before = publish(folder, rows="old")
    folder.path.rename(folder.work / "previous")
    with folder.locked():
        assert contents(folder.path) == before


def test_a_result_is_trusted_only_while_every_file_is_as_written(tmp_path):
    folder = ResultFolder(tmp_path / "study")
    for name, damage in [
        ("rows", "1,2"),
        ("provenance.json", '{"format": 1, "fi'),
        ("provenance.json", "[]"),
    ]:
        publish(folder, rows="1,2,3")
        assert folder.holds("f")
        assert not folder.holds("another")
        (folder.path / name).write_text(damage)
        assert not folder.holds("f")


def test_the_fingerprint_follows_the_notebook_and_the_config(project):
    notebook = project / "notebooks" / "toy.ipynb"
    first = provenance.fingerprint(notebook, {"seed": 1})
    assert first == provenance.fingerprint(notebook, {"seed": 1})
    assert first != provenance.fingerprint(notebook, {"seed": 2})
    notebook.write_text(notebook.read_text().replace("toy runs", "edited"))
    assert first != provenance.fingerprint(notebook, {"seed": 1})
