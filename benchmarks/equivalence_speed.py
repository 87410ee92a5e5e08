"""The batched η test against a plain one, and how the residual test scales.

python benchmarks/equivalence_speed.py
"""

import itertools
import math
import time
import tracemalloc
from collections import defaultdict

import numpy as np
import torch

import amite_core as amite
from amite_core.equivalence.paper import Protocol
from amite_core.equivalence.replication import one_thread
from amite_core.studies.equivalence import Population, batched_eta, random_network


def plain_eta(design, x, y, protocol):
    """The paper's test for one network: torch's own layers and optimiser, then the multinomial theorem."""
    name, fit = design.layers[0].activation.name, protocol.fit
    first, last = (torch.nn.Linear(layer.inputs, layer.outputs).double() for layer in design.layers)
    for linear, layer in zip((first, last), design.layers, strict=True):
        linear.load_state_dict({"weight": torch.tensor(layer.weight), "bias": torch.tensor(layer.bias)})
    activation = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU, "silu": torch.nn.SiLU}[name]
    model = torch.nn.Sequential(first, activation(), last)
    alphas = amite.expand(name, protocol.M, protocol.V).coefficients[: 2 * protocol.terms]
    original = plain_polynomial(model, alphas)

    optimiser = torch.optim.SGD(model.parameters(), fit.learning_rate, weight_decay=fit.weight_decay)
    lowest = math.inf
    for _ in range(fit.epochs):
        total = 0.0
        for point, target in zip(torch.tensor(x), torch.tensor(y), strict=True):
            optimiser.zero_grad()
            loss = torch.nn.functional.mse_loss(model(point), target)
            loss.backward()
            optimiser.step()
            total += loss.item()
        if total >= lowest:
            optimiser.param_groups[0]["lr"] *= fit.plateau_factor
        lowest = min(lowest, total)

    replicated = plain_polynomial(model, alphas)
    logs = [np.log(protocol.epsilon + np.abs(list(psi.values()))) for psi in (original, replicated)]
    return np.abs(logs[0] - logs[1]).mean()


def plain_polynomial(model, alphas):
    """Ψ as {exponents of x: coefficient for each output}, with the bias as one more variable."""
    weight, bias, outer, offset = (each.detach().numpy() for each in model.parameters())
    theta = np.column_stack([bias, weight])
    psi = defaultdict(float, {(0,) * weight.shape[1]: offset.copy()})
    for power, alpha in enumerate(np.trim_zeros(alphas, "b")):
        for factors in itertools.combinations_with_replacement(range(theta.shape[1]), power):
            kappa = [factors.count(variable) for variable in range(theta.shape[1])]
            multinomial = math.factorial(power) // math.prod(map(math.factorial, kappa))
            psi[tuple(kappa[1:])] += alpha * multinomial * (outer @ np.prod(theta**kappa, axis=1))
    return psi


def compare_with_plain():
    """The plain version runs one of each architecture's runs, and its time is scaled to all of them."""
    population, protocol = Population(), Protocol()
    warm_up = population.runs(0)[0]
    plain_eta(warm_up.design, warm_up.x, warm_up.y, protocol), batched_eta([warm_up], protocol)
    batched = plain = worst = 0.0
    for architecture in range(len(population.architectures)):
        runs = population.runs(architecture)
        index = 2 * architecture % len(runs)
        start = time.process_time()
        etas = batched_eta(runs, protocol)
        middle = time.process_time()
        expected = plain_eta(runs[index].design, runs[index].x, runs[index].y, protocol)
        batched += middle - start
        plain += (time.process_time() - middle) * len(runs)
        worst = max(worst, abs(etas[index] / expected - 1))
    print(f"η on the whole study, one thread: batched {batched:.1f} s, plain {plain:.0f} s (scaled up)")
    print(f"{plain / batched:.0f} times faster; largest relative difference in η {worst:.1e}")


def residual_scaling():
    rng = np.random.default_rng(0)
    net = random_network([3, 25, 25, 1], "tanh", rng)
    for rows in (10**4, 10**5, 10**6):
        x = rng.random((rows, 3))
        y = net(x) + 0.01 * rng.standard_normal((rows, 1)) + 0.001
        start = time.process_time()
        amite.check_equivalence(net, x, y)
        seconds = time.process_time() - start
        tracemalloc.start()
        amite.check_equivalence(net, x, y)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"residual test, {rows:>9,} rows: {seconds:.2f} s, {megabytes:.0f} MB of arrays")


if __name__ == "__main__":
    with one_thread():
        compare_with_plain()
    residual_scaling()
