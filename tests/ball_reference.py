"""Networks and activations in Arb, written apart from the package so that they can check it."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
from flint import arb

import amite_core as amite
from amite_core.arithmetic.formulas import precision

BITS = 400


def _relu(v):
    return (v + abs(v)) / 2 if not (v <= 0) else arb(0)


FORMULAS = {
    "tanh": lambda v: v.tanh(),
    "sigmoid": lambda v: (1 + (v / 2).tanh()) / 2,
    "softplus": lambda v: _relu(v) + (-abs(v)).exp().log1p(),
    "gelu": lambda v: v * (-v / arb(2).sqrt()).erfc() / 2,
    "silu": lambda v: v * (1 + (v / 2).tanh()) / 2,
    "relu": _relu,
    "leaky_relu": lambda v: _relu(v) - 0.01 * _relu(-v),
    "abs": abs,
    "atan": lambda v: v.atan(),
    "elu": lambda v: v if v >= 0 else v.expm1(),
}
NAMES = list(FORMULAS)[:8]

ATAN = amite.Activation("atan", lambda v, m: m.atan(v), amite.Transform(sine=lambda xi, m: m.exp(-xi) / xi))
ELU = amite.Activation(
    "elu",
    lambda v, m: v,
    amite.Transform(
        sine=lambda xi, m: 1 / (m.pi * xi * (1 + xi**2)),
        cosine=lambda xi, m: -1 / (m.pi * xi**2 * (1 + xi**2)),
        constant=-0.5,
        slope=0.5,
    ),
    negative=lambda v, m: m.exp(v) - 1,
)
ACTIVATIONS = {name: amite.expand(name, 0, 1.0).activation for name in NAMES} | {"atan": ATAN, "elu": ELU}


def outputs(net, point):
    values = [arb(float(x)) for x in point]
    for layer in net.layers:
        rows = zip(layer.matrix.tolist(), layer.bias.tolist(), strict=True)
        values = [sum((w * v for w, v in zip(row, values, strict=True)), arb(bias)) for row, bias in rows]
        if layer.activation:
            values = [FORMULAS[layer.activation.name](v) for v in values]
    return values


def assert_contains(bound, points, net, other=None):
    """With no slack: a true value may not be certainly outside, and its ball must be far finer than float64."""
    assert not np.isnan([bound.lower, bound.upper]).any()
    with precision(BITS):
        for point in points:
            values = outputs(net, point)
            if other is not None:
                values = [a - b for a, b in zip(values, outputs(other, point), strict=True)]
            for value, low, high in zip(values, bound.lower.tolist(), bound.upper.tolist(), strict=True):
                assert value.rad() <= 1e-60 * (1 + abs(value.mid()))
                assert not value < low and not value > high, (point, value, low, high)


def probes(bound, lower, upper, count=6):
    """The points where a bound is nearest to failing, and a few others."""
    shares = np.random.default_rng(1).random((count, len(lower)))
    inside = np.clip(lower * (1 - shares) + upper * shares, lower, upper)
    return [*bound.argmin, *bound.argmax, lower, upper, *inside]


def random_network(sizes, activation, seed=0, gain=1.0):
    random = np.random.default_rng(seed)
    weights = [gain * random.normal(size=(b, a)) / np.sqrt(a) for a, b in pairwise(sizes)]
    return amite.Network(weights, [0.3 * random.normal(size=size) for size in sizes[1:]], activation)


def exact(array):
    return np.vectorize(Fraction, otypes=[object])(array)
