"""The unit that a launcher distributes: one execution of one notebook into one folder."""

import os
import shutil
import sys
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from ...arithmetic.backend import get_backend
from ...errors import AmiteError, UnsupportedError
from ...files import write_text
from . import project, provenance
from .config import Point
from .folder import ResultFolder


@dataclass(frozen=True)
class Failure:
    message: str
    bad_input: bool = False


@dataclass(frozen=True)
class Job:
    """A whole point, which merges its shards if it has any, or one ``shard`` of it."""

    name: str
    point: Point
    folder: ResultFolder
    resume: bool
    shard: int | None = None

    @cached_property
    def config(self) -> dict[str, Any]:
        return self.point.config | self._share

    @cached_property
    def fingerprint(self) -> str:
        return provenance.fingerprint(self.point.notebook, self.config)

    @cached_property
    def shards(self) -> list["Job"]:
        count = self.point.shards
        if count == 1 or self.shard is not None:
            return []
        folders = [
            ResultFolder(self.folder.work / "shards" / f"{index}-of-{count}") for index in range(count)
        ]
        return [
            Job(f"{self.name} shard {folder.path.name}", self.point, folder, resume=True, shard=index)
            for index, folder in enumerate(folders)
        ]

    @property
    def _share(self) -> dict[str, int]:
        return {} if self.shard is None else {"shard": self.shard, "shards": self.point.shards}

    def finished(self) -> bool:
        return self.resume and self.folder.holds(self.fingerprint)

    def attempt(self, threads: int | None = None, alone: bool = True) -> Failure | None:
        """Run the job, and return what went wrong, so that other jobs go on."""
        started = time.perf_counter()
        failure = None
        try:
            with self.folder.locked():
                if not self.finished():  # A worker that outlived a killed sweep may have done it meanwhile.
                    self._run(threads, alone)
        except Exception as error:
            bad_input = isinstance(error, AmiteError | OSError)
            message = " ".join(str(error).split()) or repr(error)
            if not bad_input and self.folder.failed_notebook.exists():
                message += f" (see {shown(self.folder.failed_notebook)})"
            failure = Failure(message, bad_input)
        if not alone:
            status = "failed" if failure else "done"
            print(f"{self.name}: {status} in {time.perf_counter() - started:.1f} s", file=sys.stderr)
        return failure

    def _run(self, threads: int | None, alone: bool) -> None:
        from . import notebook

        point, started = self.point, time.perf_counter()
        self.folder.failed_notebook.unlink(missing_ok=True)
        draft = self.folder.new_draft()
        parameters = point.parameters | self._share | device_parameter(point) | {"output_dir": shown(draft)}
        record = {"study": point.study, "seed": point.parameters.get("seed"), **provenance.commit()}
        record |= {"versions": provenance.versions(), "hardware": provenance.hardware(point.device, threads)}
        record["fingerprint"] = self.fingerprint
        if self.shards:
            from . import shards

            merged = self.folder.work / "shards" / "runs.csv"
            shards.merge([job.folder.path / "runs.csv" for job in self.shards], merged)
            parameters["runs_from"] = shown(merged)
            records = [job.folder.record() for job in self.shards]
            record["shards"] = [{key: part[key] for key in ("hardware", "seconds")} for part in records]
        executed = draft / point.notebook.name
        try:
            notebook.execute(point.notebook, executed, parameters, threads, show=alone)
        except notebook.NotebookError:
            if executed.exists():
                executed.replace(self.folder.failed_notebook)
            raise
        write_text(
            draft / "config.yaml", yaml.safe_dump(self.config, sort_keys=False, default_flow_style=None)
        )
        self.folder.publish(draft, record | {"seconds": round(time.perf_counter() - started, 1)})
        if self.shards:
            shutil.rmtree(self.folder.work / "shards", ignore_errors=True)


def device_parameter(point: Point) -> dict[str, str]:
    """The notebook's ``device``, if it takes one. Raises where the device cannot be used."""
    get_backend(point.device)
    if "device" in project.notebook_defaults(point.notebook):
        return {"device": point.device}
    if point.device != "cpu":
        raise UnsupportedError(f"{point.notebook.name} runs only on the CPU; use device=cpu")
    return {}


def shown(path: Path) -> str:
    return os.path.relpath(path) if path.is_relative_to(Path.cwd()) else str(path)
