"""Opening users' files: their size limit, their name in errors, and .npz archives without unpickling."""

import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, TooLargeError

MAX_BYTES = 2_000_000_000


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Check that the file is there, and put its name before any error in reading it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")
    file = Path(path).expanduser()
    try:
        check_file(file)
        yield file
    except InputError as error:
        error.args = (f"{file}: {error}",)
        raise
    except OSError as error:
        raise InputError(f"{file}: it cannot be read ({error.strerror or error})") from None


def check_file(path: Path) -> None:
    if not path.is_file():
        raise InputError(
            "it is a folder, not a file" if path.is_dir() else "there is no such file; check the path"
        )
    check_bytes(path.stat().st_size)
    if not path.stat().st_size:
        raise InputError("the file is empty; save or copy it again")


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise TooLargeError(f"it holds {size:,} bytes; the limit is {MAX_BYTES:,}")


def members(path: Path) -> list[str]:
    """The names in a zip archive, once its unpacked size is known to be within the limit."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()))
            return archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError):
        raise InputError("the archive is truncated or damaged; save or copy it again") from None


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    arrays = {}
    with np.load(path, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                arrays[name] = np.asarray(archive[name])
            except (ValueError, EOFError, MemoryError, TokenError, zipfile.BadZipFile, zlib.error) as error:
                if "allow_pickle" in str(error):
                    raise InputError(
                        f"the array {name!r} holds Python objects, which are never unpickled; save plain arrays"
                    ) from None
                raise InputError(f"the array {name!r} is damaged; save or copy the file again") from None
    return arrays
