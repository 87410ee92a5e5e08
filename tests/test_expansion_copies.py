"""Coefficients as users copy them out."""

import json
import pickle

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval
from numpy.polynomial.polynomial import polyval

import amite_core as amite
from amite_core.cli import main


def printed(capsys, command):
    """The coefficients in the command's table, and its warning."""
    assert main(["expand", *command.split()]) == 0
    out, warning = capsys.readouterr()
    rows = {int(n): float(value) for n, value in map(str.split, out.splitlines()[2:-1])}
    return np.array([rows.get(n, 0) for n in range(max(rows) + 1)]), warning


def test_the_scaled_form_survives_fixed_point_and_the_plain_one_warns(capsys):
    e, v = amite.expand("sigmoid", 7, 8.0), np.linspace(-8, 8, 101)
    for basis, variable, safe in (("plain", v, False), ("scaled", v / 8, True)):
        coefficients, warning = printed(capsys, f"sigmoid -M 7 -V 8 --basis {basis}")
        error = np.abs(e.activation(v) - polyval(variable, np.round(coefficients * 2**40) / 2**40)).max()
        assert (error <= e.error_bound().magnitude) == safe
        assert warning == "" if safe else "--basis scaled" in warning


@pytest.mark.parametrize(("basis", "evaluate"), [("scaled", polyval), ("chebyshev", chebval)])
def test_each_basis_prints_the_same_polynomial(capsys, basis, evaluate):
    e, t = amite.expand("mish", 4, 3.0, center=-1.0, kernel="chebyshev"), np.linspace(-1, 1, 9)
    coefficients, _ = printed(capsys, f"mish -M 4 -V 3 --center -1 --kernel chebyshev --basis {basis}")
    assert evaluate(t, coefficients) == pytest.approx(e(3 * t - 1), abs=1e-13)
    assert polyval(t, e.scaled_coefficients) == pytest.approx(e(3 * t - 1), abs=1e-13)


def test_a_well_scaled_polynomial_has_no_warning_and_a_long_one_is_sent_to_chebyshev(capsys):
    assert printed(capsys, "tanh -M 3 -V 2")[1] == ""
    assert "--basis chebyshev" in printed(capsys, "relu -M 30 -V 1 --kernel chebyshev --basis scaled")[1]


def test_underflow_is_reported():
    e = amite.expand("relu", 120, 500.0)
    with pytest.warns(RuntimeWarning, match="become zero") as caught:
        zeros = np.count_nonzero(e.coefficients[::2] == 0)
    assert zeros and f"{zeros} become zero" in str(caught[0].message)
    assert e.scaled_coefficients[::2].all()


def test_scaled_latex():
    # |v| on [−1, 1] starts 2/π + (4/3π)·T₂.
    latex = amite.expand("abs", 1, 2.0, kernel="chebyshev").to_latex(3, scaled=True)
    assert latex == r"\operatorname{abs}(v) \approx 0.424 + 1.70\,(v/2.0)^{2}"


@pytest.mark.parametrize(("kernel", "version"), [("taylor", 1), ("chebyshev", 2)])
def test_a_file_keeps_its_kernel(tmp_path, kernel, version):
    e = amite.expand("tanh", 5, 2.0, kernel=kernel)
    assert json.loads(e.to_json(tmp_path / "e.json"))["version"] == version
    assert pickle.loads(pickle.dumps(e))(0.7) == e(0.7)  # As worker processes receive it.
    loaded = amite.load_expansion(tmp_path / "e.json")
    assert loaded.kernel == kernel and loaded.error_bound() == e.error_bound()
    assert loaded.exact_error(0.7) == pytest.approx(np.tanh(0.7) - loaded(0.7), abs=1e-14)
