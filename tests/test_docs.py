"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import amite_core as amite
from amite_core.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.fixture
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples(page, in_a_copy):
    code = "\n".join(blocks(page, "python"))
    assert "assert" in code
    exec(compile(code, str(page), "exec"), {})


@pytest.mark.parametrize("page", pages_with("sh"))
def test_command_examples(page, in_a_copy):
    for line in "".join(blocks(page, "sh")).splitlines():
        assert main(shlex.split(line, comments=True)[1:]) == 0, line


@pytest.mark.parametrize("page", pages_with("console"))
def test_shown_output(page, in_a_copy, capsys):
    def shape(text):
        return re.sub(r"-?\d[\d.,e+-]*", "#", text).split()

    def numbers(text):
        return [float(each) for each in re.findall(r"-?\d+\.\d{4,}(?!\d* s)", text)]

    for session in "".join(blocks(page, "console")).split("$ ")[1:]:
        command, shown = session.split("\n", 1)
        main(shlex.split(command)[1:])
        printed = capsys.readouterr().out
        assert shape(printed) == shape(shown) and numbers(printed) == pytest.approx(numbers(shown), rel=0.01)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], (
                anchor
            )


def test_every_public_name_loads_and_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in amite.__all__ if getattr(amite, name).__name__ not in manual] == []
