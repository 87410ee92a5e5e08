"""``amite bound``: the proved output range of a network."""

import argparse

from ..bounding.api import METHODS, bound_range
from ..errors import InputError
from . import boxes, proving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", help="an ONNX or .nnet file, or weights in an .npz file")
    proving.add_network_arguments(parser)
    boxes.add_arguments(parser)
    proving.add_tightness_arguments(parser)
    proving.add_search_arguments(parser)
    parser.add_argument(
        "--within",
        type=float,
        nargs="+",
        metavar="LOW HIGH",
        help="decide whether the outputs stay within these limits: one pair for all, or a pair for each; inf leaves a side open",
    )
    parser.add_argument("--method", choices=METHODS, help="how activations are enclosed (auto)")
    parser.add_argument(
        "--bisect", action=argparse.BooleanOptionalAction, help="divide the box (default for auto only)"
    )
    parser.add_argument("-M", type=int, help="terms of the polynomial, for all methods but auto (12)")


def run(arguments: argparse.Namespace) -> int:
    limits = arguments.within
    if limits and len(limits) % 2:
        raise InputError(f"--within takes pairs LOW HIGH, not {len(limits)} numbers")
    network = proving.network(arguments, arguments.network)
    lower, upper = boxes.box(arguments, network.inputs)
    with proving.watched() as watch:
        result = bound_range(
            network,
            lower,
            upper,
            within=limits and (limits[::2], limits[1::2]),
            **watch,
            **proving.given(arguments, "method", "bisect", "M", *proving.SEARCH_OPTIONS),
        )
    return proving.report(result, arguments.json)
