"""Which of the package's modules import which, read from the source so that lazy imports count too."""

import ast
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "amite_core").rglob("*.py"))
}


def imported(source, package=None):
    """The package's modules that the source names in an import statement."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            # The version is a constant, and needs nothing of what the package offers.
            names = [f"{base}.{alias.name}" for alias in node.names if alias.name != "__version__"]
            found |= {name if name in MODULES else base for name in names}
    return found & MODULES.keys()


@cache
def imports():
    return {
        name: imported(path.read_text("utf-8"), ".".join(path.relative_to(ROOT).parent.parts)) - {name}
        for name, path in MODULES.items()
    }


def reached(modules):
    found, pending = set(), set(modules)
    while pending:
        found.add(name := pending.pop())
        pending |= imports()[name] - found
    return found
