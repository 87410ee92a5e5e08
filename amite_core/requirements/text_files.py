"""Small text files, however they were saved."""

import gzip
import io
import json
from pathlib import Path

from ..archives import decoding
from ..errors import TooLargeError


def read_text(file: Path, most_bytes: int) -> str:
    """Plain or gzip, in UTF-8, 16 or 32. A byte of another code page can spoil a name, but never a number."""
    with file.open("rb") as stream, decoding("the gzip archive"):
        packed = stream.peek(2).startswith(b"\x1f\x8b")
        content = (gzip.GzipFile(fileobj=stream) if packed else stream).read(most_bytes + 1)
    if len(content) > most_bytes:
        raise TooLargeError(f"it holds more than the limit of {most_bytes:,} bytes")
    text = io.TextIOWrapper(io.BytesIO(content), json.detect_encoding(content), errors="replace").read()
    return text.replace("\ufeff", "").rstrip("\x1a")
