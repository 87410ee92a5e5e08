"""``amite expand``: an activation's polynomial and its proved error."""

import argparse
from pathlib import Path

from .. import checks, text
from ..expansions.activations import BUILT_IN
from ..expansions.api import expand
from ..files import atomic_path
from . import DONE


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("activation", help=f"{', '.join(BUILT_IN)}, or leaky_relu(SLOPE)")
    size = parser.add_mutually_exclusive_group(required=True)
    size.add_argument("-M", type=int, help="the last term: the degree is 2M or 2M + 1")
    size.add_argument("--max-error", type=float, help="use the smallest M whose proved error is at most this")
    parser.add_argument("-V", type=float, required=True, help="half-width of the domain")
    parser.add_argument("--center", type=float, default=0.0, help="middle of the domain (0)")
    parser.add_argument("--digits", type=int, help="precision of the coefficients (automatic)")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="save the three-panel plot as PNG, PDF or SVG"
    )
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print JSON, with full-precision coefficients")
    form.add_argument("--latex", action="store_true", help="print the polynomial as LaTeX")


def run(arguments: argparse.Namespace) -> int:
    if arguments.plot:
        checks.choice("plot file ending", arguments.plot.suffix.lower(), (".png", ".pdf", ".svg"))
    options = {name: getattr(arguments, name) for name in ("center", "digits", "max_error")}
    expansion = expand(arguments.activation, arguments.M, arguments.V, **options)
    if arguments.json:
        print(expansion.to_json(), end="")
    elif arguments.latex:
        print(expansion.to_latex())
    else:
        center, bound = expansion.center, expansion.error_bound()
        rows = [(power, f"{each:.16e}") for power, each in enumerate(expansion.precise_coefficients) if each]
        print(
            f"{expansion.activation.name} on [{center - expansion.V:g}, {center + expansion.V:g}], M = {expansion.M}"
        )
        print(text.table((f"power of v - ({center!r})" if center else "power of v", "coefficient"), rows))
        print(
            f"proved: {text.rounded_down(bound.lower, 4)} <= activation - polynomial <= {text.rounded_up(bound.upper, 4)}"
        )
    if arguments.plot:
        with atomic_path(arguments.plot) as scratch:
            expansion.plot().savefig(scratch, dpi=150)
    return DONE
