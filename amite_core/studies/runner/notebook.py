"""Executing one notebook with papermill, in a kernel of this environment."""

import logging
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from ... import errors

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# A widget needs a browser. Text bars reach the terminal too.
TEXT_PROGRESS = "--IPKernelApp.exec_lines=import tqdm.auto as _bars; _bars.tqdm = _bars.std_tqdm"
# Failures are reported once, by the runner. A kernel would also log the signal that ends a normal run.
QUIET_KERNEL = "--IPKernelApp.log_level=CRITICAL"
logging.getLogger("papermill").addHandler(logging.NullHandler())


class NotebookError(Exception):
    """A notebook stopped for a reason other than bad input."""


def execute(source: Path, target: Path, parameters: dict[str, Any], threads: int | None, show: bool) -> None:
    """Run ``source`` into ``target``. ``show`` passes progress bars and warnings on to the terminal."""
    with tempfile.TemporaryDirectory() as sockets:
        try:
            papermill.execute_notebook(
                _literal(source),
                _literal(target),
                parameters,
                kernel_name="python3",
                language="python",
                kernel_manager_class=_kernel_manager(Path(sockets), threads),
                extra_arguments=[TEXT_PROGRESS, QUIET_KERNEL],
                request_save_on_cell_execute=False,
                coalesce_streams=True,
                start_timeout=300,
                progress_bar=show and sys.stderr.isatty() and {"desc": source.stem, "leave": False},
                stderr_file=sys.stderr if show else None,
            )
        except papermill.PapermillExecutionError as error:
            kind = getattr(errors, error.ename, None)
            if kind is not None:
                raise kind(error.evalue) from None
            raise NotebookError(f"{error.ename} in cell {error.exec_count}: {error.evalue}") from None
        except DeadKernelError:
            raise NotebookError("the kernel died, which often means that memory ran out") from None


def _literal(path: Path) -> str:
    """papermill reads a path as a format string."""
    return str(path.absolute()).replace("{", "{{").replace("}", "}}")


def _kernel_manager(sockets: Path, threads: int | None) -> type[AsyncKernelManager]:
    class Manager(AsyncKernelManager):
        def __init__(self, **options: Any) -> None:
            # With no folders to search, a user's own "python3" kernel cannot shadow this interpreter.
            super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)
            if os.name == "posix":  # Kernels that start together can race for a TCP port.
                self.transport, self.ip = "ipc", str(sockets / "kernel")

        def start_kernel(self, *arguments: Any, **options: Any) -> Any:
            return super().start_kernel(*arguments, **options, env={**os.environ, **_thread_limits(threads)})

    return Manager


def _thread_limits(threads: int | None) -> dict[str, str]:
    """At most ``threads`` for each library, or fewer if the user has asked for fewer."""
    if threads is None:
        return {}
    asked = {name: os.environ.get(name, "") for name in THREAD_VARIABLES}
    return {
        name: value if value.isdecimal() and 0 < int(value) < threads else str(threads)
        for name, value in asked.items()
    }
