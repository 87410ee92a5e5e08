"""The wheel, ``amite init``, and the files that describe the package."""

import os
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from runner_project import ROOT, SMALLER, contents

from amite_core import __version__
from amite_core.cli import main

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def call(*command, folder):
    """As from a shell in which no environment is active."""
    environment = {
        name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")
    }
    done = subprocess.run(
        command, cwd=folder, env=environment | {"PATH": os.defpath}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def sources(folder):
    return {path: data for path, data in contents(folder).items() if path.suffix != ".pyc"}


def test_the_wheel_runs_a_study_and_prefers_edited_copies(tmp_path):
    prefix, work = tmp_path / "environment", tmp_path / "work"
    python, amite = prefix / "bin" / "python", prefix / "bin" / "amite"
    work.mkdir()
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT, folder=work)
    (wheel,) = tmp_path.glob("*.whl")
    venv.create(prefix, symlinks=True)
    call(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        "--no-index",
        "--no-compile",
        wheel,
        folder=work,
    )
    # Borrow the libraries of this environment. Its own .pth files, and so the checkout, are not followed.
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(prefix)}))
    (packages / "borrowed.pth").write_text(
        "\n".join(path for path in sys.path if path.endswith("site-packages"))
    )
    assert call(python, "-c", "import amite_core; print(amite_core.__file__)", folder=work).startswith(
        str(packages)
    )
    assert (packages / "amite_core" / "py.typed").exists()
    installed = sources(prefix)

    assert call(amite, "--version", folder=work).split() == ["amite-core", __version__]
    call(amite, "init", "copy", folder=work)
    for name in ("conf", "notebooks", "examples"):
        copied = contents(work / "copy" / name)
        assert copied
        assert copied.items() <= contents(ROOT / name).items()
    # The edited config is used, and the missing notebook comes from the wheel.
    study = work / "copy" / "conf" / "study" / "expansions.yaml"
    config = yaml.safe_load(study.read_text())
    config["quick"]["M"] = 3
    study.write_text("# @package _global_\n" + yaml.safe_dump(config))
    (work / "copy" / "notebooks" / "expansions.ipynb").unlink()
    call(amite, "run", "study=expansions", "size=quick", *SMALLER["expansions"], folder=work / "copy")

    result = work / "copy" / "results" / "expansions"
    assert yaml.safe_load((result / "config.yaml").read_text())["M"] == 3
    assert list(result.glob("*.png"))
    assert '"image/png"' in (result / "expansions.ipynb").read_text("utf-8")
    assert sources(prefix) == installed


def test_init_never_overwrites(tmp_path, capsys):
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf" / "config.yaml").write_text("mine")
    assert main(["init", str(tmp_path)]) == 0
    assert (tmp_path / "conf" / "config.yaml").read_text() == "mine"
    assert "kept the existing" in capsys.readouterr().out
    assert (tmp_path / "notebooks" / "equivalence.ipynb").is_file()
    assert main(["init", str(tmp_path / "conf" / "config.yaml")]) == 2


def test_every_dependency_has_an_exact_pin_that_satisfies_it():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    assert not [version for version in pins.values() if "+" in version]
    for requirement in map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["test"]):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier, requirement


def test_the_version_is_the_same_everywhere():
    assert PROJECT["version"] == yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == __version__
