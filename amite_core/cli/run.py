"""``amite run``: one study, or a sweep."""

import argparse
import sys
from pathlib import Path

from ..studies.runner.folder import shown
from ..studies.runner.launch import Outcome, hydra_main, launch
from ..studies.runner.request import Request
from . import BAD_INPUT, DONE, Parser

NOTEBOOK_FAILED = 1
EXAMPLES = """examples:
  amite run study=equivalence protocol=text
  amite run study=range_deep size=quick output=trial
  amite run study=equivalence shards=4
  amite run -m study=expansions activation=tanh,relu M=6,12,25

A study writes results/STUDY and a sweep sweeps/STUDY, unless output names a folder.
The keys are in conf/, which `amite init` copies out. Exit code 1 means that a notebook failed."""


def add_arguments(parser: argparse.ArgumentParser, overrides: str = argparse.REMAINDER) -> None:
    parser.epilog, parser.formatter_class = EXAMPLES, argparse.RawDescriptionHelpFormatter
    parser.usage = "amite run [-h] [-m] [--cfg {job,hydra,all}] [KEY=VALUE ...]"
    parser.add_argument("-m", "--multirun", action="store_true", help="sweep over comma-separated values")
    parser.add_argument("--cfg", choices=("job", "hydra", "all"), help="show the config instead of running")
    parser.add_argument("overrides", nargs=overrides, metavar="KEY=VALUE", help="Hydra overrides")


def run(arguments: argparse.Namespace) -> int:
    # A subcommand cannot take options between its positional arguments, and Hydra's users put -m anywhere.
    parser = Parser(prog="amite run")
    add_arguments(parser, "*")
    rest = parser.parse_intermixed_args(arguments.overrides)
    if shown_part := arguments.cfg or rest.cfg:
        hydra_main(print, [*rest.overrides, "--cfg", shown_part])
        return DONE
    request = Request(rest.overrides, arguments.multirun or rest.multirun)
    if not request.sweep and request.hydra.sweeper.get("params"):
        print("amite: running one point; add -m to sweep hydra.sweeper.params", file=sys.stderr)
    outcomes = launch(request)
    failures = [outcome for outcome in outcomes if outcome.error]
    if request.sweep:
        _summarise(request, [outcome for outcome in outcomes if Path(outcome.folder) != request.folder])
    elif not failures:
        print(f"wrote {shown(request.folder)}")
    for failure in failures:
        print(f"amite: error: {Path(failure.folder).name}: {failure.error}", file=sys.stderr)
    if not failures:
        return DONE
    return BAD_INPUT if all(failure.status == "refused" for failure in failures) else NOTEBOOK_FAILED


def _summarise(request: Request, points: list[Outcome]) -> None:
    from ..studies.runner.summary import summarise

    if reused := sum(point.status == "already finished" for point in points):
        print(f"{reused} of {len(points)} already finished", file=sys.stderr)
    if points:
        print(summarise(request.folder, points, request.swept))
        print(f"wrote {shown(request.folder / 'summary.csv')}, .png and .pdf", flush=True)
