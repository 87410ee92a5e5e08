"""Sweeps and shards of a toy study, over Hydra's launchers."""

import os
import signal

import joblib
import pandas as pd
import pytest
from runner_project import amite, contents, make_project, read_json, start, starts, wait_until

from amite_core.cli import main
from amite_core.errors import InputError
from amite_core.studies.runner import launch, shards, summary, sweep
from amite_core.studies.runner.config import Request

IN_PROCESS = "hydra/launcher=basic"


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(make_project(tmp_path))
    return tmp_path


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_failed_point_is_named_and_does_not_stop_the_others(project, launcher):
    words = ["run", "study=toy", "-m", "scale=-1,2,3", f"hydra/launcher={launcher}"]
    done = amite(project, *words, OMP_NUM_THREADS="4096")

    assert done.returncode == 2, done.stderr
    assert done.stderr.splitlines()[-1] == "amite: error: scale=-1: scale must be above zero"
    folder = project / "sweeps" / "toy"
    table = pd.read_csv(folder / "summary.csv")
    assert table["scale"].tolist() == [-1, 2, 3]
    assert table["status"].tolist() == ["failed", "done", "done"]
    assert table["total"].tolist()[1:] == [14, 21]
    assert (folder / "summary.png").read_bytes().startswith(b"\x89PNG")
    assert not (folder / "scale=-1").exists()
    assert not (project / "results").exists()
    assert int(read_json(folder / "scale=2" / "metrics.json")["threads"]) == max(1, joblib.cpu_count() // 3)


def test_a_killed_sweep_redoes_only_what_is_unfinished_or_damaged(project):
    words = ["run", "-m", "study=toy", "scale=1,2,3", IN_PROCESS]
    folder = project / "sweeps" / "toy"
    (project / "hold-3").touch()
    with start(project, *words) as process:
        wait_until(lambda: len(starts(project)) == 3)
        os.killpg(process.pid, signal.SIGKILL)
    (project / "hold-3").unlink()
    assert not (folder / "scale=3").exists()
    finished = contents(folder / "scale=1")
    (folder / "scale=2" / "runs.csv").write_text("run,value\n0,")

    assert amite(project, *words).returncode == 0

    assert [line["scale"] for line in starts(project)[3:]] == [2, 3]
    assert contents(folder / "scale=1") == finished
    assert pd.read_csv(folder / "summary.csv")["total"].tolist() == [7, 14, 21]
    assert not list(folder.rglob("draft-*"))


def test_a_split_run_resumes_and_merges_to_the_unsplit_rows(project):
    assert main(["run", "study=toy", "output=whole"]) == 0
    split = ["run", "study=toy", "shards=2", IN_PROCESS]
    (project / "crash-1").touch()
    assert main(split) == 1
    assert not (project / "results" / "toy").exists()
    (project / "crash-1").unlink()

    assert main(split) == 0

    assert [(line["shard"], line["merge"]) for line in starts(project)[3:]] == [(1, False), (0, True)]
    for name in ("runs.csv", "config.yaml"):
        assert (project / "results" / "toy" / name).read_text() == (project / "whole" / name).read_text()


def test_merging_keeps_every_digit_and_the_order_within_a_run(tmp_path):
    texts = ["run,x,note\n10,0.1000000000000000055,NA\n10,1,\n", "\n", "run,x,note\n9,inf,b\n"]
    parts = [tmp_path / f"{index}.csv" for index in range(3)]
    for part, text in zip(parts, texts, strict=True):
        part.write_text(text)
    shards.merge(parts, tmp_path / "all.csv")
    assert (tmp_path / "all.csv").read_text() == "run,x,note\n9,inf,b\n10,0.1000000000000000055,NA\n10,1,\n"
    with pytest.raises(InputError, match="same run"):
        shards.merge([parts[0], parts[0]], tmp_path / "all.csv")


@pytest.mark.parametrize(
    ("words", "jobs", "expected"),
    [
        ([], 100, (100, 1)),
        ([], 2, (2, 4)),
        (["hydra.launcher.n_jobs=2"], 100, (100, 4)),
        (["hydra/launcher=submitit_local"], 100, (8, 1)),
        (["hydra/launcher=submitit_local", "hydra.launcher.cpus_per_task=3"], 100, (2, 3)),
        (["hydra/launcher=submitit_slurm"], 100, (100, 1)),
        (["hydra/launcher=submitit_slurm", "hydra.launcher.cpus_per_task=16"], 100, (100, 16)),
    ],
)
def test_workers_share_eight_cores(project, monkeypatch, words, jobs, expected):
    monkeypatch.setattr(launch, "cpu_count", lambda: 8)
    monkeypatch.setattr(launch, "effective_n_jobs", lambda asked: 8 if asked == -1 else asked)
    assert launch._share_cores(Request(["study=toy", *words], sweep=True), jobs) == expected


def test_awkward_values_get_their_own_folders_and_stay_text(project):
    values = ["../a", ".._a", "=1+1", r"$\x$", "y" * 300]
    request = Request(["study=toy", "label=" + ",".join(f"'{value}'" for value in values)], sweep=True)
    folder = sweep.sweep_folder(request)
    jobs = sweep.sweep_jobs(request, folder)
    assert len({job.folder.path for job in jobs}) == len(values)
    for job in jobs:
        assert job.folder.path.resolve().parent == folder
        job.folder.path.mkdir(parents=True)
        (job.folder.path / "metrics.json").write_text('{"headline": {"width": "Infinity", "error": 1}}')

    summary.summarise(folder, jobs[:4], request.swept, {})

    table = pd.read_csv(folder / "summary.csv")
    assert table["label"].tolist() == ["../a", ".._a", "'=1+1", r"$\x$"]
    assert table["width"].tolist() == [float("inf")] * 4


def test_a_point_keeps_its_folder_in_a_longer_or_reordered_sweep(project):
    def names(*words):
        return {job.name for job in sweep.sweep_jobs(Request(words, sweep=True), project)}

    assert names("study=toy", "seed=1,2", "scale=3") < names(
        "scale=3,4", "seed=2,1,0", "study=toy", "shards=2"
    )
