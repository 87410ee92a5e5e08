"""An executed notebook as it is kept: small, and without the paths and timings of one machine."""

import base64
import io
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import nbformat
from PIL import Image

WIDGET = "application/vnd.jupyter.widget-view+json"
PROGRESS_BAR = re.compile(r"^.*\[(\d+:)+\d\d[<,].*\].*\n?|^\s*\n", re.MULTILINE)
# A warning starts with the file that raised it.
WARNING_SOURCE = re.compile(r"^.*\.py:\d+: (?=\w*Warning: )", re.MULTILINE)


def tidy(path: Path, path_parameters: Mapping[str, Path]) -> None:
    notebook = nbformat.read(path, 4)
    for key in ("papermill", "widgets"):
        notebook.metadata.pop(key, None)
    folders = {**path_parameters, ".": Path.cwd(), "~": Path.home()}
    names = {str(folder): name for name, folder in folders.items() if folder.name}
    for number, cell in enumerate(notebook.cells):
        if "id" in cell:
            cell.id = f"cell-{number}"
        for key in ("papermill", "execution"):
            cell.metadata.pop(key, None)
        if "injected-parameters" in cell.metadata.get("tags", ()):  # Run again, it takes the default paths.
            lines = cell.source.splitlines()
            cell.source = "\n".join(line for line in lines if line.split(" = ")[0] not in path_parameters)
        if "outputs" in cell:
            cell.outputs = list(_kept(cell.outputs, names))
    nbformat.write(notebook, path)


def _kept(outputs: list[Any], names: dict[str, str]) -> Iterator[Any]:
    for output in outputs:
        if output.get("name") == "stderr":
            output.text = WARNING_SOURCE.sub("", PROGRESS_BAR.sub("", output.text))
        parts = output.get("data", output)
        for kind in [kind for kind in parts if kind.startswith("text")]:
            for folder, name in names.items():
                parts[kind] = re.sub(rf"(?<![\w.]){re.escape(folder)}(?![\w-])", name, parts[kind])
        if "image/png" in parts:
            parts["image/png"] = _with_palette(parts["image/png"])
        if WIDGET not in parts and output.get("text") != "":
            yield output


def _with_palette(encoded: str) -> str:
    """A plot looks the same in 256 colours, at a third of the size."""
    image, smaller = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGBA"), io.BytesIO()
    on_white = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image)
    on_white.convert("RGB").quantize(256).save(smaller, "png", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()
