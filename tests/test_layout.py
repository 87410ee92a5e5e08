"""Imports run down the layout, and never in a circle."""

from graphlib import CycleError, TopologicalSorter

import pytest
from import_graph import MODULES, imported, imports

# From the bottom up. Folders in one row do not know each other, and loose modules are below them all.
LAYOUT = {
    "amite_core": [
        ["arithmetic"],
        ["expansions"],
        ["networks"],
        ["bounding"],
        ["polynomials", "requirements"],
        ["equivalence", "closed_loop", "devices"],
        ["__init__"],
        ["studies"],
        ["cli"],
        ["__main__"],
    ],
    "amite_core.bounding": [["models"], ["enclosures"], ["walks"], ["search"]],
}


def rows(package):
    return {name: row for row, names in enumerate(LAYOUT[package]) for name in names}


def part(module, package):
    return module.removeprefix(package).lstrip(".").partition(".")[0] or "__init__"


def circle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return " imports ".join(reversed(error.args[1]))
    return None


def test_no_import_circle():
    assert circle(imports()) is None


def test_every_folder_has_its_row():
    folders = {part(name, "amite_core") for name in MODULES if name.count(".") > 1}
    assert folders <= rows("amite_core").keys()


@pytest.mark.parametrize("package", LAYOUT)
def test_imports_run_down(package):
    row, upward = rows(package), []
    for module, others in imports().items():
        for other in others:
            here, there = part(module, package), part(other, package)
            inside = module.startswith(package) and other.startswith(package)
            # Only at the top are loose modules ranked: within a folder, some serve and some lead.
            ranked = there in row and (here in row or package == "amite_core")
            if inside and ranked and here != there and row[there] >= row.get(here, -1):
                upward.append(f"{module} imports {other}")
    assert sorted(upward) == []


def test_lazy_and_relative_imports_are_seen():
    source = "def f():\n    from .. import files, __version__\nif TYPE_CHECKING:\n    from .run import run"
    assert imported(source, "amite_core.cli") == {"amite_core.files", "amite_core.cli.run"}
    assert circle({"a": {"b"}, "b": {"a"}}) == "a imports b imports a"
