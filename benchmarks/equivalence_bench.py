"""Error rates of check_equivalence on a bench whose noise depends on time.

python benchmarks/equivalence_bench.py [alarms] [tolerance] [defects] [stated] [short] [in_step]
"""

import itertools
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import amite_core as amite

SEED = 9000  # No setting of the test was chosen on seeds from here up.
DESIGN = amite.load_network(Path(__file__).parents[1] / "examples" / "controller.onnx")
ROWS = 500
SHORT = (20, 40, 80, 150)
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
    "ten passes": lambda rng, rows: np.tile(uniform(rng, rows // 10), (10, 1)),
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
    "square wave of 10 rows": over_white(
        lambda rng, rows: np.sign((np.arange(rows) + rng.integers(10)) % 10 - 4.5)
    ),
    "ramp": over_white(lambda rng, rows: np.linspace(0, 1, rows) - rng.choice([0, 0.5])),
    "warm-up": over_white(lambda rng, rows: -np.expm1(-np.linspace(0, rng.uniform(1, 10), rows))),
    "slow wave": over_white(
        lambda rng, rows: np.sin(2 * np.pi * (np.linspace(0, rng.uniform(0.7, 3), rows) + rng.random()))
    ),
    "random walk": over_white(lambda rng, rows: rng.standard_normal(rows).cumsum()),
    "AR(1), hum and ramp": lambda rng, rows: (
        coloured(rng, rows, 0.7) + 2 * hum(rng, rows) + np.linspace(0, 4, rows)
    ),
}
DEVIATIONS = {
    "offset": lambda x: np.ones(len(x)),
    "slope": lambda x: x[:, 0],
    "gain": lambda x: DESIGN(x)[:, 0],
    "bump": lambda x: np.exp(-2 * ((x - 0.4) ** 2).sum(axis=1)),
    "ripple": lambda x: np.sin(1e4 * x @ [1, 1.37]),
}
WAVES = {"sine": np.sin, "square": signal.square, "sawtooth": signal.sawtooth}


def respond(x, noise, deviation, rms):
    d = DEVIATIONS[deviation](x)
    return x, DESIGN(x)[:, 0] + rms * d / np.sqrt(np.mean(d**2)) + NOISE * noise


def measure(rng, stimuli, noise, deviation="offset", rms=0.0, rows=ROWS):
    return respond(STIMULI[stimuli](rng, rows), NOISES[noise](rng, rows), deviation, rms)


def show(title, rows, *by):
    table = pd.DataFrame(rows)
    print(f"{title}: {table.event.sum()} of {len(table)} trials")
    for index, columns in by:
        print(table.pivot_table("event", index, columns, sort=False).round(3).to_string(), end="\n\n")


def false_alarms(rng, cases, *by):
    rows = []
    for length, stimuli, noise, _ in cases:
        verdict = amite.check_equivalence(DESIGN, *measure(rng, stimuli, noise, rows=length)).verdict
        rows.append({"rows": length, "stimuli": stimuli, "noise": noise, "event": verdict == "different"})
    show("False alarms at 0.01", rows, *by)


def alarms(trials=100):
    cases = itertools.product([ROWS], STIMULI, NOISES, range(trials))
    false_alarms(np.random.default_rng(SEED), cases, ("noise", "stimuli"))


def intervals(rng, cases, *by):
    """The interval decides, so one run tells what every tolerance would give."""
    rows = []
    for length, stimuli, noise, deviation, _ in cases:
        rms = NOISE * 10 ** rng.uniform(-0.5, 0.7)
        result = amite.check_equivalence(DESIGN, *measure(rng, stimuli, noise, deviation, rms, length))
        case = {"rows": length, "stimuli": stimuli, "noise": noise}
        rows.append({**case, "low": result.rms_lower[0] / rms, "high": result.rms_upper[0] / rms})
    for title, event in {
        "Equivalent, just past the tolerance": lambda row: row["high"] < 1,
        "Different, just within the tolerance": lambda row: row["low"] > 1,
    }.items():
        show(title, [{**row, "event": event(row)} for row in rows], *by)


def tolerance(trials=3):
    cases = itertools.product([ROWS], STIMULI, NOISES, DEVIATIONS, range(trials))
    intervals(np.random.default_rng(SEED + 1), cases, ("noise", "stimuli"))


def defects(trials=5):
    rng, rows = np.random.default_rng(SEED + 2), []
    stimuli = ("twice, shuffled", "two passes", "fast path", "slow path")
    noises = ("independent", "AR(1), 0.5", "AR(1), 0.9", "hum", "ramp")
    for each, noise, deviation, size, _ in itertools.product(
        stimuli, noises, DEVIATIONS, (1, 5), range(trials)
    ):
        result = amite.check_equivalence(DESIGN, *measure(rng, each, noise, deviation, size * NOISE))
        case = {"stimuli": each, "noise": noise, "deviation": deviation, "size": size}
        rows.append({**case, "event": result.verdict == "different"})
    show("Deviations found", rows, ("noise", ["size", "stimuli"]), ("deviation", ["size", "stimuli"]))


def stated(trials=40):
    """Correct devices whose bench has a fault, with and without the option that states it."""
    rng, rows = np.random.default_rng(SEED + 3), []
    for stimuli, _ in itertools.product(("random", "fast path", "slow path"), range(trials)):
        x, y = measure(rng, stimuli, "independent")
        lag = int(rng.integers(1, 4))
        faults = {
            "lag": (x[lag:], y[:-lag], {"lag": lag}),
            "input noise": (x + 0.02 * rng.standard_normal(x.shape), y, {"input_noise": 0.02}),
            "truncation": (x, np.floor(y * 16) / 16, {"output_step": 1 / 16}),
        }
        for fault, (inputs, outputs, option) in faults.items():
            for told in (False, True):
                result = amite.check_equivalence(DESIGN, inputs, outputs, **(option if told else {}))
                case = {"stimuli": stimuli, "fault": fault, "stated": told}
                rows.append({**case, "event": result.verdict == "different"})
    show("Called different", rows, ("fault", ["stated", "stimuli"]))


def short(trials=30):
    rng, by = np.random.default_rng(SEED + 4), (("noise", "rows"), ("stimuli", "rows"))
    false_alarms(rng, itertools.product(SHORT, STIMULI, NOISES, range(trials)), *by)
    intervals(rng, itertools.product(SHORT, STIMULI, NOISES, DEVIATIONS, range(1)), by[0])
    rows = []
    for length, deviation, size, _ in itertools.product(SHORT, DEVIATIONS, (1, 5), range(trials)):
        x, y = measure(rng, "twice, shuffled", "independent", deviation, size * NOISE, length)
        found = amite.check_equivalence(DESIGN, x, y).verdict == "different"
        rows.append({"rows": length, "deviation": deviation, "size": size, "event": found})
    show("Deviations found", rows, ("deviation", ["rows", "size"]))


def passes_with_hum(rng, stimuli, wave, deviation="offset", rms=0.0):
    """Ten passes, each of which takes one period of the hum."""
    x = np.tile(uniform(rng, stimuli), (10, 1))
    period = WAVES[wave](2 * np.pi * (np.arange(stimuli) / stimuli + rng.random()))
    noise = over_white(lambda rng, rows: np.tile(period - period.mean(), 10))
    return respond(x, noise(rng, len(x)), deviation, rms)


def in_step(trials=20):
    """The hum is then a function of the stimulus."""
    rng, events = np.random.default_rng(SEED + 6), {}
    for stimuli, wave, deviation, _ in itertools.product(
        (2, 4, 10, 20, 50), WAVES, DEVIATIONS, range(trials)
    ):
        rms = NOISE * 10 ** rng.uniform(-0.5, 0.7)
        correct, faulty, gross = (
            amite.check_equivalence(DESIGN, *passes_with_hum(rng, stimuli, wave, deviation, size))
            for size in (0.0, rms, 30 * NOISE)
        )
        for title, event in {
            "False alarms at 0.01": correct.verdict == "different",
            "Equivalent, just past the tolerance": faulty.rms_upper[0] < rms,
            "Different, just within the tolerance": faulty.rms_lower[0] > rms,
            "Deviations of 30 times the noise found": gross.verdict == "different",
        }.items():
            events.setdefault(title, []).append({"stimuli": stimuli, "wave": wave, "event": event})
    for title, rows in events.items():
        show(title, rows, ("wave", "stimuli"))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (alarms, tolerance, defects, stated, short, in_step)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for part in sys.argv[1:] or parts:
        parts[part]()
