"""The equivalence study (section V of the paper): the population, its runs, and their summary."""

import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from .. import checks
from ..checks import Floats
from ..equivalence.check import check_equivalence
from ..equivalence.paper import Protocol, eta
from ..equivalence.replication import torch_device
from ..errors import InputError
from ..expansions.activations import get_activation
from ..networks.network import Network
from ..polynomials.psi import Shallow, as_shallow

# Accuracy in the paper's figure, read off by eye, and the limit in an independent rerun of 300 runs a level.
REFERENCE = pd.DataFrame(
    {
        "published": [0.53, 0.66, 0.83, 0.89, 0.88, 0.96, 0.97],
        "reference_limit": [0.82, 0.97, 0.99, 0.99, 0.99, 0.99, 0.99],
    },
    index=pd.Index([-20.0, -10.0, -1.0, 0.0, 1.0, 10.0, 20.0], name="snr_db"),
)
COLUMNS = [
    *("run", "activation", "inputs", "hidden", "draw", "snr_db", "repeat", "defective", "defect_to_noise"),
    *("eta", "p_value", "paper_seconds", "residual_seconds"),
]


class Run(NamedTuple):
    row: dict[str, object]
    design: Network
    x: Floats
    y: Floats


@dataclass(frozen=True)
class Population:
    activations: Sequence[str] = ("tanh", "relu")
    inputs: Sequence[int] = (2, 3, 4)
    hidden: Sequence[int] = (5, 10, 35, 75, 125)
    draws: int = 3
    snr_db: Sequence[float] = (-20, -10, -1, 0, 1, 10, 20)
    repeats: int = 3
    samples: int = 250
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("activations", "inputs", "hidden", "snr_db"):
            values = getattr(self, name)
            if not isinstance(values, list | tuple) or not values:
                raise InputError(f"{name} must be a list of at least one value, as in {name}=[{values}]")
        for activation in self.activations:
            get_activation(activation)
        for size in (*self.inputs, *self.hidden):
            checks.whole_number("each of inputs and hidden", size, 1)
        for level in self.snr_db:
            checks.finite_number("snr_db", level)
        for name, minimum in (("draws", 1), ("repeats", 1), ("samples", 10), ("seed", 0)):
            checks.whole_number(name, getattr(self, name), minimum)

    @property
    def architectures(self) -> list[tuple[str, int, int]]:
        return list(itertools.product(self.activations, self.inputs, self.hidden))

    def runs(self, architecture: int) -> list[Run]:
        """Every run on one architecture, each seeded by its identity. Half are defective at each SNR."""
        activation, inputs, hidden = self.architectures[architecture]
        runs = []
        for draw in range(self.draws):
            number = architecture * self.draws + draw
            design = random_network(
                [inputs, hidden, 1], activation, np.random.default_rng([self.seed, 0, number])
            )
            for level, repeat in itertools.product(range(len(self.snr_db)), range(self.repeats)):
                run = (number * len(self.snr_db) + level) * self.repeats + repeat
                rng = np.random.default_rng([self.seed, 1, run])
                defective = (number + repeat) % 2
                # As in the paper, each repeat makes one device and tests it at every noise level.
                faults = np.random.default_rng([self.seed, 3, number, repeat])
                x = rng.random((self.samples, inputs))
                response = (_perturbed(design, faults) if defective else design)(x)
                y, noise = with_noise(response, self.snr_db[level], rng)
                defect = float(np.linalg.norm(response - design(x)))
                values = [run, activation, inputs, hidden, draw, float(self.snr_db[level]), repeat, defective]
                values.append(defect / noise if noise else np.inf if defect else 0.0)
                runs.append(Run(dict(zip(COLUMNS, values, strict=False)), design, x, y))
        return runs


def random_network(
    sizes: Sequence[int], activation: str, rng: np.random.Generator, gain: float = 1.0
) -> Network:
    """At ``gain`` 1, torch's default for ``nn.Linear``: weights and biases uniform within ±1/√inputs."""
    shapes = list(itertools.pairwise(sizes))
    weights = [gain * rng.uniform(-1, 1, (outputs, inputs)) / inputs**0.5 for inputs, outputs in shapes]
    return Network(
        weights, [rng.uniform(-1, 1, outputs) / inputs**0.5 for inputs, outputs in shapes], activation
    )


