"""Handing jobs to the Hydra launcher that the config names."""

import shutil
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from joblib import cpu_count, effective_n_jobs
from omegaconf import DictConfig, read_write

from ...errors import InputError
from .config import Request
from .job import Failure, Job, device_parameter

# A worker composes the config once more, and must not make folders or logs of its own.
QUIET = ("hydra.sweep.dir=.", "hydra.sweep.subdir=.", "hydra.output_subdir=null", "hydra/job_logging=none")


def is_queued(request: Request) -> bool:
    return _kind(request) == "SlurmLauncher"


def check(request: Request) -> None:
    """Refuse now what every job would refuse later."""
    if not is_queued(request):  # A login node need not have the GPU that its jobs get.
        for point in request.points:
            device_parameter(point)
    elif not shutil.which("sbatch"):
        raise InputError(
            "Slurm's sbatch is not on the PATH; run on a login node, or use hydra/launcher=joblib"
        )


def complete(request: Request, jobs: Sequence[Job], logs: Path) -> dict[str, Failure]:
    """Run whatever is not finished, shards first, and return the failures by name."""
    pending = [job for job in jobs if not job.finished()]
    first = [part for job in pending for part in job.shards or [job] if not part.finished()]
    total = sum(job.point.shards for job in jobs)
    if len(first) < total:
        print(f"{total - len(first)} of {total} already finished", file=sys.stderr)
    failures = _launch(request, first, logs)
    for job in pending:
        for shard in job.shards:
            if failure := failures.pop(shard.name, None):
                failures.setdefault(job.name, failure)
    return failures | _launch(
        request, [job for job in pending if job.shards and job.name not in failures], logs
    )


def _launch(request: Request, jobs: list[Job], logs: Path) -> dict[str, Failure]:
    if not jobs:
        return {}
    config = request.master
    with read_write(config.hydra):
        config.hydra.sweep.dir = str(logs).replace("${", r"\${")
    HydraConfig.instance().set_config(config)
    batch, threads = _share_cores(request, len(jobs))
    context = HydraContext(config_loader=request.loader, callbacks=Callbacks())
    launcher = Plugins.instance().instantiate_launcher(context, partial(_work, jobs, threads), config)
    overrides = [*QUIET, f"study={jobs[0].point.study}"]
    print(f"running {len(jobs)} notebook{'s' * (len(jobs) > 1)}", file=sys.stderr)
    outcomes: list[Failure | None] = []
    for start in range(0, len(jobs), batch):
        group = jobs[start : start + batch]
        try:
            outcomes += [result.return_value for result in launcher.launch([overrides] * len(group), start)]
        except Exception as error:  # A worker was killed, or the scheduler refused the jobs.
            cause = " ".join(str(error).split())[:300]
            lost = Failure(f"not finished when the launcher stopped ({cause}); run the command again")
            outcomes += [None if job.finished() else lost for job in group]
    return {job.name: failure for job, failure in zip(jobs, outcomes, strict=True) if failure}


def _work(jobs: list[Job], threads: int, _: DictConfig) -> Failure | None:
    return jobs[HydraConfig.get().job.num].attempt(threads, alone=False)


def _share_cores(request: Request, jobs: int) -> tuple[int, int]:
    """How many jobs to hand over at once, and how many threads each may use."""
    settings, cores = request.master.hydra.launcher, cpu_count()
    match _kind(request):
        case "BasicLauncher":
            return jobs, cores
        case "JoblibLauncher":
            return jobs, max(1, cores // min(jobs, effective_n_jobs(settings.n_jobs or 1)))
        case "LocalLauncher":  # It starts all that it is given at once.
            threads = min(cores, settings.cpus_per_task or max(1, cores // jobs))
            return cores // threads, threads
    return jobs, settings.get("cpus_per_task") or 1


def _kind(request: Request) -> str:
    return request.master.hydra.launcher._target_.rpartition(".")[2]
