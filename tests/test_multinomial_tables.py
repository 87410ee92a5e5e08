import math
import subprocess
import sys

import numpy as np
import pytest

from amite_core import TooLargeError
from amite_core.arithmetic import monomials
from amite_core.arithmetic import multinomial_tables as tables


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("AMITE_TABLES", str(tmp_path / "tables"))
    return tmp_path / "tables"


def exact(kappa):
    return math.prod(math.comb(sum(kappa[: i + 1]), k) for i, k in enumerate(kappa))


@pytest.mark.parametrize(("inputs", "degree"), [(1, 0), (2, 201), (3, 9), (4, 51), (7, 4), (40, 2)])
def test_values_are_the_exact_integers_rounded(folder, inputs, degree):
    values, exponents = tables.multinomials(inputs, degree), monomials.exponents(inputs, degree)
    rows = [*range(0, len(exponents), 1 + len(exponents) // 500), values.argmax()]
    assert len(values) == len(exponents)
    assert [values[row] for row in rows] == [float(exact(exponents[row].tolist())) for row in rows]


DAMAGE = {
    "empty": lambda path, _: path.write_bytes(b""),
    "truncated": lambda path, _: path.write_bytes(path.read_bytes()[:-40]),
    "flipped bit": lambda path, _: path.write_bytes(
        bytes(b ^ (i == 900) for i, b in enumerate(path.read_bytes()))
    ),
    "other numbers": lambda path, values: np.savez(path, format=1, values=values[::-1]),
    "other shape": lambda path, values: np.savez(path, format=1, values=values[:-1]),
    "other format": lambda path, values: np.savez(path, format=2, values=values),
    "pickle": lambda path, values: np.savez(path, format=1, values=values.astype(object)),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_table_is_rebuilt(folder, damage):
    values = tables.multinomials(2, 51)
    (path,) = folder.iterdir()
    whole = path.read_bytes()
    DAMAGE[damage](path, values)
    tables._table.cache_clear()
    np.testing.assert_array_equal(tables.multinomials(2, 51), values)
    assert path.read_bytes() == whole


def test_two_processes_fill_one_folder_which_then_serves_the_studies(folder, monkeypatch):
    command = [sys.executable, "-m", "amite_core.arithmetic.multinomial_tables", folder]
    assert [process.wait() for process in [subprocess.Popen(command) for _ in range(2)]] == [0, 0]
    monkeypatch.setattr(tables, "_compute", lambda *_: pytest.fail("a stored table was computed again"))
    for inputs in range(1, 5):
        assert tables.multinomials(inputs, 9)[-1] == 1
    assert tables.multinomials(4, 51).max() == float(exact([13, 13, 13, 12])) > 2**63
    assert len(list(folder.iterdir())) == 4
    assert sum(path.stat().st_size for path in folder.iterdir()) < 50e6


def test_a_cache_that_cannot_be_written_is_no_error(folder):
    folder.write_text("a file where the folder should be")
    assert tables.multinomials(2, 2).tolist() == [1, 1, 1, 1, 2, 1]


@pytest.mark.parametrize(("inputs", "degree"), [(10, 51), (784, 3), (2, 2000), (1, 10**12)])
def test_a_table_too_large_is_refused(folder, inputs, degree):
    with pytest.raises(TooLargeError, match="lower M"):
        tables.multinomials(inputs, degree)
