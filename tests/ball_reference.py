"""Networks and activations in Arb, written apart from the package so that they can check it."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
from flint import arb

import amite_core as amite
from amite_core.arithmetic.backend import CPU
from amite_core.arithmetic.formulas import precision
from amite_core.bounding.models.affine import AffineMap
from amite_core.expansions.activations import BUILT_IN, get_activation
from amite_core.networks import matrices
from amite_core.networks.graph import Affine, Apply, Graph, Input, affine, apply, combination, product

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
    "elu": lambda v: _relu(v) + (-_relu(-v)).expm1(),
    "selu": lambda v: 1.0507009873554805 * (_relu(v) + 1.6732632423543772 * (-_relu(-v)).expm1()),
    "mish": lambda v: v * FORMULAS["softplus"](v).tanh(),
    "softsign": lambda v: v / (1 + abs(v)),
    "gelu_tanh": lambda v: v * (1 + ((2 / arb.pi()).sqrt() * (v + arb("0.044715") * v * v * v)).tanh()) / 2,
    **{name: getattr(arb, name) for name in ("erf", "exp", "log", "sin", "cos", "sqrt")},
    "square": lambda v: v * v,
    "reciprocal": lambda v: 1 / v,
    "power(3)": lambda v: v * v * v,
    "power(-2)": lambda v: 1 / (v * v),
    "power(1/3)": lambda v: v.root(3),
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
ACTIVATIONS = BUILT_IN | {"atan": ATAN, "own elu": ELU}
FORMULAS["own elu"] = FORMULAS["elu"]


def outputs(net, point):
    """With the stored weights."""
    values = {net._graph.input: [arb(float(x)) for x in point]}
    for node in net._graph.nodes[1:]:
        sources = [values[source] for source in node.sources]
        if isinstance(node, Affine):
            rows = np.hstack([matrices.dense(weight) for weight in node.weights]).tolist()
            joined = [value for source in sources for value in source]
            values[node] = [
                sum((w * v for w, v in zip(row, joined, strict=True) if w), arb(bias))
                for row, bias in zip(rows, node.bias.tolist(), strict=True)
            ]
        elif isinstance(node, Apply):
            values[node] = [FORMULAS[node.activation.name](v) for v in sources[0]]
        else:
            values[node] = [a * b for a, b in zip(*sources, strict=True)]
    return values[net._graph.output]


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


def random_graph(seed, inputs=2, steps=7, width=3, nudge=0.0):
    """Paths that split and meet. One seed gives one architecture, whose weights ``nudge`` moves."""
    random, moves = np.random.default_rng(seed), np.random.default_rng(1)

    def weights(*shape):
        return random.normal(size=shape) / np.sqrt(shape[-1]) * (1 + nudge * moves.normal(size=shape))

    start = Input(inputs)
    nodes = [affine(start, weights(width, inputs), weights(width))]
    for _ in range(steps):
        last, other = nodes[-1], nodes[random.integers(len(nodes))]
        kind = random.choice(["sum", "skip", "product", "function", "function", "positive"])
        if kind == "sum":
            node = combination([(last, weights(width, width)), (other, weights(width))], weights(width))
        elif kind == "skip":
            node = combination([(last, weights(width, width)), (start, weights(width, inputs))])
        elif kind == "product":
            node = product(last, other)
        elif kind == "function":
            node = apply(
                get_activation(random.choice([*BUILT_IN, "sin", "cos", "erf", "square", "power(3)"])), last
            )
        else:
            positive = affine(apply(get_activation(random.choice(["square", "exp", "abs"])), last), 1, 0.3)
            node = apply(get_activation(random.choice(["log", "sqrt", "reciprocal", "power(1/3)"])), positive)
        nodes.append(node)
    output = combination([(nodes[-1], weights(2, width)), (nodes[len(nodes) // 2], weights(2, width))])
    return amite.Network._from_graph(Graph(start, output))


def exact(array):
    return np.vectorize(Fraction, otypes=[object])(array)


def affine_map(weight, bias=0.0, **errors):
    return AffineMap(affine(Input(weight.shape[-1]), weight, bias, **errors), CPU)
