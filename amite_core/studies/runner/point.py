"""One study with one value for every key: read from a config that Hydra has composed, computed into a folder."""

import math
import shutil
import time
from contextlib import chdir
from pathlib import Path
from typing import Any, Literal

import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from ... import checks
from ...arithmetic.backend import get_backend
from ...errors import InputError, UnsupportedError
from ...files import write_text
from . import project, provenance
from .folder import ResultFolder

RUNNER_KEYS = ("size", "device", "shards", "output")
Status = Literal["done", "already finished", "unfinished", "failed", "refused"]


class Point:
    def __init__(self, composed: DictConfig, hydra: Any) -> None:
        study, size = hydra.runtime.choices.study, checks.choice("size", composed.size, ("full", "quick"))
        values = _values(composed, hydra)
        self.notebook = project.find_notebook(values.pop("notebook", study))
        self.device = checks.choice("device", values["device"], ("cpu", "cuda"))
        self.shards = checks.whole_number("shards", values["shards"], 1)
        self.parameters = {key: value for key, value in values.items() if key not in RUNNER_KEYS}
        self.defaults = project.notebook_defaults(self.notebook)
        self._check_parameters()
        head = {"study": study, "notebook": self.notebook.stem, "size": size, "device": self.device}
        self.config = head | self.parameters  # As it is stored with the result.
        environment = OmegaConf.to_container(hydra.job.env_set)
        self.fingerprint = provenance.fingerprint(self.notebook, self.config | {"environment": environment})

    def _check_parameters(self) -> None:
        if self.shards > 1 and not {"shard", "shards", "runs_from"} <= self.defaults.keys():
            raise InputError(f"{self.notebook.name} cannot be split into shards; leave shards out")
        if self.device != "cpu" and "device" not in self.defaults:
            raise UnsupportedError(f"{self.notebook.name} runs only on the CPU; use device=cpu")
        for key, value in self.parameters.items():
            checks.choice(f"parameter of {self.notebook.name}", key, self.defaults)
            if {type(item) for item in _items(self.defaults[key])} in ({int}, {float}, {int, float}):
                for item in _items(value):
                    if isinstance(item, str | bool) or (isinstance(item, float) and math.isnan(item)):
                        raise InputError(f"{key} takes numbers, not {item!r}")

    def compute(self, folder: ResultFolder, shard: int | None, resume: bool, threads: int | None) -> Status:
        """One shard or, without ``shard``, the result itself, which needs all of its shards if it has any."""
        count = self.shards
        parts = [ResultFolder(folder.shards / f"{index}-of-{count}") for index in range(count) if count > 1]
        with folder.locked():
            if resume and folder.holds(self.fingerprint):
                return "already finished"
            if shard is None:
                ready = all(part.holds(self.fingerprint) for part in parts)
                return self._execute(folder, threads, parts) if ready else "unfinished"
        with parts[shard].locked():
            if parts[shard].holds(self.fingerprint):
                return "already finished"
            return self._execute(parts[shard], threads, [], shard=shard, shards=count)

    def _execute(
        self, folder: ResultFolder, threads: int | None, parts: list[ResultFolder], **share: int
    ) -> Status:
        from . import notebook  # Only a job with something to compute pays for papermill.

        get_backend(self.device)
        started, paths = time.perf_counter(), {"output_dir": folder.draft}
        record = provenance.record(self.config, threads) | {"fingerprint": self.fingerprint}
        if parts:
            paths["runs_from"] = folder.shards / "runs.csv"
            merge_runs([part.path / "runs.csv" for part in parts], paths["runs_from"])
            record["shards"] = [
                {key: part.record()[key] for key in ("hardware", "seconds")} for part in parts
            ]
        parameters = self.parameters | share | ({"device": self.device} if "device" in self.defaults else {})
        with chdir(folder.draft if HydraConfig.get().job.chdir else "."):
            notebook.execute(self.notebook, parameters, paths, folder.failed_notebook, threads)
        stored = yaml.safe_dump(self.config, sort_keys=False, default_flow_style=None)
        write_text(folder.draft / "config.yaml", stored)
        folder.publish(record | {"seconds": round(time.perf_counter() - started, 1)})
        if parts:
            shutil.rmtree(folder.shards, ignore_errors=True)
        return "done"


def merge_runs(parts: list[Path], target: Path) -> None:
    import pandas as pd

    # Cells stay text, so that no number is rounded and no column changes type. A shard may have no runs.
    tables = [pd.read_csv(part, dtype=str, na_filter=False) for part in parts if part.read_bytes().strip()]
    if not tables or any("run" not in table for table in tables):
        raise InputError("a shard's runs.csv has no column 'run'; the notebook must number its runs")
    rows = pd.concat(tables, ignore_index=True)
    if rows["run"].nunique() != sum(table["run"].nunique() for table in tables):
        raise InputError("two shards computed the same run; the notebook must compute only its own share")
    rows = rows.sort_values("run", key=lambda runs: runs.astype(int), kind="stable")
    rows.to_csv(target, index=False, lineterminator="\n")


def overrides(hydra: Any) -> dict[str, str]:
    """The keys that a job's command line sets, with their values as text."""
    words: Any = OmegaConf.to_container(hydra.overrides.task)
    return {
        item.key_or_group: text if isinstance(text := item.value(), str) else item.get_value_element_as_str()
        for item in OverridesParser.create().parse_overrides(words)
    }


def _values(composed: DictConfig, hydra: Any) -> Any:
    """Resolved, with the quick values in place where they are asked for and the command line is silent."""
    config: Any = OmegaConf.create(OmegaConf.to_container(composed))
    quick = config.pop("quick", None) or {}
    if composed.size == "quick":
        given = {key: OmegaConf.select(config, key, default=...) for key in overrides(hydra)}
        for key, value in (dict(quick) | given).items():
            if value is not ...:  # A group, such as study, is no key of the config.
                OmegaConf.update(config, key, value, merge=False)
    for key in ("hydra", "output", "shard"):
        config.pop(key, None)
    return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)


def _items(value: Any) -> list[Any]:
    return [item for part in value for item in _items(part)] if isinstance(value, list) else [value]
