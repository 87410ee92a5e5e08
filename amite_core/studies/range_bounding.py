"""The range study (section VI): a population of networks, each bounded on boxes of growing width."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from .. import checks
from ..arithmetic.backend import get_backend
from ..bounding.api import bound_range
from ..bounding.clock import Clock
from ..bounding.enclosures.paper import PaperSettings, paper_enclosures
from ..bounding.enclosures.sampled_fit import MAX_DEGREE
from ..bounding.problem import Problem
from ..bounding.ranges import prove_range
from ..bounding.walks.bounder import TaylorBounder
from ..bounding.walks.forward import Forward
from ..checks import as_list
from ..errors import InputError
from ..networks.network import Network
from .populations import seeded_network

METHODS = ("taylor", "amite", "chebyshev", "auto", "auto_bisected")
PAPER_METHODS = METHODS[:3]
COLUMNS = [
    *(
        "run",
        "hidden",
        "layers",
        "draw",
        "width",
        "method",
        "lower",
        "upper",
        "sampled_lower",
        "sampled_upper",
    ),
    *("overestimation", "boxes", "M", "V", "retries", "seconds", "expansion_seconds"),
]


@dataclass(frozen=True)
class Run:
    """``layers`` counts as the paper does: the hidden layers and the output layer."""

    number: int
    hidden: int
    layers: int
    draw: int
    width: float


@dataclass(frozen=True)
class RangeStudy:
    """The fields are the keys of conf/study/range_deep.yaml."""

    seed: int
    activation: str
    inputs: int
    hidden: int | Sequence[int]
    layers: int | Sequence[int]
    draws: int
    widths: float | Sequence[float]
    samples: int
    methods: str | Sequence[str]
    expansions: Sequence[dict[str, int]]
    M: int | None
    digits: int | None
    order: int
    safety_factor: float
    fuzz_samples: int
    rtol: float
    device: str = "cpu"

    def __post_init__(self) -> None:
        for name, least in (("seed", 0), ("inputs", 1), ("draws", 1), ("samples", 1), ("order", 1)):
            checks.whole_number(name, getattr(self, name), least)
        if self.order > MAX_DEGREE:
            raise InputError(f"order must be at most {MAX_DEGREE}, not {self.order}")
        for method in as_list("methods", self.methods):
            checks.choice("method", method, METHODS)

    def runs(self) -> list[Run]:
        grid = itertools.product(
            [checks.whole_number("hidden", each, 1) for each in as_list("hidden", self.hidden)],
            [checks.whole_number("layers", each, 2) for each in as_list("layers", self.layers)],
            range(self.draws),
            [checks.positive_number("widths", each) for each in as_list("widths", self.widths)],
        )
        return [Run(number, *point) for number, point in enumerate(grid)]

    def network(self, run: Run) -> Network:
        sizes = [self.inputs, *[run.hidden] * (run.layers - 1), 1]
        return seeded_network(sizes, self.activation, self._seed(run))

    def settings(self, run: Run) -> PaperSettings:
        row = next(
            (each for each in self.expansions if run.hidden <= each["up_to_hidden"]), self.expansions[-1]
        )
        M, digits = (row["M"], row["digits"]) if self.M is None else (self.M, None)
        digits = digits if self.digits is None else self.digits
        return PaperSettings(M, digits, self.safety_factor, self.fuzz_samples, self._seed(run, 1))

    def rows(self, shard: int = 0, shards: int = 1) -> pd.DataFrame:
        """A row per run and method."""
        share = tqdm(self.runs()[shard::shards], desc="range study", unit="run")
        return pd.DataFrame([row for run in share for row in self._rows(run)], columns=COLUMNS)

    def _rows(self, run: Run) -> list[dict[str, Any]]:
        network, corner = self.network(run), run.width / 2
        random = np.random.default_rng(self._seed(run, 2))
        sampled = network(random.uniform(-corner, corner, (self.samples, self.inputs)))
        shared = {
            "run": run.number,
            "hidden": run.hidden,
            "layers": run.layers,
            "draw": run.draw,
            "width": run.width,
        }
        shared |= {"sampled_lower": sampled.min(), "sampled_upper": sampled.max()}
        rows = []
        for method in as_list("methods", self.methods):
            row = self._bound(network, corner, method, self.settings(run))
            rows.append(
                shared
                | row
                | {"method": method, "overestimation": row["upper"] - row["lower"] - np.ptp(sampled)}
            )
        return rows

    def _bound(self, network: Network, corner: float, method: str, settings: PaperSettings) -> dict[str, Any]:
        details: dict[str, Any] = {}
        if method in PAPER_METHODS:
            problem = Problem.checked(network, -corner, corner)
            problem.bisect, box = False, (problem.lower, problem.upper)
            enclosures = paper_enclosures(network._graph, *box, method, settings)
            forward = Forward(network._graph, get_backend(self.device), enclosures)
            bounder = TaylorBounder(forward, *box, self.order)
            prove_range(problem, bounder)  # The first pass makes the polynomials, which are timed apart.
            problem.clock = Clock()
            bound, layers = prove_range(problem, bounder), enclosures.values()
            details = {
                "M": settings.M,
                "V": max(each.V for each in layers),
                "retries": sum(each.retries for each in layers),
                "expansion_seconds": sum(each.expansion_seconds for each in layers),
            }
        else:
            # No timeout: the result must not depend on the machine's speed.
            options = {
                "rtol": self.rtol,
                "timeout": None,
                "bisect": method == "auto_bisected",
                "device": self.device,
            }
            bound = bound_range(network, -corner, corner, **options)  # type: ignore[arg-type]
        return details | {
            "lower": bound.lower[0],
            "upper": bound.upper[0],
            "boxes": bound.boxes,
            "seconds": bound.seconds,
        }

    def _seed(self, run: Run, purpose: int = 0) -> int:
        return int(
            np.random.SeedSequence([self.seed, run.hidden, run.layers, run.draw, purpose]).generate_state(1)[
                0
            ]
        )


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """The median overestimation of each method, by network width and box width."""
    table = runs.groupby(["hidden", "width", "method"]).overestimation.median().unstack()
    return table[[method for method in METHODS if method in table]]


def metrics(runs: pd.DataFrame) -> dict[str, Any]:
    widest = runs[runs.width == runs.width.max()]
    contains = (runs.lower <= runs.sampled_lower) & (runs.sampled_upper <= runs.upper)
    medians = summary(runs)
    return {
        "headline": {
            f"{method}_overestimation_widest_box": median
            for method, median in widest.groupby("method").overestimation.median().items()
            if np.isfinite(median)
        },
        "runs": runs.run.nunique(),
        "bounds_missing_a_sample": int((~contains).sum()),
        "infinite_bounds": np.isinf(runs.overestimation).groupby(runs.method).sum().to_dict(),
        "median_overestimation": {
            method: {
                f"hidden={hidden} W={width:g}": value for (hidden, width), value in medians[method].items()
            }
            for method in medians
        },
        "median_seconds": runs.groupby("method").seconds.median().to_dict(),
    }
