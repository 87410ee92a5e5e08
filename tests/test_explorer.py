import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import papermill
import pytest

from amite_core.expansions.alternatives import METHODS
from amite_core.studies.explorer import Explorer

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


def test_every_control_redraws():
    explorer = Explorer(M=4)
    changes = [(explorer.M, 6), (explorer.V, 2.0), (explorer.exact, True), (explorer.activation, "relu")]
    changes += [(explorer.kernel, "chebyshev")]
    for control, value in changes + [(explorer.method, name) for name in METHODS]:
        before = bytes(explorer.picture.value), explorer.caption.value
        control.value = value
        assert (bytes(explorer.picture.value), explorer.caption.value) != before
    assert "Degree 12" in explorer.caption.value and "minimax" in explorer.caption.value


def test_the_notebook_for_your_own_network_runs(tmp_path):
    executed = papermill.execute_notebook(
        NOTEBOOKS / "bound_your_network.ipynb", tmp_path / "out.ipynb", cwd=tmp_path
    )
    assert "Counterexample" in str(executed.cells)


@pytest.fixture
def lab(tmp_path):
    """The address of the explorer in a JupyterLab of our own, on loopback."""
    shutil.copy(NOTEBOOKS / "explorer.ipynb", tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    token, private = secrets.token_hex(8), str(tmp_path / "jupyter")
    options = [
        *(
            "--no-browser",
            "--allow-root",
            "--ip=127.0.0.1",
            f"--port={port}",
            f"--IdentityProvider.token={token}",
        ),
        "--LabApp.news_url=",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    environment = os.environ | {"JUPYTER_CONFIG_DIR": private, "JUPYTER_DATA_DIR": private}
    with subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *options], cwd=tmp_path, env=environment
    ) as server:
        try:
            for _ in range(600):
                with socket.socket() as probe:
                    if server.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}/lab/tree/explorer.ipynb?token={token}"
        finally:
            server.terminate()


@pytest.mark.skipif(CHROMIUM is None, reason="no Chromium on PATH")
def test_the_explorer_works_in_jupyterlab(lab, tmp_path):
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=90_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"]
        )
        page = browser.new_page(viewport={"width": 1400, "height": 1400})
        page.goto(lab)
        expect(page.get_by_text("| Idle")).to_be_visible()
        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.locator('.lm-Menu [data-command="runmenu:run-all"]').click()
        expect(page.get_by_text("Degree 51.")).to_be_visible()
        picture = page.locator("img.widget-image")
        before = picture.get_attribute("src")
        page.locator(".noUi-handle").first.press("ArrowLeft")
        expect(page.get_by_text("Degree 49.")).to_be_visible()
        page.locator(".widget-dropdown select").first.select_option(label="relu")
        expect(page.get_by_text("Degree 48.")).to_be_visible()
        expect(picture).not_to_have_attribute("src", before)
        page.screenshot(path=tmp_path / "explorer.png")
        browser.close()
