"""``amite wordlength``: the shortest fixed-point words for a tolerance, or whether given ones overflow."""

import argparse

from ..devices.overflow import check_overflow
from ..devices.word_lengths import find_word_lengths
from ..errors import InputError
from . import boxes, proving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", help="the network as designed")
    parser.add_argument(
        "--tolerance", type=float, nargs="+", metavar="T", help="allowed deviation, for all outputs or each"
    )
    parser.add_argument("--rounding", metavar="MODE", help="AP_TRN (default), AP_RND, AP_RND_CONV and so on")
    proving.add_network_arguments(parser)
    boxes.add_arguments(parser)
    proving.add_search_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    proving.refuse(arguments, ("device",), "word lengths")
    if (arguments.tolerance is None) == (arguments.arithmetic is None):
        raise InputError(
            "give either --tolerance, to find words, or --arithmetic, to check them for overflow"
        )
    if arguments.arithmetic is not None:
        proving.refuse(arguments, ("rounding",), "types that are given")
    network = proving.network(arguments, arguments.network)
    lower, upper = boxes.box(arguments, network.inputs)
    answer = check_overflow if arguments.tolerance is None else find_word_lengths
    options = proving.given(arguments, "tolerance", "rounding", "timeout")
    with proving.watched() as watch:
        result = answer(network, lower, upper, **watch, **options)
    return proving.report(result, arguments.json)
