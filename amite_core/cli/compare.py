"""``amite compare``: a design against measurements, or against a second network."""

import argparse
import zipfile
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..networks.loading import MODEL_SUFFIXES, load_network
from ..networks.network import Network
from . import measured, proving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", help="the network as designed")
    parser.add_argument("other", help="measurements (CSV, TSV, .xlsx, .npz), or a second network with a box")
    parser.add_argument(
        "--tolerance",
        type=float,
        nargs="+",
        metavar="T",
        help="allowed deviation, for all outputs or each: RMS for measurements, worst case for a network",
    )
    proving.add_arguments(parser, box_required=False)
    measured.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    design = load_network(arguments.design)
    if arguments.tolerance and len(arguments.tolerance) == 1:
        arguments.tolerance = arguments.tolerance[0]
    compare = _with_network if _is_network(Path(arguments.other)) else measured.compare
    return proving.report(compare(design, arguments), arguments.json)


def _with_network(design: Network, arguments: argparse.Namespace) -> Any:
    from ..bounding.api import bound_difference

    proving.refuse(arguments, measured.OPTIONS, "a second network")
    other = load_network(arguments.other)
    if arguments.lower is None or arguments.upper is None:
        raise InputError("two networks are compared over a box; give --lower and --upper")
    options = proving.given(arguments, "tolerance", *proving.SEARCH_OPTIONS)
    with proving.stop_on_interrupt() as stop:
        return bound_difference(design, other, arguments.lower, arguments.upper, stop=stop, **options)


def _is_network(path: Path) -> bool:
    """Model formats that are refused count too, as the network reader says how to export them."""
    if path.suffix.lower() == ".npz" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return any(name.startswith("weight") for name in archive.namelist())
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return suffix in MODEL_SUFFIXES and suffix != ".mat"
