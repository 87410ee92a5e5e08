"""Where the configs, notebooks and examples are: the working folder first, then the copies that ship."""

import ast
import json
from pathlib import Path
from typing import Any

from ...errors import InputError

PACKAGE = Path(__file__).resolve().parents[2]
# A wheel holds the folders inside the package; a checkout holds them beside it.
SHIPPED = PACKAGE / "shipped" if (PACKAGE / "shipped").is_dir() else PACKAGE.parent
FOLDERS = ("conf", "notebooks", "examples")


def search_path(folder: str) -> list[Path]:
    candidates = dict.fromkeys(root / folder for root in (Path.cwd(), SHIPPED))
    return [candidate for candidate in candidates if candidate.is_dir()]


def find_notebook(name: str) -> Path:
    for folder in search_path("notebooks"):
        if (path := folder / f"{name}.ipynb").is_file():
            return path
    raise InputError(f"there is no notebooks/{name}.ipynb; correct the study's 'notebook' key")


def notebook_defaults(path: Path) -> dict[str, Any]:
    """The names that the cell tagged ``parameters`` assigns, with their values (``...`` if not a literal)."""
    try:
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        tagged = [cell for cell in cells if "parameters" in cell["metadata"].get("tags", ())]
        statements = ast.parse("".join(tagged[0]["source"])).body if tagged else []
    except (ValueError, KeyError, TypeError, SyntaxError) as error:
        raise InputError(f"cannot read the parameters of {path}: {error}; repair the notebook") from None
    defaults = {}
    for statement in statements:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, ast.expr() as value):
                try:
                    defaults[name] = ast.literal_eval(value)
                except ValueError:
                    defaults[name] = ...
    if "output_dir" not in defaults:
        raise InputError(f"{path} needs a cell tagged 'parameters' that sets output_dir; add one")
    return defaults
