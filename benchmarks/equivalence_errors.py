"""Error rates of check_equivalence: awkward noise, its interval, hardware defects, and the study on other seeds.

python benchmarks/equivalence_errors.py [noise] [interval] [defects] [seeds]
"""

import sys

import numpy as np
import pandas as pd

import amite_core as amite
from amite_core.studies.equivalence import Population, limit, random_network, with_noise

SEED = 7000  # No setting of the test was chosen on seeds from here up.
RATE = 0.01

# Each has mean zero at every input.
NOISES = {
    "Gaussian": lambda rng, x: rng.standard_normal(len(x)),
    "uniform": lambda rng, x: rng.uniform(-1, 1, len(x)),
    "Student t, 3 degrees": lambda rng, x: rng.standard_t(3, len(x)),
    "exponential": lambda rng, x: rng.exponential(size=len(x)) - 1,
    "lognormal": lambda rng, x: rng.lognormal(size=len(x)) - np.exp(0.5),
    "Gaussian, growing 55-fold": lambda rng, x: rng.standard_normal(len(x)) * np.exp(2 * x[:, 0]) / 3,
    "exponential, growing 55-fold": lambda rng, x: (
        (rng.exponential(size=len(x)) - 1) * np.exp(2 * x[:, 0]) / 3
    ),
    "5% one-sided glitches": lambda rng, x: (rng.random(len(x)) < 0.05) - 0.05 + rng.normal(0, 0.1, len(x)),
}
DEVIATIONS = {
    "offset": lambda x: np.ones(len(x)),
    "slope": lambda x: x[:, 0],
    "bump": lambda x: np.exp(-8 * ((x - 0.4) ** 2).sum(axis=1)),
    "ripple": lambda x: np.sin(1e4 * x.sum(axis=1)),
}


def noise(trials=500):
    rng, rates = np.random.default_rng(SEED), {}
    net = random_network([2, 8, 1], "tanh", rng, gain=2.5)
    for samples in (30, 250):
        for name, draw in NOISES.items():
            stimuli = rng.uniform(-1, 1, (trials, samples, 2))
            p_values = [amite.check_equivalence(net, x, net(x)[:, 0] + draw(rng, x)).p_value for x in stimuli]
            rates[name, samples] = np.mean(np.array(p_values) <= RATE)
    print(f"False alarms at {RATE}, {trials} trials each\n{pd.Series(rates).unstack(sort=False)}\n")


def interval(trials=8):
    rng, rows = np.random.default_rng(SEED + 1), []
    net = random_network([2, 8, 1], "tanh", rng, gain=2.5)
    for name, draw in NOISES.items():
        for deviation in DEVIATIONS.values():
            for samples, repeats in ((30, 1), (30, 2), (250, 1), (250, 2), (250, 25)):
                for _ in range(trials):
                    x = np.repeat(rng.uniform(-1, 1, (samples // repeats, 2)), repeats, axis=0)
                    d, rms = deviation(x), 10 ** rng.uniform(-1, 1)
                    d *= rms / np.sqrt(np.mean(d**2))
                    result = amite.check_equivalence(net, x, net(x)[:, 0] + d + draw(rng, x))
                    rows.append((name, samples, result.rms_lower[0] > rms, result.rms_upper[0] < rms))
    misses = pd.DataFrame(rows, columns=["noise", "samples", "lower too high", "upper too low"])
    print(f"Misses of the {1 - RATE:.0%} interval, {len(misses)} trials")
    print(f"{misses.groupby(['noise', 'samples'], sort=False).mean().unstack().round(4).to_string()}\n")


def faulty(net, fault, rng):
    """A function that computes ``net``, a tanh network, with one fault."""
    weights, biases = ([getattr(layer, part).copy() for layer in net.layers] for part in ("weight", "bias"))
    layer = rng.integers(len(weights) - 1)
    neuron, order = rng.integers(len(biases[layer])), rng.permutation(len(biases[layer]))
    activation = "relu" if fault == "ReLU for tanh" else "tanh"
    if fault == "one flipped sign":
        matrix = weights[rng.integers(len(weights))]
        matrix.flat[rng.integers(matrix.size)] *= -1
    elif fault == "a neuron stuck at 0":
        weights[layer + 1][:, neuron] = 0
    elif fault == "4-bit weights":
        steps = [np.abs(matrix).max() / 7 for matrix in weights]
        weights = [np.round(matrix / step) * step for matrix, step in zip(weights, steps, strict=True)]
    elif fault == "swapped inputs":
        weights[0][:, [0, 1]] = weights[0][:, [1, 0]]
    elif fault == "none: permuted and mirrored":
        signs = rng.choice([-1.0, 1.0], len(order))
        weights[layer], biases[layer] = signs[:, None] * weights[layer][order], signs * biases[layer][order]
        weights[layer + 1] = signs * weights[layer + 1][:, order]
    return amite.Network(weights, biases, activation)


FAULTS = (
    *("one flipped sign", "a neuron stuck at 0", "4-bit weights", "swapped inputs", "ReLU for tanh"),
    "none: permuted and mirrored",
)


def defects(trials=99):
    rng, rows = np.random.default_rng(SEED + 2), []
    for trial in range(trials):
        net = random_network([3, *([10], [35], [16, 16])[trial % 3], 1], "tanh", rng, gain=2.5)
        for fault in FAULTS:
            device = faulty(net, fault, rng)
            for level in (0, 20, 40):
                x = rng.uniform(-1, 1, (250, 3))
                y, _ = with_noise(device(x), level, rng)
                rows.append((fault, level, amite.check_equivalence(net, x, y).verdict == "different"))
    table = pd.DataFrame(rows, columns=["fault", "snr_db", "different"])
    print(f"Share called different, {trials} networks, 250 samples")
    print(f"{table.groupby(['fault', 'snr_db'], sort=False).different.mean().unstack().round(3)}\n")


def seeds(count=3):
    rows = []
    for seed in range(SEED, SEED + count):
        population = Population(seed=seed)
        for architecture in range(len(population.architectures)):
            for run in population.runs(architecture):
                alarm = amite.check_equivalence(run.design, run.x, run.y).p_value <= RATE
                rows.append(
                    {**run.row, "seed": seed, "alarm": alarm, "correct": alarm == run.row["defective"]}
                )
    runs = pd.DataFrame(rows)
    summary = {
        "accuracy": runs.groupby("snr_db").correct.mean(),
        "lowest of a seed": runs.groupby(["snr_db", "seed"]).correct.mean().groupby("snr_db").min(),
        "false alarms": runs[runs.defective == 0].groupby("snr_db").alarm.mean(),
        "limit": limit(runs, RATE),
    }
    print(f"The study on {count} other seeds\n{pd.DataFrame(summary).T.round(3)}\n")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (noise, interval, defects, seeds)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for part in sys.argv[1:] or parts:
        parts[part]()
