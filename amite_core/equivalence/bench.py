"""What the user states about the bench: its lag, the noise on its inputs, and its converter's step."""

import math
import numbers

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..networks.evaluation import in_floats
from ..networks.network import Network
from .stimuli import neighbour_order

_DRAWS = 16
_ENOUGH_ROWS = 1 << 17


def aligned(x: Floats, y: Floats, lag: int) -> tuple[Floats, Floats]:
    """Each input beside the output that is logged ``lag`` rows later."""
    rows = max(len(x) - abs(lag), 0)
    return x[max(-lag, 0) :][:rows], y[max(lag, 0) :][:rows]


def checked_lag(lag: object, most: int) -> int:
    if isinstance(lag, bool) or not isinstance(lag, numbers.Integral):
        raise InputError(f"lag must be a whole number of rows, not {lag!r}")
    if abs(int(lag)) > most:
        raise InputError(f"a lag of {lag} rows leaves too few samples; measure more")
    return int(lag)


def allowance(net: Network, x: Floats, input_noise: Floats, output_step: Floats, seed: int) -> Floats:
    """For each output, the RMS of the error that the bench itself may add to the mean response.

    Rounding to a step q is a function of the input. Its RMS is at most q/2, and about q/√3 if it truncates.
    """
    bias = _input_bias(net, x, input_noise, np.random.default_rng(seed)) if input_noise.any() else 0.0
    return output_step / math.sqrt(3) + bias


def _input_bias(net: Network, x: Floats, noise: Floats, rng: np.random.Generator) -> Floats:
    """Noisy inputs bend the mean response, at the design's curves and at the edges of the stimuli.

    Adding the noise once more shows by how much, in the products of neighbours' errors. That understates the
    first time's effect, so it is tripled, but it cannot pass the whole error.
    """
    x = x[:: -(-len(x) // _ENOUGH_ROWS)]
    exact, squares, products = in_floats(net._graph, x), [], []
    for _ in range(min(_DRAWS, _ENOUGH_ROWS // len(x))):
        moved = x + noise * rng.standard_normal(x.shape)
        with np.errstate(all="ignore"):
            errors = (exact - in_floats(net._graph, moved))[neighbour_order(moved)[0]]
        squares.append(errors**2)
        products.append(errors[1:] * errors[:-1])
    whole, shared = np.concatenate(squares).mean(axis=0), np.concatenate(products)
    if not np.isfinite(whole).all():
        raise InputError(
            "input_noise takes the inputs where the design is undefined; check its size and unit"
        )
    bent = np.maximum(shared.mean(axis=0), 0) + np.linalg.norm(shared, axis=0) / len(shared)
    return np.sqrt(np.minimum(whole, 9 * bent))
