"""What a study notebook leaves in its folder: figures, runs.csv and metrics.json."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from ..files import atomic_path, to_json, write_text
from ..plotting import STYLE

RESULTS_FORMAT = 1


class Report:
    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        mpl.rcParams.update(STYLE)

    def figure(self, name: str, figure: Figure) -> None:
        # Without a date, the same figure gives the same bytes.
        for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            with atomic_path(self.folder / f"{name}.{suffix}") as scratch:
                figure.savefig(scratch, dpi=110, metadata=metadata)

    def show(self, name: str, figure: Figure) -> None:
        """Save the figure, and display it in the notebook."""
        from IPython.display import display

        self.figure(name, figure)
        display(figure)

    def runs(self, rows: pd.DataFrame) -> None:
        write_text(self.folder / "runs.csv", rows.to_csv(index=False, lineterminator="\n"))

    def metrics(self, values: dict[str, Any]) -> None:
        write_text(self.folder / "metrics.json", to_json({"format": RESULTS_FORMAT, **values}))
        # `dvc metrics show` gives each file a row and each name a column, so these fit a terminal.
        for name, value in values.get("headline", {}).items():
            write_text(self.folder / "top" / f"{quote(name, safe='')}.json", to_json({"value": value}))


def read_runs(path: str | Path) -> pd.DataFrame:
    return pd.read_csv(path)
