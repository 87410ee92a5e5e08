"""``amite run``: one study, or a sweep."""

import argparse
import sys
from pathlib import Path

from ..studies.runner import launch
from ..studies.runner.config import Request
from ..studies.runner.folder import ResultFolder
from ..studies.runner.job import Failure, Job, shown
from ..studies.runner.sweep import sweep_folder, sweep_jobs
from . import BAD_INPUT, DONE, Parser

FAILED = 1
EXAMPLES = """examples:
  amite run study=equivalence protocol=text
  amite run study=range_deep size=quick output=trial
  amite run study=equivalence shards=4
  amite run -m study=expansions activation=tanh,relu M=6,12,25

A study writes results/STUDY and a sweep sweeps/STUDY, unless output names a folder.
The keys are in conf/, which `amite init` copies out. Exit code 1 means that a notebook failed."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog, parser.formatter_class = EXAMPLES, argparse.RawDescriptionHelpFormatter
    parser.usage = "amite run [-h] [-m] [KEY=VALUE ...]"
    _add_arguments(parser, argparse.REMAINDER)


def _add_arguments(parser: argparse.ArgumentParser, overrides: str) -> None:
    parser.add_argument("-m", "--multirun", action="store_true", help="sweep over comma-separated values")
    parser.add_argument("overrides", nargs=overrides, metavar="KEY=VALUE", help="Hydra overrides")


def run(arguments: argparse.Namespace) -> int:
    # A subcommand cannot take options between its positional arguments, and Hydra's users put -m anywhere.
    parser = Parser(prog="amite run", epilog=EXAMPLES, formatter_class=argparse.RawDescriptionHelpFormatter)
    _add_arguments(parser, "*")
    rest = parser.parse_intermixed_args(arguments.overrides)
    sweep = arguments.multirun or rest.multirun
    request = Request(rest.overrides, sweep)
    launch.check(request)
    failures = _sweep(request) if sweep else _single(request)
    for name, failure in failures.items():
        print(f"amite: error: {name}: {failure.message}", file=sys.stderr)
    if not failures:
        return DONE
    return BAD_INPUT if all(failure.bad_input for failure in failures.values()) else FAILED


def _single(request: Request) -> dict[str, Failure]:
    (point,) = request.points
    default = Path("results", point.study)
    folder = ResultFolder((request.output or default).resolve())
    if folder.path != default.resolve():
        folder.check_replaceable()
    job = Job(point.study, point, folder, resume=False)
    if job.shards or launch.is_queued(request):
        failures = launch.complete(request, [job], folder.work)
    else:
        failures = {job.name: failure} if (failure := job.attempt()) else {}
    if not failures:
        print(f"wrote {shown(folder.path)}")
    return failures


def _sweep(request: Request) -> dict[str, Failure]:
    folder = sweep_folder(request)
    jobs = sweep_jobs(request, folder)
    failures = launch.complete(request, jobs, folder)

    from ..studies.runner.summary import summarise

    print(summarise(folder, jobs, request.swept, failures))
    print(f"wrote {shown(folder / 'summary.csv')}, .png and .pdf", flush=True)
    return failures
