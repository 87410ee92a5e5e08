import argparse
import json
import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from ball_reference import random_network

import amite_core as amite
from amite_core.cli import boxes, main
from amite_core.errors import ContradictionError

EXAMPLES = Path(__file__).parents[1] / "examples"
CONTROLLER = str(EXAMPLES / "controller.onnx")
BOX = ["--lower", "-1", "-1e-0", "--upper", "1", "1"]


def save(net, path):
    arrays = {
        f"{part}_{i}": getattr(layer, part)
        for i, layer in enumerate(net.layers)
        for part in ("weight", "bias")
    }
    np.savez(path, activations="tanh", **arrays)
    return str(path)


def test_bound_prints_the_librarys_fields(capsys):
    assert main(["bound", CONTROLLER, *BOX, "--json"]) == 0
    printed, expected = json.loads(capsys.readouterr().out), amite.bound_range(CONTROLLER, [-1, -1], [1, 1])
    assert printed["converged"] is True
    for name in ("lower", "upper", "attained_lower", "attained_upper", "argmin", "argmax"):
        assert printed[name] == getattr(expected, name).tolist()


@pytest.mark.parametrize(
    ("options", "code", "word"),
    [
        (["--within", "-2.1", "2.1"], 0, "Holds"),
        (["--within", "-2", "2"], 1, "Counterexample"),
        (["--within", "-2.1", "2.1", "--no-bisect"], 3, "Undecided"),
        (["--method", "taylor", "--json"], 0, '"-Infinity"'),
    ],
)
def test_bound_exit_codes(capsys, options, code, word):
    assert main(["bound", CONTROLLER, *BOX, *options]) == code
    assert word in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["bound", CONTROLLER, "--lower", "1", "1", "--upper", "0", "2"], "lower is above upper"),
        (["bound", CONTROLLER, "--lower", "-1e-3", "0", "0", "--upper", "1"], "2 inputs"),
        (["bound", CONTROLLER, "--lower", "-inf", "0", "--upper", "1", "1"], "infinite"),
        (["bound", CONTROLLER, *BOX, "--within", "nan", "1"], "NaN"),
        (["bound", CONTROLLER, *BOX, "--within", "1"], "pairs"),
        (["bound", "missing.onnx", *BOX], "missing.onnx"),
        (["compare", CONTROLLER, CONTROLLER], "--lower and --upper"),
        (["compare", CONTROLLER, CONTROLLER, *BOX, "--sheet", "1"], "--sheet does not apply"),
        (["expand", "tanh", "-M", "-1", "-V", "2"], "M must be"),
        (["expand", "tanh", "-M", "1", "-V", "2", "--plot", "a.doc"], "ending"),
    ],
)
def test_bad_input_is_one_line_and_code_two(capsys, words, message):
    assert main(words) == 2
    printed = capsys.readouterr()
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out


def test_a_truncated_network_is_refused(tmp_path, capsys):
    (tmp_path / "cut.onnx").write_bytes(Path(CONTROLLER).read_bytes()[:900])
    assert main(["bound", str(tmp_path / "cut.onnx"), *BOX]) == 2
    assert "cut.onnx" in capsys.readouterr().err


def test_bound_imports_nothing_heavy():
    script = "import sys; from amite_core.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script, "bound", CONTROLLER, *BOX], capture_output=True, text=True
    )
    assert "Converged" in loaded.stdout
    heavy = {"torch", "matplotlib", "IPython", "jupyter_core", "pandas", "scipy"}
    assert not {*heavy, "amite_core.networks.formats.fixed"} & set(loaded.stdout.split())


def test_the_quick_exit_loses_no_output_code_or_exit_function():
    script = (
        "import atexit; from amite_core import cli; "
        "cli.main = lambda: atexit.register(print, 'last') and print('first') or 3; cli.command()"
    )
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=buffered)
    assert (done.returncode, done.stdout.split()) == (3, ["first", "last"])


