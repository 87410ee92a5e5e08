"""``amite run`` as a Hydra application: where its configs are, and the way in."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import hydra
import yaml
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from ...errors import InputError
from . import project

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
        search_path.append("amite", f"file://{project.SHIPPED / 'conf'}")


def config_folder() -> str:
    """The first folder to search, with the shipped configs and the defaults registered behind it."""
    Plugins.instance().register(ShippedConfigs)
    ConfigStore.instance().store("amite", DEFAULTS, group="hydra/env", package="hydra")
    return str(project.search_path("conf")[0])


def main(task: Callable[[DictConfig], None], words: list[str]) -> None:
    """Hydra's entry point reads ``sys.argv``, and exits with 1 unless it is asked for the full error."""
    arguments, sys.argv = sys.argv, ["amite run", WITH_DEFAULTS, *words]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        with one_line_errors():
            hydra.main(config_folder(), "config", VERSION_BASE)(task)()
    finally:
        sys.argv = arguments


@contextmanager
def one_line_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        cause = str(error).split("Config search path")[0].split("full_key")[0].strip() or error.__cause__
        raise InputError(f"bad config or override: {cause}") from None
