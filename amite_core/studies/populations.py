"""Random networks as the paper draws them."""

from collections.abc import Sequence
from itertools import pairwise

import torch

from ..networks.network import Network


def seeded_network(sizes: Sequence[int], activation: str, seed: int) -> Network:
    """``torch.manual_seed(seed)``, then a default float32 ``nn.Linear`` for each pair of sizes."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        layers = [torch.nn.Linear(inputs, outputs) for inputs, outputs in pairwise(sizes)]
    return Network([each.weight for each in layers], [each.bias for each in layers], activation)
