"""From command-line overrides to the points to run. Everything is checked here, before a kernel starts."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.utils import JobRuntime, setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from ... import checks
from ...errors import InputError, TooLargeError
from . import project

MAX_JOBS = 1000  # The size of a Slurm job array by default.
RUNNER_KEYS = ("size", "device", "shards", "output")
SET_BY_RUNNER = {"output_dir": "output=FOLDER", "shard": "shards=N", "runs_from": "shards=N"}


@dataclass(frozen=True)
class Point:
    """One study with one value for every key."""

    study: str
    notebook: Path
    size: str
    device: str
    shards: int
    parameters: dict[str, Any]
    overrides: dict[str, str]

    @property
    def config(self) -> dict[str, Any]:
        head = {"study": self.study, "notebook": self.notebook.stem, "size": self.size, "device": self.device}
        return head | self.parameters


class Request:
    """A command line, with the master config that Hydra's launchers read and the points that it names."""

    def __init__(self, words: Sequence[str], sweep: bool) -> None:
        version.setbase("1.3")
        setup_globals()
        JobRuntime().set("name", "amite")
        search_path = create_config_search_path(None)
        for folder in project.search_path("conf"):
            search_path.prepend("main", f"file://{folder}", anchor=SearchPathQuery(provider="schema"))
        self.loader = ConfigLoaderImpl(search_path)
        self._keys: dict[tuple[str, ...], list[str]] = {}
        with _one_line_errors():
            _check_own_config(Path("conf", "config.yaml"))
            parser = OverridesParser.create(self.loader)
            overrides = [_parse(parser, word, sweep) for word in words]
            self._check_size(overrides)
            for_hydra = [item.input_line or "" for item in overrides if item.is_hydra_override()]
            for_study = [item for item in overrides if not item.is_hydra_override()]
            grid = dict.fromkeys(map(tuple, BasicSweeper.split_arguments(for_study, None)[0]))
            if not grid:
                raise InputError("the sweep has no points; give every swept key at least one value")
            self.points = [self._point(parser.parse_overrides(list(line))) for line in grid]
            self.swept = [item.key_or_group for item in for_study if item.is_sweep_override()]
            self.master = self._compose([*for_hydra, *next(iter(grid))])
            output = self.master.hydra.sweep.dir if sweep else self.master.hydra.run.dir
        self.output = Path(output).expanduser() if output else None
        if sum(point.shards for point in self.points) > MAX_JOBS:
            raise TooLargeError(f"points times shards is above {MAX_JOBS}; use fewer shards")

    @staticmethod
    def _check_size(overrides: list[Override]) -> None:
        count = 1
        for override in filter(Override.is_discrete_sweep, overrides):
            count *= sum(1 for _ in zip(range(MAX_JOBS + 1), override.sweep_iterator(), strict=False))
        if count > MAX_JOBS:
            raise TooLargeError(f"the sweep has more than {MAX_JOBS} points; split it into several")

    def _compose(self, words: list[str]) -> DictConfig:
        return self.loader.load_configuration("config", words, RunMode.RUN)

    def _point(self, overrides: list[Override]) -> Point:
        config = self._checked_config(overrides)
        study = config.hydra.runtime.choices.study
        size = checks.choice("size", config.size, ("full", "quick"))
        with open_dict(config):
            del config["hydra"]
            quick = config.pop("quick", None) or {}
        if size == "quick":
            keys = [item.key_or_group for item in overrides]
            given = {key: OmegaConf.select(config, key, default=...) for key in keys}
            for key, value in (dict(quick) | given).items():
                if value is not ...:  # A group, such as study, is no key of the config.
                    OmegaConf.update(config, str(key), value, merge=False)
        values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        notebook = project.find_notebook(values.pop("notebook", study))
        device = checks.choice("device", values["device"], ("cpu", "cuda"))
        shards = checks.whole_number("shards", values["shards"], 1)
        parameters = {key: value for key, value in values.items() if key not in RUNNER_KEYS}
        _check_parameters(notebook, parameters, shards)
        words = {item.key_or_group: _text(item) for item in overrides}
        return Point(study, notebook, size, device, shards, parameters, words)

    def _checked_config(self, overrides: list[Override]) -> DictConfig:
        """Hydra's advice on a misspelt key is to append it, so names are checked before it sees them."""
        groups = []
        for item in overrides:
            if options := self.loader.get_group_options(item.key_or_group):
                checks.choice(item.key_or_group, item.value(), options)
                groups.append(item)
        study = tuple(item.input_line or "" for item in groups if item.key_or_group == "study")
        if study not in self._keys:
            base = self._compose(list(study))
            names = map(str, (*base, *base.hydra.runtime.choices))
            self._keys[study] = [name for name in names if not name.startswith("hydra")]
        for item in overrides:
            if not (item.is_add() or item.is_force_add()):
                checks.choice("key", item.key_or_group.split(".")[0], self._keys[study])
        return self._compose([item.input_line or "" for item in overrides])


def _check_own_config(path: Path) -> None:
    """The working folder may belong to another Hydra project."""
    if path.is_file() and not set(RUNNER_KEYS) <= set(OmegaConf.load(path)):
        raise InputError(f"{path} needs the keys {', '.join(RUNNER_KEYS)}; add them, or use another folder")


def _text(override: Override) -> str:
    value = override.value()
    return value if isinstance(value, str) else override.get_value_element_as_str()


def _parse(parser: OverridesParser, word: str, sweep: bool) -> Override:
    try:
        (override,) = parser.parse_overrides([word])
    except HydraException:
        raise InputError(
            f"cannot read the override {word!r}; write KEY=VALUE, or \"KEY='VALUE'\" if it has special characters"
        ) from None
    key = override.key_or_group
    if key in SET_BY_RUNNER:
        raise InputError(f"{key} is set by amite run; use {SET_BY_RUNNER[key]}")
    if override.is_delete():
        raise InputError(f"a study needs all of its keys; give {key} a value instead of {word!r}")
    if override.is_sweep_override():
        if not sweep:
            raise InputError(f"{word} names several values; add -m to sweep them, or write a list as [a,b]")
        if key in ("output", "shards") or override.is_hydra_override():
            raise InputError(f"{key} cannot be swept; give it one value")
    return override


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


@contextmanager
def _one_line_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        cause = str(error).split("Config search path")[0].split("full_key")[0].strip() or error.__cause__
        raise InputError(f"bad config or override: {cause}") from None
