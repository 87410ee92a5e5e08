"""A command line, composed by Hydra and checked before anything is written or queued."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ... import checks
from ...errors import InputError, TooLargeError
from .folder import RECORD, ResultFolder, shown
from .point import RUNNER_KEYS, Point
from .project import SHIPPED, search_path

MAX_JOBS = 1000  # The size of a Slurm job array by default.
SET_BY_RUNNER = {"output_dir": "output=FOLDER", "shard": "shards=N", "runs_from": "shards=N"}
VERSION_BASE = "1.3"
BY_OVERRIDES = "${amite_folder_name:}"
# Not in conf/config.yaml, which users have copies of. Whatever that file sets wins over these.
DEFAULTS = {
    "defaults": [{"override /hydra/job_logging@_global_.hydra.job_logging": "none"}],
    "job": {"name": "amite"},
    "sweep": {"subdir": BY_OVERRIDES},
    "sweeper": {"params": {}},  # Hydra cannot add a key from the command line to its own default, None.
}
WITH_DEFAULTS = "hydra/env=amite"


class ShippedConfigs(SearchPathPlugin):
    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        search_path.append("amite", f"file://{SHIPPED / 'conf'}")


@contextmanager
def application() -> Iterator[str]:
    """For each use of Hydra: the first folder to search, with our configs behind it, and errors in one line."""
    Plugins.instance().register(ShippedConfigs)  # Anew, since a job in this process resets the plugins.
    ConfigStore.instance().store("amite", DEFAULTS, group="hydra/env", package="hydra")
    try:
        yield str(search_path("conf")[0])
    except InputError:
        raise
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        cause = str(error).split("Config search path")[0].split("full_key")[0].strip() or error.__cause__
        raise InputError(f"bad config or override: {cause}") from None


class Request:
    """Hydra's sweeper makes the combinations. Here each value is tried once, beside the others' first."""

    def __init__(self, words: Sequence[str], sweep: bool) -> None:
        # Hydra takes a new key only after a plus sign, and every key under params is new.
        words = [re.sub(r"^\+*(?=hydra\.sweeper\.params)", "++", word) for word in words]
        with application() as configs, initialize_config_dir(configs, "amite", VERSION_BASE):
            _check_own_config(Path("conf", "config.yaml"))
            given = _choices(words)
            # Hydra checks keys before it sweeps, and would else hold them against the default study.
            self.words = [*(values[0] for values in given.values() if len(values) > 1), *words]
            self.hydra = _compose(given).hydra
            if self.hydra.output_subdir == ".hydra":  # Hydra's default, which would repeat config.yaml.
                self.words.insert(0, "hydra.output_subdir=null")
            self.launcher = self.hydra.launcher._target_.rpartition(".")[2]
            self.sweep = sweep or self.hydra.mode == RunMode.MULTIRUN
            params = (self.hydra.sweeper.get("params") or {}) if self.sweep else {}
            choices = _choices([f"{key}={values}" for key, values in params.items()]) | given
            self.swept = [key for key, values in choices.items() if len(values) > 1]
            self.count = math.prod(map(len, choices.values()))
            if self.swept and not self.sweep:
                raise InputError(f"{self.swept[0]} has several values; add -m to sweep them, or write [a,b]")
            if self.count > MAX_JOBS:
                raise TooLargeError(f"the sweep has more than {MAX_JOBS} points; split it into several")
            others = [choices | {key: [word]} for key in self.swept for word in choices[key][1:]]
            self.points = [Point(config, config.hydra) for config in map(_compose, [choices, *others])]
            self.folder = self._folder()
        self.shards = self.points[0].shards
        if self.count * self.shards > MAX_JOBS:
            raise TooLargeError(f"points times shards is above {MAX_JOBS}; use fewer shards")
        if any(point.shards != self.shards for point in self.points):
            raise InputError("the points differ in shards; give shards one value")
        layout: Any = OmegaConf.to_container(self.hydra.sweep)
        if self.sweep and self.shards > 1 and layout["subdir"] != BY_OVERRIDES:
            raise InputError("shards find each other by their folders' names; leave hydra.sweep.subdir unset")

    def _folder(self) -> Path:
        studies = "+".join(sorted({point.config["study"] for point in self.points}))
        default = Path("sweeps" if self.sweep else "results", studies).resolve()
        folder = Path(self.hydra["sweep" if self.sweep else "run"].dir or default).expanduser().resolve()
        if self.sweep:
            reserved = [(root / "results").resolve() for root in (Path.cwd(), SHIPPED)]
            if any(map(folder.is_relative_to, reserved)) or (folder / RECORD).exists():
                raise InputError(f"a sweep may not write into the results in {shown(folder)}; change output")
        elif folder != default:
            ResultFolder(folder).check_replaceable()
        return folder


def _check_own_config(path: Path) -> None:
    """The working folder may belong to another Hydra project."""
    if path.is_file() and not set(RUNNER_KEYS) <= set(OmegaConf.load(path)):
        raise InputError(f"{path} needs the keys {', '.join(RUNNER_KEYS)}; add them, or use another folder")


def _choices(words: Sequence[str]) -> dict[str, list[str]]:
    """For each key, an override for each of its values."""
    parser, choices = OverridesParser.create(GlobalHydra.instance().config_loader()), {}
    for word in words:
        try:
            (override,) = parser.parse_overrides([word])
        except HydraException:
            raise InputError(
                f"cannot read the override {word!r}; write KEY=VALUE, or \"KEY='VALUE'\" if it has special characters"
            ) from None
        key, values = override.key_or_group, [word]
        if key in SET_BY_RUNNER:
            raise InputError(f"{key} is set by amite run; use {SET_BY_RUNNER[key]}")
        if override.is_delete() and not override.is_hydra_override():
            raise InputError(f"a study needs all of its keys; give {key} a value instead of {word!r}")
        if override.is_sweep_override():
            if key in ("output", "shards") or override.is_hydra_override():
                raise InputError(f"{key} cannot be swept; give it one value, or quote it: \"KEY='a,b'\"")
            texts = islice(override.sweep_string_iterator(), MAX_JOBS + 1)
            values = [f"{override.get_key_element()}={text}" for text in texts]
        if not values:
            raise InputError("the sweep has no points; give every swept key at least one value")
        choices[key] = values
    return choices


def _compose(choices: dict[str, list[str]]) -> Any:
    first = {key: values[0] for key, values in choices.items()}
    try:
        config = compose("config", [WITH_DEFAULTS, *first.values()], return_hydra_config=True)
    except HydraException:
        _check_spelling(first)  # Hydra's advice on a misspelt key is to append it.
        raise
    except KeyError as name:
        raise InputError(
            f"hydra.job.env_copy names {name}, which is not in the environment; set it"
        ) from None
    HydraConfig.instance().set_config(config)
    return config


def _check_spelling(words: dict[str, str]) -> None:
    for key, word in words.items():
        if options := GlobalHydra.instance().config_loader().get_group_options(key):
            checks.choice(key, word.partition("=")[2], options)
    base = compose("config", [words["study"]] if "study" in words else [], return_hydra_config=True)
    names = [name for name in map(str, (*base, *base.hydra.runtime.choices)) if not name.startswith("hydra")]
    for key, word in words.items():
        if not word.startswith(("+", "~", "hydra")):
            checks.choice("key", key.split(".")[0], names)
