"""A sweep's folder, and the names of its points."""

import hashlib
import re
from pathlib import Path

from ...errors import InputError
from .config import Point, Request
from .folder import RECORD, ResultFolder
from .job import Job, shown
from .project import SHIPPED

MAX_NAME = 120


def sweep_folder(request: Request) -> Path:
    studies = "+".join(sorted({point.study for point in request.points}))
    folder = (request.output or Path("sweeps", studies)).resolve()
    reserved = any(folder.is_relative_to((root / "results").resolve()) for root in (Path.cwd(), SHIPPED))
    if reserved or (folder / RECORD).exists():
        raise InputError(f"a sweep may not write into the results in {shown(folder)}; choose another output")
    return folder


def sweep_jobs(request: Request, folder: Path) -> list[Job]:
    unnamed = {"output", "shards"} | ({"study"} - set(request.swept))
    named = {_name(point, unnamed): point for point in request.points}
    return [Job(name, point, ResultFolder(folder / name), resume=True) for name, point in named.items()]


def _name(point: Point, unnamed: set[str]) -> str:
    """The same overrides give the same name in any order, so a longer sweep reuses a shorter one's points."""
    full = ",".join(f"{key}={value}" for key, value in sorted(point.overrides.items()) if key not in unnamed)
    safe = re.sub(r"[^\w=,.+-]", "_", full, flags=re.ASCII)[:MAX_NAME]
    if safe != full:
        safe += "-" + hashlib.sha256(full.encode()).hexdigest()[:8]
    return safe or "defaults"
