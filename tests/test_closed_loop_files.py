"""Problem files as people save them, and ``amite reach``."""

import json
from fractions import Fraction

import numpy as np
import pytest

from amite_core import InputError
from amite_core.cli import main
from amite_core.closed_loop.api import reach
from amite_core.closed_loop.system import read_system

PROBLEM = """\
# Décroissance
controller: gain.npz
inputs: [no]
controls: {u: y0}
derivatives:
  no: u
initial:
  no: [1e-1, 010]
period: 0.1
steps: 3
require:
- inside: {no: [0, null]}
  during: [0.1, 0.30000000000000004]
"""


@pytest.fixture
def saved(tmp_path):
    np.savez(tmp_path / "gain.npz", weight_0=[[-1.0]], activations=["linear"])

    def save(old="", new="", encoding="utf-8"):
        assert old in PROBLEM
        (tmp_path / "problem.yaml").write_bytes(PROBLEM.replace(old, new).encode(encoding))
        return tmp_path / "problem.yaml"

    return save


@pytest.mark.parametrize(
    "change",
    [
        *(("", "", encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        ("\n", "\r\n"),
        ("\n  no: ", "\n\tno:\t"),
        ("# D", "---\n# D"),
        ("null", ".inf"),
        ("null", "~"),
        ("null", "∞"),
        ("period: 0.1", "period: 1 / 10"),
        ("[1e-1, 010]", "!!python/tuple [1e-1, 010]"),
        ("[no]", "no"),
        ("steps: 3", "steps: '3.0'"),
        ("gain.npz", ".\\gain.npz"),
        ("- inside", "  inside"),
    ],
)
def test_files_read_alike(saved, change):
    system = read_system(saved(*change))
    assert (system.states, system.initial) == (("no",), ((Fraction(1, 10), 10),))
    assert (system.period, system.steps) == (Fraction(1, 10), 3)
    ((box, start, end),) = ((each.box, each.start, each.end) for each in system.requirements)
    assert (box, start, end) == ({"no": (0, None)}, 1, 3)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("steps: 3", "steps: 3\nsteps: 4", "line 11 gives 'steps' again"),
        ("during", "durring", "did you mean 'during'"),
        ("period", "perod", "did you mean 'period'"),
        ("period: 0.1\n", "", "add 'period'"),
        ("period: 0.1", "period: 0", "period: it must be above zero"),
        ("period: 0.1", "period: 0,1", "'0,1' is not a decimal number"),
        ("steps: 3", "steps: 1e9", "from 1 to 100,000"),
        ("steps: 3", "steps: 2", "between 0 and period × steps, 0.2"),
        ("steps: 3", "steps: 3\nnext: {no: u}", "either 'derivatives' or"),
        ("no: u", "no: w", "derivatives: no: in 'w': unknown name"),
        ("no: u", "no: u/0", "divides by zero"),
        ("no: u", "no: __import__('os')", "derivatives: no: in"),
        ("no: u", "no:", "expected a number or a formula"),
        ("[no]", "[no, no]", "the controller takes 1, not 2"),
        ("[no]", "[u]", "inputs: in 'u': unknown name"),
        ("y0", "y1", "the controller has 1 output"),
        ("{u: y0}", "{no: y0}", "'no' is named twice"),
        ("{u: y0}", "{u: clip(y0, -1, 1)}", "put quotes around"),
        ("[no]", "[max(no, 1)]", "put quotes around"),
        ("[1e-1, 010]", "[2, 1]", "2 is above 1"),
        ("[1e-1, 010]", "[0,1, 0,2]", "expected [low, high]"),
        ("[1e-1, 010]", "[0, null]", "finite interval"),
        ("[1e-1, 010]", "[0, .nan]", "not a decimal number"),
        ("[1e-1, 010]", "[0, 1", "is not YAML"),
        ("{no: [0, null]}", "{on: [0, 1]}", "unknown name 'on'"),
        ("{no: [0, null]}", "{}", "it limits nothing"),
        ("inside: {no: [0, null]}", "always: ! (no < 0)", "drop the '!' on line 12"),
        ("[1e-1, 010]", "!degrees [1, 10]", "drop the '!degrees'"),
        ("inside: {no: [0, null]}", "always:\n    no < 11\n    -1 < u", "join them with 'and'"),
        ("inside: {no: [0, null]}", "always: |\n    no < 11\n\n    -u < 1", "join them with 'and'"),
        ("[0.1, 0.30000000000000004]", "0.2", "[0.2, 0.2] for that instant alone, or [0, 0.2]"),
        ("period: 0.1", "period: 1/0", "divides by zero"),
        ("  during", "  always: no > 0\n  during", "exactly one of"),
        ("gain.npz", "lost.onnx", "lost.onnx"),
        ("gain.npz", "!!python/object/apply:os.getcwd []", "expected a Network"),
        ("steps: 3", "steps: &a [*a]", "is not YAML"),
        (PROBLEM, "# later", "0 YAML documents"),
        (PROBLEM, "\0\1", "not YAML text"),
        (PROBLEM, "- " * 5000, "not YAML text"),
        (PROBLEM, "#" * 200_001, "limit"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_faults_are_named_in_one_line(saved, old, new, words):
    with pytest.raises(InputError) as caught:
        reach(saved(old, new))
    assert (
        words in str(caught.value) and "problem.yaml" in str(caught.value) and "\n" not in str(caught.value)
    )


@pytest.mark.parametrize(
    "lines",
    ["no < 11 and\n-1 < u", "no < 11\nand -1 < u", ">\n-1 < u and no < 12\n- 1", "-1 < u and no +\n-1 < 10"],
)
def test_a_condition_may_span_lines(saved, lines):
    system = read_system(saved("inside: {no: [0, null]}", "always: " + lines.replace("\n", "\n    ")))
    assert {str(each.margin) for each in system.requirements[0].condition.parts} == {"-no + 11", "u + 1"}


def test_a_discrete_requirement_needs_an_instant(saved):
    file = saved("0.1, 0.30000000000000004", "0.11, 0.19")
    file.write_text(file.read_text("utf-8").replace("derivatives", "next"), "utf-8")
    with pytest.raises(InputError, match="no sampling instant"):
        reach(file)


def test_the_command(saved, tmp_path, capsys):
    assert main(["reach", str(saved()), "--json", "--plot", str(tmp_path / "tube.svg")]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["verdict"] == "holds" and found["upper"][3][0] == pytest.approx(7.29)
    assert "must be inside" in (tmp_path / "tube.svg").read_text("utf-8")
    assert main(["reach", str(saved("[0, null]", "[0, 8]"))]) == 1
    assert "From no = 10.0: at t = 0.1, 'inside no [0, 8]' fails." in capsys.readouterr().out
    assert main(["reach", str(saved()), "--timeout", "0"]) == 3
    assert "raise the timeout" in capsys.readouterr().out
    assert main(["reach", str(saved()), "--plot", "tube.doc"]) == 2
