import json
import os
import signal
from pathlib import Path

import pytest

import amite_core as amite
from amite_core.bounding.search.bisection import Search
from amite_core.cli import main

CONTROLLER = str(Path(__file__).parents[1] / "examples" / "controller.onnx")
BOX = ["--lower", "-1", "-1", "--upper", "1", "1"]


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_gives_the_bound_so_far(monkeypatch, capsys):
    split, converged = Search._split, amite.bound_range(CONTROLLER, -1, 1)
    monkeypatch.setattr(
        Search, "_split", lambda *args: (os.kill(os.getpid(), signal.SIGINT), split(*args))[1]
    )
    assert main(["bound", CONTROLLER, *BOX, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["status"], printed["converged"]) == ("interrupted", False)
    assert printed["upper"][0] > converged.upper[0]