def with_noise(response: Floats, snr_db: float, rng: np.random.Generator) -> tuple[Floats, float]:
    """The response plus Gaussian noise, and the noise's standard deviation."""
    noise = float(response.std()) * 10 ** (-snr_db / 20)
    return response + noise * rng.standard_normal(response.shape), noise


def _perturbed(design: Network, rng: np.random.Generator) -> Network:
    size = rng.random()
    weights = [layer.weight + size * rng.uniform(-1, 1, layer.weight.shape) for layer in design.layers]
    biases = [layer.bias + size * rng.uniform(-1, 1, layer.bias.shape) for layer in design.layers]
    return Network(weights, biases, [layer.activation for layer in design.layers])


def batched_eta(runs: Sequence[Run], protocol: Protocol, device: str = "cpu") -> Floats:
    activations, designs = zip(*(as_shallow(run.design) for run in runs), strict=True)
    stack = Shallow(*map(np.concatenate, zip(*designs, strict=True)))
    x, y = np.stack([run.x for run in runs]), np.stack([run.y for run in runs])
    return eta(activations[0], stack, x, y, protocol, device)


def run_study(
    population: Population, protocol: Protocol, *, device: str = "cpu", shard: int = 0, shards: int = 1
) -> pd.DataFrame:
    """One row per run. A shard takes whole batches, so that even its rounding is that of the unsplit study."""
    torch_device(device)
    if checks.whole_number("shard", shard) >= checks.whole_number("shards", shards, 1):
        raise InputError(f"shard counts from 0, so it must be below shards={shards}, not {shard}")
    rows = []
    # Threads gain nothing on these sizes, and their number could change the rounding.
    with threadpool_limits(1):
        for architecture in tqdm(range(shard, len(population.architectures), shards), "architectures"):
            rows += _tested(population.runs(architecture), population.draws, protocol, device)
    return pd.DataFrame(rows, columns=COLUMNS)


def _tested(runs: list[Run], draws: int, protocol: Protocol, device: str) -> list[dict[str, object]]:
    for run, distance in zip(runs, batched_eta(runs, protocol, device), strict=True):
        start = time.perf_counter()
        p_value = check_equivalence(run.design, run.x, run.y).p_value
        run.row.update(eta=distance, p_value=p_value, residual_seconds=time.perf_counter() - start)
    # Batching hides the cost of one call, so one run of each network is timed again on its own.
    for run in runs[:: len(runs) // draws]:
        start = time.perf_counter()
        batched_eta([run], protocol, device)
        run.row["paper_seconds"] = time.perf_counter() - start
    return [run.row for run in runs]


def rates(runs: pd.DataFrame, alarms: pd.Series) -> pd.DataFrame:
    """Accuracy, detection and false alarms at each SNR, with 95% Wilson intervals."""
    defective = runs.defective == 1
    events = {
        "accuracy": alarms == defective,
        "detection": alarms[defective],
        "false_alarms": alarms[~defective],
    }
    columns = {}
    for name, outcomes in events.items():
        groups = outcomes.groupby(runs.snr_db)
        limits = {
            level: stats.binomtest(each.sum(), len(each)).proportion_ci(method="wilson")
            for level, each in groups
        }
        columns[name] = groups.mean()
        columns[f"{name}_low"] = pd.Series({level: limit.low for level, limit in limits.items()})
        columns[f"{name}_high"] = pd.Series({level: limit.high for level, limit in limits.items()})
    return pd.DataFrame(columns).rename_axis("snr_db")


def limit(runs: pd.DataFrame, false_alarm_rate: float) -> pd.Series:
    """The expected accuracy of the Neyman–Pearson test that is told each defect and the noise."""
    power = stats.norm.cdf(runs.defect_to_noise - stats.norm.isf(false_alarm_rate))
    correct = pd.Series(np.where(runs.defective == 1, power, 1 - false_alarm_rate), index=runs.index)
    return correct.groupby(runs.snr_db).mean()
