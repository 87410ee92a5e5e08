import signal
from pathlib import Path

import pytest
from hypothesis import settings
from runner_project import run_cells

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
# A script's background jobs ignore Ctrl-C, and so would the commands that the tests start and interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def private_tables(tmp_path_factory):
    """Keep the tests out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AMITE_TABLES", str(tmp_path_factory.mktemp("tables")))
        yield


@pytest.fixture(scope="session")
def shared_networks():
    folder = Path(__file__).resolve().parents[2] / "shared" / "networks"
    if not folder.is_dir():
        pytest.skip("the third-party networks are not beside this checkout")
    return folder


@pytest.fixture
def no_kernel(monkeypatch):
    """``amite run`` executes cells in this process, whose libraries are loaded. Lists the notebooks run."""
    executed = []

    def execute(source, parameters, paths, failed, threads):
        executed.append(source)
        run_cells(source, parameters | {name: str(path) for name, path in paths.items()})

    monkeypatch.setattr("amite_core.studies.runner.notebook.execute", execute)
    return executed


@pytest.fixture
def no_figure_files(monkeypatch):
    """Figures are built but not rendered, which is most of the time of a small study."""
    monkeypatch.setattr("amite_core.studies.report.Report.figure", lambda *_: None)
