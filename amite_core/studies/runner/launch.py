"""Handing a request to Hydra, and gathering what its jobs did."""

import json
import shutil
import tempfile
from pathlib import Path

from hydra.core.override_parser.types import Quote, QuotedString
from joblib import cpu_count, effective_n_jobs
from omegaconf import OmegaConf

from ...errors import AmiteError, InputError
from . import hydra_app
from .folder import WORK, ResultFolder
from .job import Job, Outcome
from .point import folder_name
from .request import Request


def launch(request: Request) -> list[Outcome]:
    """Shards are one more key to sweep, and a second sweep merges them."""
    if _launcher(request) != "SlurmLauncher":  # A login node need not have the GPU that its jobs get.
        for point in request.points:
            point.device_parameter()
    elif not shutil.which("sbatch"):
        raise InputError("sbatch is not on the PATH; run on a Slurm login node, or use hydra/launcher=joblib")
    swept = request.swept
    OmegaConf.register_new_resolver(
        "amite_folder_name", lambda _root_: folder_name(_root_.hydra, swept), replace=True
    )
    outcomes: dict[str, Outcome] = {}
    for shards in dict.fromkeys((request.shards, 1)):
        found, stopped = _run(request, shards)
        for outcome in found:
            earlier = outcomes.setdefault(outcome.folder, outcome)
            if earlier.overrides != outcome.overrides:
                earlier.status = "refused"
                earlier.error = "several points wrote here; change hydra.sweep.subdir"
            elif earlier.status == "unfinished":
                outcomes[outcome.folder] = outcome
        if stopped:
            return [*outcomes.values(), Outcome(str(request.folder), {}, "failed", stopped)]
        if all(outcome.status != "unfinished" for outcome in outcomes.values()):
            break
    return list(outcomes.values())


def _run(request: Request, shards: int) -> tuple[list[Outcome], str | None]:
    """One call of Hydra: the jobs' outcomes, and why the launcher stopped if it did."""
    work = request.folder / WORK if request.sweep else ResultFolder(request.folder).work
    words, threads, stopped = [*request.words], None, None
    if request.sweep:
        words += ["hydra.mode=MULTIRUN", _setting("sweep.dir", request.folder)]
    elif request.shards > 1 or _launcher(request) == "SlurmLauncher":  # Only a sweep goes to a launcher.
        words += ["hydra.mode=MULTIRUN", "hydra.sweeper.params=null"]
        words += [_setting("sweep.dir", work), _setting("sweep.subdir", request.folder)]
    else:
        words += [_setting("run.dir", request.folder)]
    if "hydra.mode=MULTIRUN" in words:
        batch, threads = share_cores(request, request.count * shards)
        words += [f"+shard=range({shards})"] if shards > 1 else []
        words += [f"hydra.sweeper.max_batch_size={batch}"] if batch else []
    work.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="outcomes-", dir=work, ignore_cleanup_errors=True) as notes:
        try:
            hydra_app.main(Job(Path.cwd(), Path(notes), request.sweep, threads), words)
        except (AmiteError, OSError):
            raise
        except Exception as error:  # A worker was killed, or the scheduler refused the jobs.
            stopped = f"the launcher stopped ({' '.join(str(error).split())[:300]}); run the command again"
        paths = sorted(Path(notes).glob("[0-9]*.json"), key=lambda path: int(path.stem))
        return [Outcome(**json.loads(path.read_text("utf-8"))) for path in paths], stopped


def share_cores(request: Request, jobs: int) -> tuple[int | None, int]:
    """How many jobs to hand over at once, where the launcher needs telling, and the threads for each."""
    settings, cores, batch = request.hydra.launcher, cpu_count(), request.hydra.sweeper.get("max_batch_size")
    jobs = min(jobs, batch or jobs)
    match _launcher(request):
        case "BasicLauncher":
            return None, cores
        case "JoblibLauncher":
            return None, max(1, cores // min(jobs, effective_n_jobs(settings.n_jobs or 1)))
        case "LocalLauncher":  # It starts all that it is given at once.
            threads = min(cores, settings.cpus_per_task or max(1, cores // jobs))
            return batch or cores // threads, threads
    return None, settings.get("cpus_per_task") or 1


def _launcher(request: Request) -> str:
    return request.hydra.launcher._target_.rpartition(".")[2]


def _setting(key: str, path: Path) -> str:
    literal = QuotedString(str(path).replace("${", r"\${"), Quote.single)
    return f"hydra.{key}={literal.with_quotes()}"