def test_compare_two_networks(tmp_path, capsys):
    first, second = (
        save(random_network([2, 4, 1], "tanh", seed), tmp_path / f"{seed}.npz") for seed in (0, 1)
    )
    assert main(["compare", first, first, *BOX, "--tolerance", "1e-9"]) == 0
    assert main(["compare", first, second, *BOX, "--tolerance", "1e-3"]) == 1
    assert "Counterexample" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("offset", "options", "code"), [(0, ["--tolerance", "0.1"], 0), (0.5, [], 1), (0, [], 3)]
)
def test_compare_with_measurements(tmp_path, capsys, offset, options, code):
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, (300, 2))
    y = amite.load_network(CONTROLLER)(x) + offset + 0.01 * random.normal(size=(300, 1))
    np.savetxt(tmp_path / "m.csv", np.hstack([y, x]), delimiter=",", header="torque,angle,rate", comments="")
    columns = ["--input-columns", "angle", "3", "--output-columns", "torque"]
    assert main(["compare", CONTROLLER, str(tmp_path / "m.csv"), *columns, *options, "--json"]) == code
    assert 0 <= json.loads(capsys.readouterr().out)["p_value"] <= 1


def test_expand_prints_and_plots(tmp_path, capsys):
    assert main(["expand", "relu", "-M", "6", "-V", "4", "--json", "--plot", str(tmp_path / "p.png")]) == 0
    assert (
        json.loads(capsys.readouterr().out)["coefficients"]
        == amite.expand("relu", 6, 4).coefficients.tolist()
    )
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert main(["expand", "tanh", "-M", "6", "-V", "0.5"]) == 0
    assert "<= 3.399e-8" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("box.json", '{"lower": [-1, -0.5], "upper": [1, 0.5]}'),
        ("box.json", '\ufeff{"name": "mine", "radius": [1, 0.5]}'),
        ("box.csv", "-1,1\n-0.5,0.5\n"),
        ("box.csv", "Max;Min\n1;-1\n0,5;-0,5\n"),
        ("box.csv", "input,center,radius\nangle,0,1\nrate,0,0.5\n"),
    ],
)
def test_a_box_may_come_from_a_file(name, content, tmp_path, capsys):
    (tmp_path / name).write_text(content, encoding="utf-8")
    found = []
    for box in (["--box", str(tmp_path / name)], ["--lower", "-1", "-0.5", "--upper", "1", "0.5"]):
        assert main(["bound", CONTROLLER, *box, "--json"]) == 0
        found.append(json.loads(capsys.readouterr().out)["upper"])
    assert found[0] == found[1]


def test_a_centre_and_a_radius_cover_the_box_that_they_name():
    given = argparse.Namespace(lower=None, upper=None, box=None, center=[0.1, 1.0, 1e-30], radius=[0.25])
    for low, high, center in zip(*boxes.box(given, 3), given.center, strict=True):
        assert 0 <= Fraction(center) - Fraction(1, 4) - Fraction(low) < 1e-16
        assert 0 <= Fraction(high) - Fraction(center) - Fraction(1, 4) < 1e-16


def test_one_value_serves_all_inputs_and_a_limit_may_be_open():
    assert main(["bound", CONTROLLER, "--lower", "-1", "--upper", "1", "--within", "-inf", "2.1"]) == 0
    assert main(["bound", CONTROLLER, "--radius", "1", "--within", "-2", "inf"]) == 1


def test_a_terminal_is_shown_progress(monkeypatch, capsys):
    monkeypatch.setattr("amite_core.bounding.problem._REPORT_EVERY", 0)
    for terminal in (False, True):
        monkeypatch.setattr("sys.stderr.isatty", lambda terminal=terminal: terminal)
        main(["bound", CONTROLLER, "--radius", "1"])
        assert ("boxes" in capsys.readouterr().err) == terminal


@pytest.mark.parametrize("failure", [MemoryError, KeyError, ContradictionError])
def test_a_failure_is_never_taken_for_a_verdict(failure, monkeypatch):
    monkeypatch.setattr("amite_core.cli.bound.bound_range", Mock(side_effect=failure("unforeseen")))
    assert main(["bound", CONTROLLER, "--radius", "1"]) == 4
