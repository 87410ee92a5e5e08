"""Error rates of check_equivalence on a bench whose noise depends on time.

python benchmarks/equivalence_bench.py [alarms] [passes] [defects] [faults]
"""

import numpy as np
from scipy import signal

NOISE = 0.01


def trajectory(rng, rows, cycles):
    """Each input is the sum of two sines, which make about so many cycles in the log."""
    time = np.linspace(0, 2 * np.pi, rows)[:, None, None]
    speeds, phases = cycles * rng.uniform(0.4, 1.6, (2, 2)), rng.uniform(0, 2 * np.pi, (2, 2))
    return np.sin(speeds * time + phases) @ [0.6, 0.4]


def uniform(rng, rows):
    return rng.uniform(-1, 1, (rows, 2))


def raster(rng, rows):
    levels = np.linspace(-1, 1, int(np.ceil(rows**0.5)))
    return np.stack(np.meshgrid(levels, levels), axis=-1).reshape(-1, 2)[:rows]


STIMULI = {
    "random": uniform,
    "twice, shuffled": lambda rng, rows: rng.permutation(np.tile(uniform(rng, rows // 2), (2, 1))),
    "two passes": lambda rng, rows: np.tile(uniform(rng, rows // 2), (2, 1)),
    "held 5 rows": lambda rng, rows: np.repeat(uniform(rng, rows // 5), 5, axis=0),
    "raster": raster,
    "slow path": lambda rng, rows: trajectory(rng, rows, 1.5),
    "fast path": lambda rng, rows: trajectory(rng, rows, 10),
}


def coloured(rng, rows, rho):
    return signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], rng.standard_normal(rows + 200))[200:]


def hum(rng, rows):
    return np.sin(2 * np.pi * (np.arange(rows) / np.exp(rng.uniform(np.log(2.2), np.log(50))) + rng.random()))


def over_white(shape):
    """Of either sign, with a standard deviation of 0.5 to 5 times that of the independent noise under it."""

    def draw(rng, rows):
        values = shape(rng, rows)
        size = rng.choice([-1, 1]) * 10 ** rng.uniform(-0.3, 0.7)
        return size * values / values.std() + rng.standard_normal(rows)

    return draw


NOISES = {
    "independent": lambda rng, rows: rng.standard_normal(rows),
    "AR(1), 0.2": lambda rng, rows: coloured(rng, rows, 0.2),
    "AR(1), 0.5": lambda rng, rows: coloured(rng, rows, 0.5),
    "AR(1), 0.9": lambda rng, rows: coloured(rng, rows, 0.9),
    "AR(1), -0.5": lambda rng, rows: coloured(rng, rows, -0.5),
    "hum": over_white(hum),
    "ramp": over_white(lambda rng, rows: np.linspace(0, 1, rows) - rng.choice([0, 0.5])),
    "warm-up": over_white(lambda rng, rows: -np.expm1(-np.linspace(0, rng.uniform(1, 10), rows))),
    "slow wave": over_white(
        lambda rng, rows: np.sin(2 * np.pi * (np.linspace(0, rng.uniform(0.7, 3), rows) + rng.random()))
    ),
    "random walk": over_white(lambda rng, rows: rng.standard_normal(rows).cumsum()),
}
