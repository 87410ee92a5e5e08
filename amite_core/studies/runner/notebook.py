"""Executing one notebook with papermill, in a kernel of this environment."""

import logging
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import papermill
from hydra.core.hydra_config import HydraConfig
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from ... import errors
from ..tidy import tidy
from .folder import shown

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
MAX_SOCKET_FOLDER = 70  # A socket's whole path may have about 100 bytes.
# A widget needs a browser. Text bars reach the terminal too.
TEXT_PROGRESS = "--IPKernelApp.exec_lines=import tqdm.auto as _bars; _bars.tqdm = _bars.std_tqdm"
# Failures are reported once, by the runner. A kernel would also log the signal that ends a normal run.
QUIET_KERNEL = "--IPKernelApp.log_level=CRITICAL"
logging.getLogger("papermill").addHandler(logging.NullHandler())


def execute(
    source: Path, parameters: dict[str, Any], paths: dict[str, Path], failed: Path, threads: int | None
) -> None:
    """Run ``source`` into its output_dir, or ``failed``. Without a limit on threads, it has the terminal."""
    target = paths["output_dir"] / source.name
    failed.unlink(missing_ok=True)
    too_long = os.name == "posix" and len(os.fsencode(tempfile.gettempdir())) > MAX_SOCKET_FOLDER
    with tempfile.TemporaryDirectory(dir="/tmp" if too_long else None) as sockets:
        try:
            papermill.execute_notebook(
                _literal(source),
                _literal(target),
                parameters | {name: str(path) for name, path in paths.items()},
                kernel_name="python3",
                language="python",
                kernel_manager_class=_kernel_manager(Path(sockets), threads),
                extra_arguments=[TEXT_PROGRESS, QUIET_KERNEL],
                request_save_on_cell_execute=False,
                coalesce_streams=True,
                start_timeout=300,
                progress_bar=not threads and sys.stderr.isatty() and {"desc": source.stem, "leave": False},
                stderr_file=None if threads else sys.stderr,
            )
        except papermill.PapermillExecutionError as error:
            if kind := getattr(errors, error.ename, None):
                raise kind(error.evalue) from None
            cause = f"{error.ename} in cell {error.exec_count}: {error.evalue}"
        except DeadKernelError:
            cause = "the kernel died, which often means that memory ran out"
        else:
            return tidy(target, paths)
    raise RuntimeError(f"{cause} (see {shown(target.replace(failed))})" if target.exists() else cause)


def _literal(path: Path) -> str:
    """papermill reads a path as a format string."""
    return str(path.absolute()).replace("{", "{{").replace("}", "}}")


def _kernel_manager(sockets: Path, threads: int | None) -> type:
    class Manager(AsyncKernelManager):
        def start_kernel(self, *arguments: Any, **options: Any) -> Any:
            # With no folders to search, a user's own "python3" kernel cannot shadow this interpreter.
            self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
            if os.name == "posix":  # Kernels that start together can race for a TCP port.
                self.transport, self.ip = "ipc", str(sockets / "kernel")
            return super().start_kernel(*arguments, **options, env=_environment(threads))

    return Manager


def _environment(threads: int | None) -> dict[str, str]:
    """At most ``threads`` for each library, unless the user has asked for fewer or the config sets it."""
    environment = dict(os.environ)
    for name in set(THREAD_VARIABLES) - set(HydraConfig.get().job.env_set):
        asked = environment.get(name, "")
        if threads and not (asked.isdecimal() and 0 < int(asked) < threads):
            environment[name] = str(threads)
    return environment
