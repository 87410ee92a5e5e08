"""``amite bound``: the proved output range of a network."""

import argparse

from ..bounding.api import METHODS, bound_range
from ..errors import InputError
from ..networks.loading import load_network
from . import proving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", help="an ONNX file, or weights in an .npz file")
    proving.add_arguments(parser, box_required=True)
    parser.add_argument(
        "--within",
        type=float,
        nargs="+",
        metavar="LOW HIGH",
        help="decide whether the outputs stay within these limits: one pair for all, or a pair for each",
    )
    parser.add_argument("--method", choices=METHODS, help="how activations are enclosed (auto)")
    parser.add_argument(
        "--bisect", action=argparse.BooleanOptionalAction, help="divide the box (default for auto only)"
    )
    parser.add_argument("-M", type=int, help="terms of the polynomial, for amite and taylor (12)")


def run(arguments: argparse.Namespace) -> int:
    limits = arguments.within
    if limits and len(limits) % 2:
        raise InputError(f"--within takes pairs LOW HIGH, not {len(limits)} numbers")
    with proving.stop_on_interrupt() as stop:
        result = bound_range(
            load_network(arguments.network),
            arguments.lower,
            arguments.upper,
            within=limits and (limits[::2], limits[1::2]),
            stop=stop,
            **proving.given(arguments, "method", "bisect", "M", *proving.SEARCH_OPTIONS),
        )
    return proving.report(result, arguments.json)
