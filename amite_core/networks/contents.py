"""The bytes of a model's file, which may be gzipped."""

import gzip
import io
from pathlib import Path

from ..archives import check_bytes, decoding


def contents(path: Path, start_only: bool = False) -> bytes:
    """Unpacked in memory: a sparse model may grow a thousandfold, and writing that out would be slow."""
    with path.open("rb") as stream:
        packed = stream.read(2) == b"\x1f\x8b"
        stream.seek(0)
        if not packed:
            return stream.read(64 if start_only else -1)
        with decoding("the gzip archive"), gzip.open(stream) as source, io.BytesIO() as plain:
            while not (start_only and plain.tell()) and plain.write(
                source.read(64 if start_only else 1 << 20)
            ):
                check_bytes(plain.tell())
            return plain.getvalue()
