"""Devices written independently of the package's own, to test it against."""

import itertools

import numpy as np
from apytypes import APyFixedArray, OverflowMode, QuantizationMode
from flint import arb

from amite_core import Network

MODES = {
    "AP_TRN": QuantizationMode.TRN,
    "AP_TRN_ZERO": QuantizationMode.TRN_ZERO,
    "AP_RND": QuantizationMode.TIES_POS,
    "AP_RND_MIN_INF": QuantizationMode.TIES_NEG,
    "AP_RND_CONV": QuantizationMode.TIES_EVEN,
    "AP_RND_ZERO": QuantizationMode.TIES_ZERO,
    "AP_RND_INF": QuantizationMode.TIES_AWAY,
}


def network(sizes, activation="relu", gain=1.0, seed=0):
    """With float32 weights."""
    rng = np.random.default_rng(seed)
    weights = [gain * rng.normal(size=(n, m)) / m**0.5 for m, n in itertools.pairwise(sizes)]
    biases = [0.3 * rng.normal(size=n) for n in sizes[1:]]
    return Network(*([each.astype(np.float32) for each in part] for part in (weights, biases)), activation)


def samples(net, lower, upper, count=2000):
    shares = np.clip(np.random.default_rng(1).uniform(-0.2, 1.2, (count, net.inputs)), 0, 1)
    return np.clip(np.asarray(lower) * (1 - shares) + np.asarray(upper) * shares, lower, upper)


def assert_contains(bound, values):
    assert np.isfinite(bound.lower).all() and np.isfinite(bound.upper).all()
    assert (bound.lower <= values.min(axis=0)).all() and (values.max(axis=0) <= bound.upper).all()


def covers(device, x, outputs):
    enclosures = [ball for point in np.atleast_2d(x) for ball in device._enclose(point)]
    pairs = zip(enclosures, np.ravel(outputs).tolist(), strict=True)
    return all(ball.is_finite() and ball.contains(arb(value)) for ball, value in pairs)


def in_apytypes(net, x, word, accumulator=None):
    """A type is (width, integer bits, rounding, overflow). Sums are made as in hls4ml's dense_latency."""

    def cast(values, kind):
        if not isinstance(values, APyFixedArray):
            values = APyFixedArray.from_float(np.asarray(values), int_bits=40, frac_bits=120)
        width, integer, rounding, overflow = kind
        mode = OverflowMode.SAT if overflow == "AP_SAT" else OverflowMode.WRAP
        found = values.cast(
            int_bits=integer, frac_bits=width - integer, quantization=MODES[rounding], overflow=mode
        )
        # apytypes 0.5.1 gets the bits right when it wraps a long word into a short one, but keeps the old sign.
        return APyFixedArray(found.to_bits(), int_bits=integer, frac_bits=width - integer)

    values, wide = cast(x, word), accumulator or word
    for layer in net.layers:
        total = cast(cast(np.tile(layer.bias, (len(x), 1)), word), wide)
        for index, column in enumerate(layer.matrix.T):
            product = values[:, index].reshape((len(x), 1)) * cast(column[None], word)
            total = cast(total + cast(product, wide), wide)
        values = cast(total, word)
        if layer.activation is None:
            continue
        v = values.to_numpy()
        if layer.activation.name == "relu":
            values = cast(np.maximum(v, 0), word)
        else:
            reach = 4 if layer.activation.name == "tanh" else 8
            table = layer.activation((np.arange(1024) - 512) * reach / 512)
            index = np.clip((v * 512 / reach).astype(int) + 512, 0, 1023)
            values = cast(cast(table[index], (18, 8, "AP_TRN", "AP_WRAP")), word)
    return values.to_numpy()


def text_of(kind):
    return "ap_fixed<{},{},{},{}>".format(*kind)


def adversarial(net, x, dtype, sign):
    """Each sum is made in whichever of many orders moves the first output furthest in this direction."""
    rng, rounded = np.random.default_rng(2), lambda values: np.asarray(values).astype(dtype)
    exact, slopes = x, []
    for layer in net.layers:
        v = layer.affine(exact)
        exact = layer(exact)
        act = layer.activation or (lambda v: v)
        slopes.append((act(v + 1e-6) - act(v - 1e-6)) / 2e-6)
    pulls, pull = [], np.eye(net.outputs)[0] * sign
    for layer, slope in zip(net.layers[::-1], slopes[::-1], strict=True):
        pulls.insert(0, pull * slope)
        pull = pulls[0] @ layer.matrix
    values = rounded(x)
    for layer, pull in zip(net.layers, pulls, strict=True):
        terms = values[:, None, :] * rounded(layer.matrix)
        terms = np.concatenate(
            [terms, np.broadcast_to(rounded(layer.bias)[:, None], (*terms.shape[:2], 1))], axis=2
        )
        keys = terms.astype(np.float64)
        orders = [keys, -keys, -abs(keys), *rng.random((8, *keys.shape))]
        ordered = np.stack([np.take_along_axis(terms, np.argsort(key, axis=2), axis=2) for key in orders])
        sums = ordered[..., 0]
        for index in range(1, terms.shape[2]):
            sums = sums + ordered[..., index]
        best = (sums.astype(np.float64) * pull).argmax(axis=0)
        values = np.take_along_axis(sums, best[None], axis=0)[0]
        values = values if layer.activation is None else rounded(layer.activation(values.astype(np.float64)))
    return values.astype(np.float64)


def after(calls):
    """A ``stop`` that ends a search after so much work, however quick the machine."""
    count = iter(range(10**9))
    return lambda: next(count) >= calls
