"""Signs that the log, and not the device, is at fault: a lag, another unit, raw counts or noisy inputs."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..checks import Floats
from ..networks.evaluation import in_floats
from ..networks.network import Network
from .bench import aligned
from .stimuli import neighbour_order

_MAX_LAG = 10
_LAG_ROWS = 100_000
# Twice the logarithm of a likelihood ratio.
_LAG_EVIDENCE = 8
_MAX_ROWS = 2000
_GUESSING_ROWS = 24
_MAX_INPUTS = 16
# What a column that is so many times the design's value is likely to be.
_UNITS = {
    180 / math.pi: "degrees for radians",
    math.pi / 180: "radians for degrees",
    30 / math.pi: "rpm for rad/s",
    math.pi / 30: "rad/s for rpm",
    1000.0: "a unit 1000 times smaller, as mV for V",
    0.001: "a unit 1000 times larger, as V for mV",
    100.0: "per cent or centimetres",
    0.01: "a unit 100 times larger",
    -1.0: "the opposite sign",
}


class Lag(NamedTuple):
    rows: int
    # The share of the residuals' variance that remains with it.
    remaining: float

    def note(self) -> str:
        count = "one row" if abs(self.rows) == 1 else f"{abs(self.rows)} rows"
        return (
            f"The output seems to {'lag' if self.rows > 0 else 'lead'} the input by {count}. "
            f"If the bench logs it so, allow for that with lag={self.rows} (--lag {self.rows})."
        )


def likely_lag(expected: Floats, y: Floats, stated: int) -> Lag | None:
    """The lag near the stated one that fits best, if that is better by more than chance."""
    expected, y = (each[:_LAG_ROWS] for each in aligned(expected, y, stated))
    scale = np.maximum(np.abs(y).max(axis=0), np.abs(expected).max(axis=0)) + 1e-300
    # Every lag is judged on the same outputs, or it could win by dropping a wild first row.
    reach = min(_MAX_LAG, len(y) // 6)
    expected, y = expected / scale, y[reach:-reach] / scale

    def misfit(residuals: Floats) -> float:
        return float(np.log(residuals.var(axis=0) + 1e-26).mean())

    misfits = {lag: misfit(y - expected[reach - lag :][: len(y)]) for lag in range(-reach, reach + 1)}
    best = min(misfits, key=misfits.__getitem__)
    # Where the design explains little at any lag, the best one is an accident.
    if len(y) * (min(misfits[0], misfit(y)) - misfits[best]) < _LAG_EVIDENCE:
        return None
    return Lag(stated + best, math.exp(misfits[best] - misfits[0]))


def unit_notes(net: Network, x: Floats, y: Floats, expected: Floats) -> list[str]:
    """Only for outputs that miss the design by much of its own spread."""
    x, y, expected = (each[:: -(-len(each) // _MAX_ROWS)] for each in (x, y, expected))
    with np.errstate(all="ignore"):
        far = np.flatnonzero(_rms(y - expected) > 0.2 * expected.std(axis=0)).tolist()
        if not far:
            return []
        notes = [_input_unit(net, x, y, expected)]
        if not notes[0]:
            notes = [_output_unit(index, y[:, index], expected[:, index]) for index in far]
    return [note for note in notes if note][:3] or [
        f"The {name} hold large whole numbers, which look like raw counts. If so, convert them to the design's unit."
        for name, values in (("inputs", x), ("outputs", y))
        if any(map(_counts, values.T))
    ]


def _output_unit(index: int, y: Floats, expected: Floats) -> str | None:
    if not np.corrcoef(y, expected)[0, 1] ** 2 > max(0.8, 1 - 0.01 ** (2 / len(y))):
        return None
    gain = np.cov(y, expected)[0, 1] / expected.var(ddof=1)
    offset = y.mean() - gain * expected.mean()
    if 0.6 < gain < 1.6 and abs(offset) < np.ptp(expected):
        return None
    names = [name for factor, name in _UNITS.items() if abs(gain / factor - 1) < 0.03]
    cause = names[0] if names else "raw counts" if _counts(y) else "another unit or zero"
    return (
        f"Output {index} follows {gain:.4g} × the design's {'+' if offset >= 0 else '−'} {abs(offset):.3g}, "
        f"which looks like {cause}. If so, convert the column to the design's unit."
    )


def _input_unit(net: Network, x: Floats, y: Floats, expected: Floats) -> str | None:
    """It must fit much better than any gain and offset of the outputs would."""
    columns = np.arange(net.inputs)
    choices = {"The inputs fit": columns >= 0}
    if 1 < net.inputs <= _MAX_INPUTS:
        choices |= {f"Input {index} fits": columns == index for index in columns}
    guesses = list(itertools.product(choices, _UNITS))
    divisors = np.array([np.where(choices[who], factor, 1.0) for who, factor in guesses])
    few = slice(None, None, -(-len(x) // _GUESSING_ROWS))
    answers = in_floats(net._graph, np.vstack([x[few] / each for each in divisors]))
    misfits = np.abs(answers.reshape(len(guesses), -1) - y[few].ravel()).sum(axis=1)
    best = np.nan_to_num(misfits, nan=np.inf).argmin()
    (who, factor), misfit = guesses[best], _rms(y - in_floats(net._graph, x / divisors[best])).sum()
    correlations = np.nan_to_num([np.corrcoef(pair)[0, 1] for pair in zip(y.T, expected.T, strict=True)])
    if not misfit < 0.3 * y.std(axis=0) @ np.sqrt(1 - correlations**2):
        return None
    return (
        f"{who} the design when divided by {factor:.4g}, which looks like {_UNITS[factor]}. "
        "If so, convert to the design's unit."
    )


def input_noise_notes(net: Network, x: Floats, residuals: Floats) -> list[str]:
    """Noise on the inputs makes neighbours' residuals differ most where the design is steep."""
    order = neighbour_order(x[:_MAX_ROWS])[0]
    x, scatter = x[order], np.abs(np.diff(residuals[order], axis=0))
    with np.errstate(all="ignore"):
        # A smooth deviation would make them differ too, but by less than their own size.
        rough = _rms(scatter) > 1.1 * _rms(residuals[order])
        if not rough.any():
            return []
        steps = 1e-4 * np.ptp(x, axis=0) * np.random.default_rng(0).standard_normal((8, 1, net.inputs))
        exact = in_floats(net._graph, x)
        slopes = _rms(np.array([in_floats(net._graph, x + step) - exact for step in steps]))[1:]
        for output in np.flatnonzero(rough):
            if np.corrcoef(slopes[:, output], scatter[:, output])[0, 1] > max(0.15, 5 / math.sqrt(len(x))):
                return [
                    "The residuals scatter most where the design is steep. If the logged inputs are noisy, "
                    "state their standard deviation with input_noise (--input-noise)."
                ]
    return []


def _counts(column: Floats) -> bool:
    return bool((column == np.round(column)).all() and np.abs(column).max() >= 100)


def _rms(values: Floats) -> Floats:
    return np.sqrt(np.mean(values**2, axis=0))
