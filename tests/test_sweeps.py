"""Sweeps and shards of a toy study, over Hydra's launchers."""

import os
import signal
import sys

import joblib
import pandas as pd
import pytest
from joblib.externals.loky import get_reusable_executor
from runner_project import contents, make_project, read_json, start, starts, wait_until

from amite_core.cli import main
from amite_core.errors import InputError
from amite_core.files import to_json, write_text
from amite_core.studies.runner import launch
from amite_core.studies.runner.point import Point, merge_runs
from amite_core.studies.runner.request import Request
from amite_core.studies.runner.summary import summarise

IN_PROCESS = "hydra/launcher=basic"


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(make_project(tmp_path))
    return tmp_path


@pytest.fixture
def quickly(no_kernel, no_figure_files):
    """For tests of which jobs run, and where."""


def summary(project):
    return pd.read_csv(project / "sweeps" / "toy" / "summary.csv")


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_failed_point_is_named_and_does_not_stop_the_others(
    project, monkeypatch, capsys, request, launcher
):
    monkeypatch.setenv("OMP_NUM_THREADS", "4096")
    request.addfinalizer(lambda: get_reusable_executor(reuse=True).shutdown())

    assert main(["run", "study=toy", "-m", "scale=-1,2", f"hydra/launcher={launcher}"]) == 2

    assert capsys.readouterr().err.splitlines()[-1] == "amite: error: scale=-1: scale must be above zero"
    folder = project / "sweeps" / "toy"
    table = pd.read_csv(folder / "summary.csv")
    assert table["scale"].tolist() == [-1, 2]
    assert table["status"].tolist() == ["failed", "done"]
    assert table["total"].tolist()[1:] == [14]
    assert (folder / "summary.png").read_bytes().startswith(b"\x89PNG")
    assert not (folder / "scale=-1").exists()
    assert not (project / "results").exists()
    assert int(read_json(folder / "scale=2" / "metrics.json")["threads"]) == max(1, joblib.cpu_count() // 2)


def test_a_killed_sweep_redoes_only_what_is_unfinished_or_damaged(project, quickly):
    words = ["run", "-m", "study=toy", "scale=1,2,3", IN_PROCESS]
    folder = project / "sweeps" / "toy"
    assert main([*words[:3], "scale=1,2", IN_PROCESS]) == 0
    (project / "hold-3").touch()
    with start(project, *words) as process:
        wait_until(lambda: len(starts(project)) == 3)
        os.killpg(process.pid, signal.SIGKILL)
    (project / "hold-3").unlink()
    assert not (folder / "scale=3").exists()
    finished = contents(folder / "scale=1")
    (folder / "scale=2" / "runs.csv").write_text("run,value\n0,")

    assert main(words) == 0

    assert [line["scale"] for line in starts(project)[3:]] == [2, 3]
    assert contents(folder / "scale=1") == finished
    assert pd.read_csv(folder / "summary.csv")["total"].tolist() == [7, 14, 21]
    assert not list(folder.rglob("draft-*"))


def test_a_split_run_resumes_and_merges_to_the_unsplit_rows(project, quickly):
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
    merge_runs(parts, tmp_path / "all.csv")
    assert (tmp_path / "all.csv").read_text() == "run,x,note\n9,inf,b\n10,0.1000000000000000055,NA\n10,1,\n"
    with pytest.raises(InputError, match="same run"):
        merge_runs([parts[0], parts[0]], tmp_path / "all.csv")


@pytest.mark.parametrize(
    ("words", "jobs", "expected"),
    [
        ([], 100, (None, 1)),
        ([], 2, (None, 4)),
        (["hydra.launcher.n_jobs=2"], 100, (None, 4)),
        (["hydra/launcher=submitit_local"], 100, (8, 1)),
        (["hydra/launcher=submitit_local", "hydra.launcher.cpus_per_task=3"], 100, (2, 3)),
        (["hydra/launcher=submitit_slurm"], 100, (None, 1)),
        (["hydra/launcher=submitit_slurm", "hydra.launcher.cpus_per_task=16"], 100, (None, 16)),
    ],
)
def test_workers_share_eight_cores(project, monkeypatch, words, jobs, expected):
    monkeypatch.setattr(launch, "cpu_count", lambda: 8)
    monkeypatch.setattr(launch, "effective_n_jobs", lambda asked: 8 if asked == -1 else asked)
    assert launch.share_cores(Request(["study=toy", *words], sweep=True), jobs) == expected


def test_awkward_values_get_their_own_folders_and_stay_text(project, no_kernel):
    values = ["../a", ".._a", "=1+1", r"$\x$", "y" * 300]
    labels = "label=" + ",".join(f"'{value}'" for value in values)

    assert main(["run", "-m", "study=toy", labels, "scale=inf", "count=1", IN_PROCESS]) == 0

    folder = project / "sweeps" / "toy"
    table = pd.read_csv(folder / "summary.csv")
    assert table["label"].tolist() == ["../a", ".._a", "'=1+1", *values[3:]]
    assert table["total"].tolist() == [float("inf")] * 5
    assert {path.parent.name for path in folder.glob("*/runs.csv")} == set(table["folder"])
    assert table["folder"].nunique() == 5


def test_a_point_is_reused_in_a_longer_reordered_or_split_sweep(project, quickly, capsys):
    assert main(["run", "-m", "study=toy", "seed=1,2", "scale=3", IN_PROCESS]) == 0
    assert main(["run", "-m", "scale=3", "seed=2,1,0", "study=toy", "shards=2", IN_PROCESS]) == 0
    assert "2 of 3 already finished" in capsys.readouterr().err
    assert [(line["shard"], line["merge"]) for line in starts(project)[2:]] == [
        (0, False),
        (1, False),
        (0, True),
    ]
    assert summary(project)["seed"].tolist() == [2, 1, 0]


def configure(project, hydra):
    with (project / "conf" / "study" / "toy.yaml").open("a") as file:
        file.write(f"hydra: {hydra}")


@pytest.mark.parametrize(
    ("hydra", "words", "totals"),
    [
        ("{sweeper: {params: {scale: '1,2'}}}", ["-m"], [7, 14]),
        ("{mode: MULTIRUN, sweeper: {max_batch_size: 1, params: {scale: 'range(2,4)'}}}", [], [14, 21]),
        ("{sweeper: {params: {scale: '1,2', count: '1,2'}}}", ["-m", "scale=5"], [5, 10]),
        ("{}", ["-m", "hydra.sweeper.params={scale:'1,2'}"], [7, 14]),
        ("{}", ["-m", "+hydra.sweeper.params.scale='1,2'"], [7, 14]),
    ],
)
def test_hydras_sweeper_takes_its_settings(project, quickly, hydra, words, totals):
    configure(project, hydra)
    assert main(["run", "study=toy", IN_PROCESS, *words]) == 0
    assert summary(project)["total"].tolist() == totals


def test_without_a_sweep_the_sweepers_values_are_left_and_the_user_is_told(project, quickly, capsys):
    configure(project, "{sweeper: {params: {scale: '2,3'}}}")
    assert main(["run", "study=toy", "shards=2", IN_PROCESS]) == 0
    assert "add -m" in capsys.readouterr().err
    assert [line["scale"] for line in starts(project)] == [1, 1, 1]


def test_studies_can_be_swept_with_a_key_that_the_default_study_lacks(project, quickly):
    studies = project / "conf" / "study"
    (studies / "other.yaml").write_text((studies / "toy.yaml").read_text().replace("count: 7", "count: 1"))
    assert main(["run", "-m", "study=toy,other", "scale=2", "output=sweeps/toy", IN_PROCESS]) == 0
    assert summary(project)["total"].tolist() == [14, 2]


def test_hydras_folders_and_environment_are_used(project, quickly, capsys):
    configure(project, "{sweep: {dir: 'mine', subdir: 'n${seed}'}, job: {chdir: true, env_set: {BENCH: a}}}")
    words = ["run", "-m", "study=toy", "seed=1,2", IN_PROCESS]
    for extra, bench in ([], "a"), (["hydra.job.env_set.BENCH=b"], "b"):  # A new setting is a new result.
        assert main([*words, *extra]) == 0
        assert read_json(project / "mine" / "n2" / "metrics.json")["bench"] == bench
    assert len(starts(project / "mine" / "n2")) == 1 and not starts(project)

    assert main(["run", "-m", "study=toy", "scale=1,2", IN_PROCESS]) == 2
    assert "n3: several points wrote here" in capsys.readouterr().err


def test_a_notebook_that_fails_in_its_draft_gives_its_own_error(project, quickly, capsys):
    assert main(["run", "study=toy", "scale=-1", "hydra.job.chdir=true"]) == 2
    assert capsys.readouterr().err.splitlines()[-1] == "amite: error: toy: scale must be above zero"


@pytest.mark.parametrize("words", [[], ["shards=2", "hydra.launcher.n_jobs=1"], ["-m", IN_PROCESS]])
def test_the_working_folders_name_stays_text(tmp_path, monkeypatch, quickly, words):
    folder = make_project(tmp_path / "it's ${a}, [b] \\")
    monkeypatch.chdir(folder)
    assert main(["run", "study=toy", "output=here", *words]) == 0
    assert len(list((folder / "here").rglob("runs.csv"))) == 1


def test_the_summary_takes_only_the_headlines_that_are_numbers(tmp_path, no_figure_files):
    headlines = [{"a": 0.1, "b": "text", "c": [1], "d": None, "e": True}, {"a": "-Infinity", "c": {}}]
    points = [launch.Outcome(str(tmp_path / name), {}, "done", "") for name in "xy"]
    for point, headline in zip(points, headlines, strict=True):
        write_text(f"{point.folder}/metrics.json", to_json({"headline": headline}))
    summarise(tmp_path, points, [])
    assert (tmp_path / "summary.csv").read_text() == "status,a,e,folder\ndone,0.1,1.0,x\ndone,-inf,,y\n"


def test_a_lost_worker_leaves_its_point_named(project, quickly, monkeypatch, capsys):
    def lose_the_second(*arguments, job=launch._job):
        if arguments[-1].scale == 2:
            monkeypatch.setattr(Point, "compute", lambda *_: sys.exit())
        try:
            job(*arguments)
        except SystemExit:
            raise RuntimeError("a worker was killed") from None

    monkeypatch.setattr(launch, "_job", lose_the_second)
    assert main(["run", "-m", "study=toy", "scale=1,2", IN_PROCESS]) == 1
    error = capsys.readouterr().err
    assert "scale=2: not finished" in error and "the launcher stopped (a worker was killed)" in error
    assert summary(project)["status"].tolist() == ["done", "failed"]
