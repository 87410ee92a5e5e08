"""Handing a request to Hydra, whose launcher calls a job for each point, and gathering what the jobs did."""

import hashlib
import json
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hydra import main
from hydra.core.hydra_config import HydraConfig
from joblib import cpu_count, effective_n_jobs
from omegaconf import DictConfig, OmegaConf

from ...arithmetic.backend import get_backend
from ...errors import AmiteError, InputError
from ...files import write_text
from .folder import ResultFolder
from .point import Point, Status, overrides
from .request import VERSION_BASE, WITH_DEFAULTS, Request, application

MAX_NAME = 120


@dataclass
class Outcome:
    folder: str
    overrides: dict[str, str]
    status: Status = "unfinished"
    error: str = "not finished; run the command again"  # Empty after a success.


def launch(request: Request) -> list[Outcome]:
    if request.launcher != "SlurmLauncher":  # A login node need not have the GPU that its jobs get.
        for point in request.points:
            get_backend(point.device)
    elif not shutil.which("sbatch"):
        raise InputError("sbatch is not on the PATH; run on a Slurm login node, or use hydra/launcher=joblib")
    home = request.folder if request.sweep else ResultFolder(request.folder).work  # For a launcher's files.
    home.mkdir(parents=True, exist_ok=True)
    paths = {"folder": str(request.folder), "home": str(home)}  # From a resolver, they need no quoting.
    OmegaConf.register_new_resolver("amite", lambda name: paths[name], replace=True)
    OmegaConf.register_new_resolver("amite_folder_name", partial(_folder_name, request.swept), replace=True)
    with tempfile.TemporaryDirectory(prefix=".outcomes-", dir=home, ignore_cleanup_errors=True) as notes:
        try:
            # Shards are one more key to sweep, and a second sweep merges them.
            for shards in dict.fromkeys((request.shards, 1)):
                words, threads = _settings(request, shards)
                hydra_main(partial(_job, Path.cwd(), notes, request.sweep, threads), [*request.words, *words])
                if all(outcome.status != "unfinished" for outcome in _gather(notes)):
                    break
        except (AmiteError, OSError):
            raise
        except Exception as error:  # A worker was killed, or the scheduler refused the jobs.
            stopped = f"the launcher stopped ({' '.join(str(error).split())[:300]}); run the command again"
            return [*_gather(notes), Outcome(str(request.folder), {}, "failed", stopped)]
        return _gather(notes)


def hydra_main(task: Callable[[DictConfig], None], words: list[str]) -> None:
    """Hydra's entry point reads ``sys.argv``, and exits with 1 unless it is asked for the full error."""
    arguments, sys.argv = sys.argv, ["amite run", WITH_DEFAULTS, *words]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        with application() as configs:
            main(configs, "config", VERSION_BASE)(task)()
    finally:
        sys.argv = arguments


def _settings(request: Request, shards: int) -> tuple[list[str], int | None]:
    """Overrides for Hydra, and the threads for each job: None in the foreground, where it has the machine."""
    if not request.sweep and request.shards == 1 and request.launcher != "SlurmLauncher":
        return ["hydra.run.dir=${amite:folder}"], None
    batch, threads = share_cores(request, request.count * shards)
    words = ["hydra.mode=MULTIRUN", "hydra.sweep.dir=${amite:home}"]  # Only a sweep goes to a launcher.
    words += [] if request.sweep else ["hydra.sweeper.params=null", "hydra.sweep.subdir=${amite:folder}"]
    words += [f"+shard=range({shards})"] if shards > 1 else []
    words += [f"hydra.sweeper.max_batch_size={batch}"] if batch else []
    return words, threads


def _folder_name(swept: list[str], _root_: DictConfig) -> str:
    """The same overrides give the same name in any order, so a longer sweep reuses a shorter one's points."""
    unnamed, given = {"output", "shards", "shard", "study"} - set(swept), overrides(_root_.hydra)
    full = ",".join(f"{key}={given[key]}" for key in sorted(given.keys() - unnamed))
    safe = re.sub(r"[^\w=,.+-]", "_", full, flags=re.ASCII)[:MAX_NAME]
    if safe != full:
        safe += "-" + hashlib.sha256(full.encode()).hexdigest()[:8]
    return safe or "defaults"


def share_cores(request: Request, jobs: int) -> tuple[int | None, int]:
    """How many jobs to hand over at once, where the launcher needs telling, and the threads for each."""
    settings, cores, batch = request.hydra.launcher, cpu_count(), request.hydra.sweeper.get("max_batch_size")
    jobs = min(jobs, batch or jobs)
    match request.launcher:
        case "BasicLauncher":
            return None, cores
        case "JoblibLauncher":
            return None, max(1, cores // min(jobs, effective_n_jobs(settings.n_jobs or 1)))
        case "LocalLauncher":  # It starts all that it is given at once.
            threads = min(cores, settings.cpus_per_task or max(1, cores // jobs))
            return batch or cores // threads, threads
    return None, settings.get("cpus_per_task") or 1


def _job(cwd: Path, notes: str, resume: bool, threads: int | None, config: DictConfig) -> None:
    """Hydra's entry point returns nothing and stops at an exception, so each outcome is left in a file."""
    hydra: Any = HydraConfig.get()
    runtime: Any = OmegaConf.to_container(hydra.runtime)  # Unresolved, as a path is only text.
    outcome, started = Outcome(runtime["output_dir"], overrides(hydra)), time.perf_counter()
    folder, shard = ResultFolder(Path(outcome.folder)), outcome.overrides.pop("shard", None)
    note = Path(notes, f"{'shard' if shard else 'whole'}-{hydra.job.get('num', 0):04}.json")
    write_text(note, json.dumps(asdict(outcome)))
    try:
        os.chdir(cwd)  # hydra.job.chdir has entered the folder that is about to be replaced.
        status = Point(config, hydra).compute(folder, int(shard) if shard else None, resume, threads)
        if not shard and status != "unfinished":
            outcome.status, outcome.error = status, ""
    except Exception as error:
        outcome.status = status = "refused" if isinstance(error, AmiteError | OSError) else "failed"
        outcome.error = " ".join(str(error).split()) or repr(error)
    write_text(note, json.dumps(asdict(outcome)))
    if threads:
        name = folder.path.name + (f" shard {shard}" if shard else "")
        print(f"{name}: {status} after {time.perf_counter() - started:.1f} s", file=sys.stderr)


def _gather(notes: str) -> list[Outcome]:
    """An outcome for each folder: that of its first shard to fail, or else that of the whole."""
    outcomes: dict[str, Outcome] = {}
    for note in sorted(Path(notes).glob("[!.]*")):
        outcome = Outcome(**json.loads(note.read_text("utf-8")))
        earlier = outcomes.setdefault(outcome.folder, outcome)
        if earlier.overrides != outcome.overrides:
            earlier.status, earlier.error = "refused", "several points wrote here; change hydra.sweep.subdir"
        elif earlier.status == "unfinished":
            outcomes[outcome.folder] = outcome
    return list(outcomes.values())
