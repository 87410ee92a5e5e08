"""A result folder, which is replaced whole or not at all."""

import json
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from ...errors import InputError
from ...files import to_json, write_text
from .provenance import digest

RECORD = "provenance.json"
RECORD_FORMAT = 1


class ResultFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        # Locks, drafts and shards. It is beside the folder, so that a rename stays on one file system.
        self.work = path.parent / ".amite" / path.name
        self.shards = self.work / "shards"
        # A new name each time, as the kernel of a killed run can outlive it for a moment.
        self.draft = self.work / f"draft-{uuid.uuid4().hex[:8]}"
        self.failed_notebook = path.parent / f"{path.name}.failed.ipynb"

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
        """Wait for any other writer, clear up after one that was killed, and make an empty draft."""
        with FileLock(self.work / "lock"):
            self._clear_up()
            self.draft.mkdir()
            try:
                yield
            finally:
                self._clear_up()

    def publish(self, record: dict[str, Any]) -> None:
        written = sorted(path for path in self.draft.rglob("*") if path.is_file())
        files = {path.relative_to(self.draft).as_posix(): digest(path) for path in written}
        write_text(self.draft / RECORD, to_json({"format": RECORD_FORMAT, **record, "files": files}))
        if self.path.exists():
            # Whatever the user added to the folder is kept.
            shutil.copytree(self.path, self.draft, symlinks=True, ignore=self._superseded, dirs_exist_ok=True)
            self.path.rename(self.work / "previous")
        self.draft.rename(self.path)

    def _superseded(self, folder: str, names: list[str]) -> list[str]:
        ours = {RECORD, *self.record().get("files", ())}
        paths = [Path(folder, name).relative_to(self.path) for name in names]
        return [path.name for path in paths if path.as_posix() in ours or (self.draft / path).is_file()]

    def _clear_up(self) -> None:
        with suppress(OSError):
            self.path.rmdir()  # Hydra makes a job's folder before there is anything to put in it.
        previous = self.work / "previous"
        if previous.exists() and not self.path.exists():  # Stopped between the two renames.
            previous.rename(self.path)
        for leftover in (previous, *self.work.glob("draft-*")):
            shutil.rmtree(leftover, ignore_errors=True)


def shown(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
