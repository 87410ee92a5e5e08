"""The ``amite`` command. Each subcommand is a module with ``add_arguments`` and ``run``."""

import argparse
import atexit
import contextlib
import gc
import os
import re
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from .. import __version__
from ..errors import AmiteError, ContradictionError

DONE, VIOLATED, BAD_INPUT, UNDECIDED, FAILED = 0, 1, 2, 3, 4
INTERRUPTED, BROKEN_PIPE = 130, 141

COMMANDS = {
    "bound": "prove the output range of a network over a box of inputs",
    "compare": "compare a design with measurements or with a second network",
    "verify": "decide a requirement, typed as text or in a VNN-LIB file",
    "reach": "decide whether a plant under its controller stays safe and arrives",
    "wordlength": "find the shortest fixed-point words for a tolerance, or check for overflow",
    "stimuli": "write a test plan: the inputs to measure a device at",
    "expand": "expand an activation as a polynomial with a proved error",
    "run": "run a study or a sweep, with Hydra overrides",
    "init": "copy the notebooks and configs into a folder for editing",
}


class Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs["allow_abbrev"] = False  # An abbreviation would stop working once a flag is added.
        super().__init__(*args, **kwargs)
        # argparse would take -1e-3 and -inf for options.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"amite: error: {message} (see {self.prog} --help)\n")


def _dispatch(words: list[str]) -> int:
    parser = Parser(
        prog="amite", epilog="Exit codes: 0 done or holds, 1 violated, 2 bad input, 3 undecided, 4 failed."
    )
    parser.add_argument("--version", action="version", version=f"amite-core {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    chosen = [name for name in words[:1] if name in COMMANDS]
    for name in chosen or COMMANDS:
        summary = COMMANDS[name]
        own = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        if chosen:  # Only that one pays for its imports.
            module = import_module(f"{__name__}.{name}")
            module.add_arguments(own)
    arguments = parser.parse_args(words)
    return module.run(arguments)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print("amite: warning:", " ".join(str(message).split()), file=sys.stderr)


def _flush() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            code = _dispatch(list(sys.argv[1:] if argv is None else argv))
        _flush()
        return code
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except (AmiteError, OSError) as error:
        print("amite: error:", " ".join(str(error).split()), file=sys.stderr)
        return FAILED if isinstance(error, ContradictionError) else BAD_INPUT
    except KeyboardInterrupt:
        print("amite: interrupted", file=sys.stderr)
        return INTERRUPTED
    except MemoryError:
        print("amite: failed: out of memory; use a smaller file or network", file=sys.stderr)
        return FAILED
    except Exception:  # Python itself would exit with 1, which here means "violated".
        traceback.print_exc()
        print(
            "amite: failed: this is a fault in amite-core, and no verdict; please report it", file=sys.stderr
        )
        return FAILED


def command() -> NoReturn:
    """``main`` as a process. Collecting garbage and taking the libraries down would be a fifth of a short one."""
    gc.set_threshold(100_000)
    codes: list[int] = []

    def leave() -> None:
        with contextlib.suppress(OSError):  # Python's own exit then reports it.
            _flush()
            if codes:
                os._exit(codes[0])

    # Registered first, it runs last: after threads have ended, and after the libraries' own exit functions.
    atexit.register(leave)
    codes.append(main())
    sys.exit(codes[0])
