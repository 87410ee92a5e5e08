"""Opening users' files: their size limit, their name in errors, gzip, and .npz without unpickling."""

import gzip
import math
import os
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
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


@contextmanager
def decoding(what: str) -> Iterator[None]:
    """Around a library's reader, which may raise nearly anything at a damaged file."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:  # The system's fault, such as a full disk.
            raise
        raise InputError(f"{what} is truncated or damaged; save or copy the file again") from error


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file itself or, if it is gzip, a temporary file of its contents."""
    with path.open("rb") as stream:
        packed = stream.read(2) == b"\x1f\x8b"
    if not packed:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / path.stem
        with decoding("the gzip archive"), gzip.open(path) as source, plain.open("wb") as target:
            while block := source.read(1 << 20):
                check_bytes(source.tell())
                target.write(block)
        check_file(plain)
        yield plain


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
        raise TooLargeError(f"it holds at least {size:,} bytes of data; the limit is {MAX_BYTES:,}")


def members(path: Path) -> list[str]:
    """The names in a zip archive, once its unpacked size is known to be within the limit."""
    with decoding("the archive"), zipfile.ZipFile(path) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        return archive.namelist()


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    with decoding("the archive"), zipfile.ZipFile(path) as archive:
        return {name.removesuffix(".npy"): _read_array(archive, name) for name in archive.namelist()}


def _read_array(archive: zipfile.ZipFile, member: str) -> NDArray[Any]:
    what, npy = f"the array {member.removesuffix('.npy')!r}", np.lib.format
    with decoding(what), archive.open(member) as stream:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream)[0] == 1 else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(stream)
        if dtype.hasobject:
            raise InputError(f"{what} holds Python objects, which are never unpickled; save plain arrays")
        # NumPy allocates first, so a damaged shape would pass for a lack of memory.
        if math.prod(shape) * dtype.itemsize > archive.getinfo(member).file_size:
            raise EOFError
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)
