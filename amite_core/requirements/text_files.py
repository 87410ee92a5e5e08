"""Small text files, however they were saved."""

import gzip
import io
from pathlib import Path

from ..archives import decoding
from ..encoding import detect_encoding
from ..errors import TooLargeError


def read_text(file: Path, most_bytes: int) -> str:
    """Plain or gzip, in UTF-8, 16 or 32. A byte of another code page can spoil a name, but never a number."""
    with file.open("rb") as stream, decoding("the gzip archive"):
        packed = stream.peek(2).startswith(b"\x1f\x8b")
        content = (gzip.GzipFile(fileobj=stream) if packed else stream).read(most_bytes + 1)
    if len(content) > most_bytes:
        raise TooLargeError(f"it holds more than the limit of {most_bytes:,} bytes")
    encoding = detect_encoding(content, guess_code_page=False)  # A wrong guess could change a formula.
    text = io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace").read()
    return text.replace("\ufeff", "").rstrip("\x1a")
