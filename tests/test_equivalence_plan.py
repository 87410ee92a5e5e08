"""From a plan of stimuli, through ``amite compare``, to a plot of the residuals."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import qmc

import amite_core as amite
from amite_core.cli import main
from amite_core.equivalence.plan import plan_stimuli
from amite_core.equivalence.spectrum import independence

CONTROLLER = str(Path(__file__).parents[1] / "examples" / "controller.onnx")


def test_a_plan_is_well_spread_repeated_and_shuffled():
    x = plan_stimuli([0, 0, 5], [1, 1, 5], 200, 3, seed=1)
    points, counts = np.unique(x, axis=0, return_counts=True)
    assert (len(points), set(counts), set(x[:, 2])) == (200, {3}, {5})
    assert qmc.discrepancy(points[:, :2]) < qmc.discrepancy(np.random.default_rng(0).random((200, 2))) / 10
    assert independence(x[:, 0]) > 0.01
    np.testing.assert_array_equal(x, plan_stimuli([0, 0, 5], [1, 1, 5], 200, 3, seed=1))
    assert not np.array_equal(x, plan_stimuli([0, 0, 5], [1, 1, 5], 200, 3, seed=2))


@pytest.mark.parametrize(("lower", "upper"), [(1e-9, 3e-9), (1e6, 1e6 + 1e-3), (-1e308, 1e308)])
def test_a_plan_fills_a_box_of_any_size(lower, upper):
    x = plan_stimuli(lower, upper, 64, 1)
    assert lower <= x.min() and x.max() <= upper
    assert len(np.unique(x)) == 64


@pytest.mark.parametrize("name", ["y", "y0", "torque"])
def test_a_measured_plan_reads_straight_back(tmp_path, capsys, name):
    plan, picture = tmp_path / "plan.csv", tmp_path / "residuals.svg"
    assert main(["stimuli", CONTROLLER, "--radius", "1", "--out", str(plan)]) == 0
    header, *lines = plan.read_text().splitlines()
    y = amite.load_network(CONTROLLER)(np.loadtxt(lines, delimiter=","))[:, 0]
    y = np.roll(y, 1) + np.random.default_rng(0).normal(0, 0.01, len(y))
    rows = [f"{line},{value:.4f}" for line, value in zip(lines, y, strict=True)]
    plan.write_text("\n".join([f"{header},{name}", *rows, ""]))
    words = [
        "compare",
        CONTROLLER,
        str(plan),
        "--radius",
        "1",
        "--tolerance",
        "0.008",
        "--json",
        "--lag",
        "1",
    ]
    words += ["--output-step", "1e-4", "--input-noise", "0", "1e-6", "--header-row", "1"]
    assert main([*words, *(["--plot", str(picture), "--independent"] if name == "y" else [])]) == 0
    assert json.loads(capsys.readouterr().out)["verdict"] == "equivalent"
    assert picture.exists() == (name == "y")


def test_a_plan_needs_no_design_and_replaces_no_file(tmp_path, capsys):
    words = ["stimuli", "--lower", "0", "-1", "2", "--upper", "3", "--points", "5", "--repeats", "1"]
    assert main(words) == 0
    header, *rows = capsys.readouterr().out.splitlines()
    assert (header, len(rows)) == ("x0,x1,x2", 5)
    (kept := tmp_path / "measured.csv").write_text("mine")
    assert main([*words, "--out", str(kept)]) == 2
    assert kept.read_text() == "mine"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "give the design"),
        ([CONTROLLER], "box of inputs is missing"),
        (["--radius", "1", "--points", "0"], "at least 1"),
        (["--radius", "1", "--points", "99999999999"], "at most 20,000,000"),
        (["--radius", "1", "--output", "plan.csv"], "use --out"),
        (["--radius", "1", "--out", "plan.xlsx"], "plan.csv"),
    ],
)
def test_bad_plans_are_refused(capsys, words, message):
    assert main(["stimuli", *words]) == 2
    assert message in capsys.readouterr().err


def test_a_doubt_about_the_log_is_one_plain_line(tmp_path, capsys):
    rows = [f"{index / 40:.6f},0.500000,1.234567" for index in range(30)]
    (log := tmp_path / "cut.csv").write_text("\n".join(["a,b,c", *rows])[:-5])
    main(["compare", CONTROLLER, str(log)])
    warning, columns = capsys.readouterr().err.splitlines()
    assert warning.startswith("amite: warning:") and "row 31" in warning
    assert columns.startswith("Input columns")


def test_the_plot_shows_the_worst_output_against_time_and_the_telling_inputs():
    rng = np.random.default_rng(0)
    net, x = amite.Network([rng.normal(size=(2, 9))]), rng.uniform(-1, 1, (200, 9))
    residuals = rng.normal(0, 0.01, (200, 2)) + np.outer(x[:, 8], [0, 1])
    result = amite.check_equivalence(net, x, net(x) + residuals, tolerance=0.1)
    in_time, *by_input = result.plot().axes
    np.testing.assert_allclose(in_time.lines[0].get_ydata(), residuals[:, 1], atol=1e-12)
    assert (len(by_input), by_input[-1].get_xlabel()) == (6, "input 8")
    with pytest.raises(amite.InputError, match="below 2"):
        result.plot(2)
