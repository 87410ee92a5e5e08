"""One study with one value for every key, read from a config that Hydra has composed."""

import hashlib
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from ... import checks
from ...arithmetic.backend import get_backend
from ...errors import InputError, UnsupportedError
from . import project, provenance

RUNNER_KEYS = ("size", "device", "shards", "output")
MAX_NAME = 120


@dataclass(frozen=True)
class Point:
    config: dict[str, Any]  # As it is stored with the result.
    notebook: Path
    shards: int
    parameters: dict[str, Any]
    environment: Any  # hydra.job.env_set, as it is written.

    @classmethod
    def read(cls, composed: DictConfig, hydra: Any) -> "Point":
        study, size = hydra.runtime.choices.study, checks.choice("size", composed.size, ("full", "quick"))
        config: Any = OmegaConf.create(OmegaConf.to_container(composed))
        quick = config.pop("quick", None) or {}
        if size == "quick":
            given = {key: OmegaConf.select(config, key, default=...) for key in overrides(hydra)}
            for key, value in (dict(quick) | given).items():
                if value is not ...:  # A group, such as study, is no key of the config.
                    OmegaConf.update(config, key, value, merge=False)
        for key in ("hydra", "output", "shard"):
            config.pop(key, None)
        values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        notebook = project.find_notebook(values.pop("notebook", study))
        device = checks.choice("device", values["device"], ("cpu", "cuda"))
        shards = checks.whole_number("shards", values["shards"], 1)
        parameters = {key: value for key, value in values.items() if key not in RUNNER_KEYS}
        _check_parameters(notebook, parameters, shards)
        head = {"study": study, "notebook": notebook.stem, "size": size, "device": device}
        return cls(head | parameters, notebook, shards, parameters, OmegaConf.to_container(hydra.job.env_set))

    @property
    def fingerprint(self) -> str:
        return provenance.fingerprint(self.notebook, self.config | {"environment": self.environment})

    def split(self) -> list["Point"]:
        """Its shards, if it has more than one."""
        shares = [{"shard": index, "shards": self.shards} for index in range(self.shards) if self.shards > 1]
        return [
            replace(self, config=self.config | each, parameters=self.parameters | each) for each in shares
        ]

    def device_parameter(self) -> dict[str, str]:
        """The notebook's ``device``, if it takes one. Raises where the device cannot be used."""
        device = self.config["device"]
        get_backend(device)
        if "device" in project.notebook_defaults(self.notebook):
            return {"device": device}
        if device != "cpu":
            raise UnsupportedError(f"{self.notebook.name} runs only on the CPU; use device=cpu")
        return {}


def overrides(hydra: Any) -> dict[str, str]:
    """The keys that a job's command line sets, with their values as text."""
    words: Any = OmegaConf.to_container(hydra.overrides.task)
    return {
        item.key_or_group: value
        if isinstance(value := item.value(), str)
        else item.get_value_element_as_str()
        for item in OverridesParser.create().parse_overrides(words)
    }


def folder_name(hydra: Any, swept: list[str]) -> str:
    """The same overrides give the same name in any order, so a longer sweep reuses a shorter one's points."""
    unnamed = {"output", "shards", "shard", "study"} - set(swept)
    full = ",".join(f"{key}={value}" for key, value in sorted(overrides(hydra).items()) if key not in unnamed)
    safe = re.sub(r"[^\w=,.+-]", "_", full, flags=re.ASCII)[:MAX_NAME]
    if safe != full:
        safe += "-" + hashlib.sha256(full.encode()).hexdigest()[:8]
    return safe or "defaults"


def _check_parameters(notebook: Path, parameters: dict[str, Any], shards: int) -> None:
    defaults = project.notebook_defaults(notebook)
    if shards > 1 and not {"shard", "shards", "runs_from"} <= defaults.keys():
        raise InputError(f"{notebook.name} cannot be split into shards; leave shards out")
    for key, value in parameters.items():
        checks.choice(f"parameter of {notebook.name}", key, defaults)
        if {type(item) for item in _items(defaults[key])} in ({int}, {float}, {int, float}):
            for item in _items(value):
                if isinstance(item, str | bool) or (isinstance(item, float) and math.isnan(item)):
                    raise InputError(f"{key} takes numbers, not {item!r}")


def _items(value: Any) -> list[Any]:
    return [item for part in value for item in _items(part)] if isinstance(value, list) else [value]
