"""What Hydra calls for each job, wherever its launcher runs it: one notebook into one folder."""

import json
import shutil
import sys
import time
from contextlib import chdir
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

import yaml
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from ...errors import AmiteError
from ...files import write_text
from . import notebook, provenance, shards
from .folder import ResultFolder
from .point import Point, overrides

Status = Literal["done", "already finished", "unfinished", "failed", "refused"]


@dataclass
class Outcome:
    folder: str
    overrides: dict[str, str]
    status: Status = "unfinished"
    error: str = "not finished; run the command again"  # Empty after a success.


@dataclass(frozen=True)
class Job:
    """Hydra's entry point returns nothing and stops at an exception, so each outcome is left in a file."""

    cwd: Path
    outcomes: Path
    resume: bool
    threads: int | None  # None in the foreground, where a run has the machine and the terminal to itself.

    def __call__(self, config: DictConfig) -> None:
        hydra: Any = HydraConfig.get()
        runtime: Any = OmegaConf.to_container(hydra.runtime)  # Unresolved, as a path is only text.
        outcome, started = Outcome(runtime["output_dir"], overrides(hydra)), time.perf_counter()
        shard, note = outcome.overrides.pop("shard", None), self.outcomes / f"{hydra.job.get('num', 0)}.json"
        write_text(note, json.dumps(asdict(outcome)))
        try:
            with chdir(self.cwd):
                status = self._advance(Point.read(config, hydra), ResultFolder(Path(outcome.folder)), shard)
            if shard is None and status != "unfinished":
                outcome.status, outcome.error = status, ""
        except Exception as error:
            outcome.status = status = "refused" if isinstance(error, AmiteError | OSError) else "failed"
            outcome.error = " ".join(str(error).split()) or repr(error)
        write_text(note, json.dumps(asdict(outcome)))
        if self.threads:
            name = Path(outcome.folder).name + (f" shard {shard}" if shard else "")
            print(f"{name}: {status} after {time.perf_counter() - started:.1f} s", file=sys.stderr)

    def _advance(self, point: Point, folder: ResultFolder, shard: str | None) -> Status:
        parts = {folder.shard(index, point.shards): part for index, part in enumerate(point.split())}
        with folder.locked():
            if self.resume and folder.holds(point.fingerprint):
                return "already finished"
            if shard is None:
                if not all(place.holds(part.fingerprint) for place, part in parts.items()):
                    return "unfinished"
                return self._execute(point, folder, list(parts))
        place, part = list(parts.items())[int(shard)]
        with place.locked():
            return "already finished" if place.holds(part.fingerprint) else self._execute(part, place, [])

    def _execute(self, point: Point, folder: ResultFolder, parts: list[ResultFolder]) -> Status:
        started, draft = time.perf_counter(), folder.new_draft()
        paths, record = {"output_dir": draft}, provenance.record(point.config, self.threads)
        record["fingerprint"] = point.fingerprint
        if parts:
            paths["runs_from"] = folder.work / "shards" / "runs.csv"
            shards.merge([part.path / "runs.csv" for part in parts], paths["runs_from"])
            record["shards"] = [
                {key: part.record()[key] for key in ("hardware", "seconds")} for part in parts
            ]
        parameters = point.parameters | point.device_parameter()
        with chdir(draft if HydraConfig.get().job.chdir else self.cwd):
            notebook.execute(point.notebook, parameters, paths, folder.failed_notebook, self.threads)
        write_text(
            draft / "config.yaml", yaml.safe_dump(point.config, sort_keys=False, default_flow_style=None)
        )
        folder.publish(draft, record | {"seconds": round(time.perf_counter() - started, 1)})
        if parts:
            shutil.rmtree(folder.work / "shards", ignore_errors=True)
        return "done"
