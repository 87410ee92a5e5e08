"""What a result was computed with. Nothing here names a user, a host or a path."""

import hashlib
import json
import os
import platform
import subprocess
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from ... import __version__
from .project import FOLDERS, PACKAGE

LIBRARIES = ("numpy", "scipy", "mpmath", "python-flint", "torch", "pandas", "matplotlib", "papermill")


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fingerprint(notebook: Path, config: dict[str, Any]) -> str:
    """Changes when anything that decides a result does: notebook, config, package source or libraries."""
    parts = [digest(notebook), config, _source_digests(), versions()]
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()


@cache
def _source_digests() -> list[str]:
    return [digest(path) for path in sorted(PACKAGE.rglob("[!.]*.py"))]


@cache
def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in LIBRARIES}
    return {"amite-core": __version__, "python": platform.python_version(), **libraries}


def record(config: dict[str, Any], threads: int | None) -> dict[str, Any]:
    hardware = {
        "system": f"{platform.system()} {platform.machine()}",
        "processor": _processor(),
        "cores": os.cpu_count(),
        "thread_limit": threads,
        "memory_gib": round(psutil.virtual_memory().total / 2**30, 1),
    }
    if config["device"] == "cuda":
        import cupy

        name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.Device().id)["name"]
        hardware |= {"gpu": name.decode(), "cupy": cupy.__version__}
    head = {"study": config["study"], "seed": config.get("seed"), **commit()}
    return head | {"versions": versions(), "hardware": hardware}


def commit() -> dict[str, Any]:
    """The commit of amite-core, and whether its checkout has been edited since. None where unknown."""
    try:
        if (PACKAGE.parent / ".git").exists():
            edits = _git("status", "--porcelain", "--", PACKAGE.name, *FOLDERS)
            return {"commit": _git("rev-parse", "HEAD"), "modified": bool(edits)}
        origin = json.loads(metadata.distribution("amite-core").read_text("direct_url.json") or "{}")
    except (OSError, subprocess.CalledProcessError, metadata.PackageNotFoundError):
        origin = {}
    return {"commit": origin.get("vcs_info", {}).get("commit_id"), "modified": None}


def _git(*words: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(PACKAGE.parent), *words]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
