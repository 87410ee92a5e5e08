"""``amite expand``: an activation's polynomial and its proved error."""

import argparse
import sys

from .. import text
from ..errors import InputError
from ..expansions.activations import BUILT_IN
from ..expansions.api import expand
from ..expansions.cautions import caution
from ..expansions.expansion import Expansion
from ..expansions.kernels import KERNELS
from . import DONE, pictures


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("activation", help=f"{', '.join(BUILT_IN)}, leaky_relu(SLOPE) or elu(ALPHA)")
    size = parser.add_mutually_exclusive_group(required=True)
    size.add_argument("-M", type=int, help="the last term: the degree is 2M or 2M + 1")
    size.add_argument("--max-error", type=float, help="use the smallest M whose proved error is at most this")
    parser.add_argument("-V", type=float, required=True, help="half-width of the domain")
    parser.add_argument("--center", type=float, default=0.0, help="middle of the domain (0)")
    parser.add_argument(
        "--kernel",
        choices=KERNELS,
        default="taylor",
        help="chebyshev is far more accurate (taylor, the paper's)",
    )
    parser.add_argument(
        "--basis",
        choices=("plain", "scaled", "chebyshev"),
        default="plain",
        help="print powers of v - center, powers of t = (v - center)/V, or Chebyshev polynomials of t (plain)",
    )
    parser.add_argument("--digits", type=int, help="precision of the coefficients (automatic)")
    pictures.add_argument(parser, "the three-panel plot")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print JSON, with full-precision coefficients")
    form.add_argument("--latex", action="store_true", help="print the polynomial as LaTeX")


def run(arguments: argparse.Namespace) -> int:
    pictures.check(arguments)
    if arguments.latex and arguments.basis == "chebyshev":
        raise InputError("--latex prints powers; use --basis plain or scaled")
    options = {name: getattr(arguments, name) for name in ("center", "digits", "max_error", "kernel")}
    expansion = expand(arguments.activation, arguments.M, arguments.V, **options)
    scaled = arguments.basis == "scaled"
    if arguments.json:
        print(expansion.to_json(), end="")
    elif arguments.latex:
        print(expansion.to_latex(scaled=scaled))
    else:
        _print_table(expansion, arguments.basis)
    if arguments.basis != "chebyshev" and (advice := caution(expansion, scaled=scaled)):
        print(f"warning: {advice}", file=sys.stderr)
    pictures.save(arguments, expansion)
    return DONE


def _print_table(e: Expansion, basis: str) -> None:
    shifted = f"v - ({e.center!r})" if e.center else "v"
    t = f"({shifted})/{e.V!r}" if e.center else f"v/{e.V!r}"
    heading, coefficients = {
        "plain": (f"power of {shifted}", list(e.precise_coefficients)),
        "scaled": (f"power of {t}", e.precise_scaled()),
        "chebyshev": (f"n of T_n({t})", e.chebyshev.tolist()),
    }[basis]
    bound = e.error_bound()
    print(e.title)
    print(
        text.table(
            (heading, "coefficient"), [(n, f"{each:.16e}") for n, each in enumerate(coefficients) if each]
        )
    )
    print(
        f"proved: {text.rounded_down(bound.lower, 4)} <= activation - polynomial <= {text.rounded_up(bound.upper, 4)}"
    )
