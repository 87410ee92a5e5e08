"""Coverage and width of the black-box range estimate, against each network's proved range."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from .. import checks
from ..bounding.api import bound_range
from ..equivalence.black_box import estimate_range
from .equivalence import random_network, with_noise

# Torch's default initialisation is nearly linear on the box, which would make replication too easy.
GAIN = 2.5


def black_box_runs(
    networks: int,
    snr_db: Sequence[float],
    inputs: int,
    hidden: Sequence[int],
    samples: int,
    *,
    activation: str = "tanh",
    confidence: float = 0.95,
    seed: int = 0,
    device: str = "cpu",
) -> pd.DataFrame:
    """One row per network and noise level, on the box [−1, 1] in every input."""
    rows = []
    for number in tqdm(range(checks.whole_number("black_box_networks", networks, 1)), "black boxes"):
        rng = np.random.default_rng([seed, 2, number])
        net = random_network([inputs, *hidden, 1], activation, rng, GAIN)
        true = bound_range(net, -1.0, 1.0, rtol=1e-4)
        for level in snr_db:
            x = rng.uniform(-1, 1, (samples, inputs))
            y, _ = with_noise(net(x), level, rng)
            estimate = estimate_range(
                x,
                y,
                -1.0,
                1.0,
                hidden=hidden,
                activation=activation,
                confidence=confidence,
                seed=seed,
                device=device,
            )
            probes = net(rng.uniform(-1, 1, (20_000, inputs)))
            rows.append(
                {
                    "network": number,
                    "snr_db": level,
                    "true_lower": true.lower[0],
                    "true_upper": true.upper[0],
                    "lower": estimate.lower[0],
                    "upper": estimate.upper[0],
                    "allowance": estimate.allowance[0],
                    "excepted": estimate.excepted,
                    "share_outside": np.mean((probes < estimate.lower) | (probes > estimate.upper)),
                }
            )
    return pd.DataFrame(rows)


def black_box_summary(runs: pd.DataFrame) -> pd.DataFrame:
    """At each SNR: how often the stated claim held, how often the whole range was covered, and the width."""
    levels = runs.assign(
        held=runs.share_outside <= runs.excepted,
        covered=(runs.lower <= runs.true_lower) & (runs.upper >= runs.true_upper),
        width=(runs.upper - runs.lower) / (runs.true_upper - runs.true_lower),
    ).groupby("snr_db")
    return levels.agg(
        networks=("held", "size"),
        claim_held=("held", "mean"),
        whole_range_covered=("covered", "mean"),
        median_width_ratio=("width", "median"),
    )
