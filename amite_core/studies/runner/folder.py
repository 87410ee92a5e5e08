"""A result folder, which is replaced whole or not at all."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from ...errors import InputError
from ...files import to_json, write_text
from .provenance import digest

RECORD = "provenance.json"
RECORD_FORMAT = 1
WORK = ".amite"


@dataclass(frozen=True)
class ResultFolder:
    path: Path

    @property
    def work(self) -> Path:
        """Locks, drafts and shards. It is beside the folder, so that a rename stays on one file system."""
        return self.path.parent / WORK / self.path.name

    @property
    def failed_notebook(self) -> Path:
        return self.path.with_name(f"{self.path.name}.failed.ipynb")

    def shard(self, index: int, count: int) -> "ResultFolder":
        return ResultFolder(self.work / "shards" / f"{index}-of-{count}")

    def record(self) -> dict[str, Any]:
        """The provenance record, or nothing if it is missing, damaged or of another format."""
        try:
            record = json.loads((self.path / RECORD).read_text(encoding="utf-8"))
            return record if record["format"] == RECORD_FORMAT and record["files"] else {}
        except (OSError, ValueError, KeyError, TypeError):
            return {}

    def holds(self, fingerprint: str) -> bool:
        """Whether the folder has this very result, with every file as it was written."""
        record = self.record()
        return record.get("fingerprint") == fingerprint and all(
            (self.path / name).is_file() and digest(self.path / name) == expected
            for name, expected in record["files"].items()
        )

    def check_replaceable(self) -> None:
        """For a folder that the user chose, which may hold anything."""
        if Path.cwd().is_relative_to(self.path) or self.path.is_mount():
            raise InputError(f"{self.path} cannot be replaced as a whole; set output to a folder inside it")
        if self.path.exists() and not self.record() and (self.path.is_file() or any(self.path.iterdir())):
            raise InputError(f"{self.path} holds something other than a result; set output to a new folder")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Wait for any other writer, then clear up after one that was killed."""
        self.work.mkdir(parents=True, exist_ok=True)
        with FileLock(self.work / "lock"):
            self._clear_up()
            try:
                yield
            finally:
                self._clear_up()

    def new_draft(self) -> Path:
        # A new name each time, as the kernel of a killed run can outlive it for a moment.
        draft = self.work / f"draft-{uuid.uuid4().hex[:8]}"
        draft.mkdir()
        return draft

    def publish(self, draft: Path, record: dict[str, Any]) -> None:
        written = sorted(path for path in draft.rglob("*") if path.is_file())
        files = {path.relative_to(draft).as_posix(): digest(path) for path in written}
        write_text(draft / RECORD, to_json({"format": RECORD_FORMAT, **record, "files": files}))
        if self.path.exists():
            self._keep_users_files(draft)
            self.path.rename(self.work / "previous")
        draft.rename(self.path)

    def _keep_users_files(self, draft: Path) -> None:
        ours = {RECORD, *self.record().get("files", ())}

        def superseded(folder: str, names: list[str]) -> list[str]:
            paths = [(Path(folder) / name).relative_to(self.path) for name in names]
            return [path.name for path in paths if path.as_posix() in ours or (draft / path).is_file()]

        shutil.copytree(self.path, draft, symlinks=True, ignore=superseded, dirs_exist_ok=True)

    def _clear_up(self) -> None:
        with suppress(OSError):
            self.path.rmdir()  # Hydra makes a job's folder before there is anything to put in it.
        previous = self.work / "previous"
        if previous.exists() and not self.path.exists():  # Stopped between the two renames.
            previous.rename(self.path)
        for leftover in (previous, *self.work.glob("draft-*")):
            shutil.rmtree(leftover, ignore_errors=True)


def shown(path: Path) -> str:
    return os.path.relpath(path) if path.is_relative_to(Path.cwd()) else str(path)
