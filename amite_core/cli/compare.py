"""``amite compare``: a design against measurements, or against a second network."""

import argparse
import zipfile
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..networks.loading import MODEL_SUFFIXES
from ..networks.network import Network
from . import boxes, measured, proving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", help="the network as designed")
    parser.add_argument(
        "other",
        nargs="?",
        help="measurements (text, .xlsx, .npz, .mat, Parquet), or a second network with a box; "
        "with --arithmetic, the design itself if left out",
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        nargs="+",
        metavar="T",
        help="allowed deviation, for all outputs or each: RMS for measurements, worst case for a network",
    )
    proving.add_network_arguments(parser)
    boxes.add_arguments(parser)
    proving.add_tightness_arguments(parser)
    proving.add_search_arguments(parser)
    measured.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.other is None and arguments.arithmetic is None:
        raise InputError("give measurements or a second network after the design, or --arithmetic")
    of_networks = arguments.other is None or _is_network(Path(arguments.other))
    # The arithmetic is that of what stands for the device: the second network, or the one that was measured.
    design = (proving.design if of_networks else proving.network)(arguments, arguments.design)
    if boxes.is_given(arguments):
        arguments.lower, arguments.upper = boxes.box(arguments, design.inputs)
    if arguments.tolerance and len(arguments.tolerance) == 1:
        arguments.tolerance = arguments.tolerance[0]
    compare = _with_network if of_networks else measured.compare
    return proving.report(compare(design, arguments), arguments.json)


def _with_network(design: Network, arguments: argparse.Namespace) -> Any:
    from ..bounding.api import bound_difference

    proving.refuse(arguments, measured.OPTIONS, "a second network")
    other = proving.network(arguments, arguments.other or arguments.design)
    if arguments.lower is None:
        raise InputError(
            "two networks are compared over a box; give --lower and --upper, or --radius, or --box"
        )
    options = proving.given(arguments, "tolerance", *proving.SEARCH_OPTIONS)
    with proving.watched() as watch:
        return bound_difference(design, other, arguments.lower, arguments.upper, **watch, **options)


def _is_network(path: Path) -> bool:
    """Model formats that are refused count too, as the network reader says how to export them."""
    if path.suffix.lower() == ".npz" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return any(name.startswith("weight") for name in archive.namelist())
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return suffix in MODEL_SUFFIXES and suffix != ".mat"
