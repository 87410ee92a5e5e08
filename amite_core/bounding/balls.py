"""A network at one point, in Arb's ball arithmetic."""

from flint import arb, arb_mat

from ..checks import Floats
from ..networks.network import Network


def evaluate(network: Network, point: Floats) -> list[arb]:
    """Enclose the outputs, at Arb's current precision."""
    values = [arb(x) for x in point.tolist()]
    for layer in network.layers:
        if layer.weight_error:
            values = [value * (1 + arb(0, layer.weight_error)) for value in values]
        if layer.elementwise:
            values = [weight * value for weight, value in zip(layer.weight.tolist(), values, strict=True)]
        else:
            values = (arb_mat(layer.weight.tolist()) * arb_mat(len(values), 1, values)).entries()
        values = [value + bias for value, bias in zip(values, layer.bias.tolist(), strict=True)]
        if layer.activation is not None:
            values = [layer.activation.ball(value) for value in values]
    return values
