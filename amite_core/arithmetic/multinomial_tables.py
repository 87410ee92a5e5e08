"""Multinomial coefficients for the network polynomial, cached on disk.

``python -m amite_core.multinomial_tables FOLDER`` fills a folder with the tables that the studies use. The
library reads the folder named by the environment variable AMITE_TABLES, or else the user's cache.
"""

import argparse
import math
import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np
import platformdirs

from ..checks import Floats
from ..errors import TooLargeError
from ..files import atomic_path
from . import monomials

TABLE_FORMAT = 1
STANDARD_INPUTS = 4
STANDARD_DEGREE = 51
MAX_MONOMIALS = 5_000_000
MAX_ENTRIES = 50_000_000


def multinomials(inputs: int, degree: int) -> Floats:
    """|κ|!/(κ₁!⋯κₙ!) for each row κ of ``monomials.exponents(inputs, degree)``, correctly rounded."""
    check_size(inputs, degree)
    stored = max(degree, STANDARD_DEGREE) if inputs <= STANDARD_INPUTS else degree
    folder = Path(os.environ.get("AMITE_TABLES") or platformdirs.user_cache_path("amite-core") / "tables")
    return _table(folder, inputs, stored)[: monomials.count(inputs, degree)]


def check_size(inputs: int, degree: int, outputs: int = 1) -> None:
    limit = min(MAX_MONOMIALS, MAX_ENTRIES // max(inputs, outputs))
    if degree >= limit or monomials.count(inputs, degree) > limit:
        raise TooLargeError(
            f"a polynomial of degree {degree} in {inputs} inputs has too many terms for memory "
            f"(the limit is {limit:,}); lower M or use fewer inputs"
        )
    if degree * math.log2(max(inputs, 2)) > 1000:
        raise TooLargeError(f"the terms of a polynomial of degree {degree} overflow float64; lower M")


def fill(folder: Path) -> None:
    for inputs in range(1, STANDARD_INPUTS + 1):
        if _read(folder, inputs, STANDARD_DEGREE) is None:
            _write(folder, inputs, STANDARD_DEGREE, _compute(inputs, STANDARD_DEGREE))


@lru_cache(maxsize=8)
def _table(folder: Path, inputs: int, degree: int) -> Floats:
    values = _read(folder, inputs, degree)
    if values is None:
        values = _compute(inputs, degree)
        with suppress(OSError):  # A cache that cannot be written costs only time.
            _write(folder, inputs, degree, values)
    values.flags.writeable = False
    return values


def _compute(inputs: int, degree: int) -> Floats:
    # Python integers, because the coefficients pass 2⁶³ before degree 51.
    factorials = np.array([math.factorial(k) for k in range(degree + 1)], dtype=object)
    exponents = monomials.exponents(inputs, degree)
    values = factorials[exponents.sum(axis=1)]
    for column in exponents.T:
        rows = np.flatnonzero(column > 1)
        values[rows] //= factorials[column[rows]]
    return values.astype(np.float64)


def _path(folder: Path, inputs: int, degree: int) -> Path:
    return folder / f"multinomials_{inputs}_inputs_degree_{degree}.npz"


def _write(folder: Path, inputs: int, degree: int, values: Floats) -> None:
    # Every writer renames the same bytes into place, so processes need no lock.
    with atomic_path(_path(folder, inputs, degree)) as scratch:
        np.savez_compressed(scratch, format=TABLE_FORMAT, values=values)


def _read(folder: Path, inputs: int, degree: int) -> Floats | None:
    """The stored table, or None if it is missing, damaged or of another format."""
    try:
        with _path(folder, inputs, degree).open("rb") as file, np.load(file, allow_pickle=False) as archive:
            version, values = int(archive["format"]), archive["values"]
    except Exception:  # Damage surfaces as any of a dozen errors from zipfile, zlib and NumPy.
        return None
    shape = (monomials.count(inputs, degree),)
    if version != TABLE_FORMAT or values.shape != shape or values.dtype != np.float64:
        return None
    # The archive's CRC catches flipped bits. That degree k sums to inputsᵏ catches a sound file of other numbers.
    sums = np.add.reduceat(values, [0, *(monomials.count(inputs, k) for k in range(degree))])
    return values if np.allclose(sums, float(inputs) ** np.arange(degree + 1), rtol=1e-12, atol=0) else None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Fill a folder with the studies' multinomial tables.")
    parser.add_argument("folder", type=Path)
    try:
        fill(parser.parse_args().folder)
    except OSError as error:
        parser.exit(2, f"cannot write the tables ({error}); choose a writable folder\n")
