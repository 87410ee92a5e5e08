"""Merging the rows of a split study."""

from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError
from ...files import write_text


def merge(parts: Sequence[Path], target: Path) -> None:
    import pandas as pd

    # Cells stay text, so that no number is rounded and no column changes type. A shard may have no runs.
    tables = [
        pd.read_csv(part, dtype=str, na_filter=False) for part in parts if part.read_text("utf-8").strip()
    ]
    if not tables or any("run" not in table for table in tables):
        raise InputError("a shard's runs.csv has no column 'run'; the notebook must number its runs")
    rows = pd.concat(tables, ignore_index=True)
    if rows["run"].nunique() != sum(table["run"].nunique() for table in tables):
        raise InputError("two shards computed the same run; the notebook must compute only its own share")
    rows = rows.sort_values("run", key=lambda runs: runs.astype(int), kind="stable")
    write_text(target, rows.to_csv(index=False, lineterminator="\n"))
