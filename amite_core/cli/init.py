"""``amite init``: copy the configs, notebooks and examples out for editing."""

import argparse
import shutil
from pathlib import Path

from ..errors import InputError
from ..files import atomic_path
from ..studies.runner.project import FOLDERS, SHIPPED
from . import DONE


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, nargs="?", default=Path(), help="default: the working folder")


def run(arguments: argparse.Namespace) -> int:
    folder = arguments.folder.expanduser()
    for path in (folder, *(folder / name for name in FOLDERS)):
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file; move it, or choose another folder")
    copied = 0
    for name in _shipped_files():
        target = folder / name
        if target.exists() or target.is_symlink():
            print(f"kept the existing {target}")
            continue
        with atomic_path(target) as scratch:
            shutil.copyfile(SHIPPED / name, scratch)
        copied += 1
    print(f"copied {copied} files to {folder}; `amite run` uses them when started there")
    return DONE


def _shipped_files() -> list[Path]:
    files = [path for name in FOLDERS for path in sorted((SHIPPED / name).rglob("*")) if path.is_file()]
    names = [path.relative_to(SHIPPED) for path in files]
    return [name for name in names if not any(map(_is_scratch, name.parts))]


def _is_scratch(name: str) -> bool:
    return name.startswith(".") or name in ("outputs", "__pycache__")
