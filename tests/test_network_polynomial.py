import math
from fractions import Fraction

import array_api_strict
import numpy as np
import pytest
from flint import fmpq, fmpq_mpoly_ctx

import amite_core as amite
from amite_core.arithmetic.backend import Backend, get_backend
from amite_core.expansions import activations
from amite_core.networks.layers import Layer
from amite_core.polynomials import psi as network_polynomial
from amite_core.studies.equivalence import random_network

X = np.random.default_rng(0).uniform(-1, 1, (40, 3))


def network(sizes, activation="tanh", gain=1.0):
    return random_network(sizes, activation, np.random.default_rng(1), gain)


def monomial_sum(psi, x):
    return np.prod(x[:, None] ** psi.exponents, axis=2) @ psi.coefficients


@pytest.mark.parametrize(
    "activation", [name for name, each in activations.BUILT_IN.items() if each.transform]
)
def test_both_forms_follow_the_network_within_the_proved_error(activation):
    net = network([3, 7, 2], activation)
    psi = amite.expand_network(net, 10, 4.0)
    proved = np.abs(net.layers[1].weight).sum(axis=1) * psi.expansion.error_bound().magnitude
    assert (np.abs(psi(X) - net(X)) <= proved).all()
    np.testing.assert_allclose(monomial_sum(psi, X), psi(X), atol=1e-11, rtol=0)


@pytest.mark.parametrize(("activation", "M", "V"), [("tanh", 25, 7.0), ("relu", 25, 7.0), ("tanh", 3, 0.9)])
def test_coefficients_match_exact_rational_expansion(activation, M, V):
    def rational(value):
        return fmpq(*Fraction(value).as_integer_ratio())

    net = network([2, 2, 1], activation)
    psi, (first, last) = amite.expand_network(net, M, V), net.layers
    x = fmpq_mpoly_ctx.get(("a", "b")).gens()
    total = rational(last.bias[0])
    for weight, bias, outer in zip(first.weight, first.bias, last.weight[0], strict=True):
        v = rational(bias) + rational(weight[0]) * x[0] + rational(weight[1]) * x[1]
        total += rational(outer) * sum(
            rational(a) * v**j for j, a in enumerate(psi.expansion.precise_coefficients)
        )
    expected = [float(total[tuple(kappa)]) for kappa in psi.exponents.tolist()]
    np.testing.assert_allclose(psi.coefficients[:, 0], expected, rtol=1e-9)


def test_calling_stays_accurate_where_monomials_break_down():
    net, x = amite.Network([[[19.0]], [[1.0]]], [[0.5], [0.0]]), X[:, :1]
    psi = amite.expand_network(net, 100, 20.0)
    np.testing.assert_allclose(psi(x), psi.expansion(19 * x + 0.5), atol=1e-12, rtol=0)
    lost = np.abs(monomial_sum(psi, x) - psi(x))
    assert lost.max() > 1
    assert (lost <= psi.monomial_error(x) + 1e-14).all()
    assert psi.monomial_error([0.01]) < 1e-12


def test_linear_and_elementwise_layers_are_folded():
    hidden, mixing = network([3, 5, 4]).layers
    scale_in, scale_out = (
        Layer(np.array([0.5, -1, 0.2]), np.full(3, 0.1)),
        Layer(np.arange(1.0, 5), np.ones(4)),
    )
    split = [Layer(hidden.weight, hidden.bias), Layer(np.full(5, 0.7), np.full(5, 0.2), hidden.activation)]
    for layers in (
        [scale_in, hidden, mixing, scale_out],
        [scale_in, *split],
        [hidden, *network([5, 2]).layers],
    ):
        net = amite.Network._from_layers(layers)
        np.testing.assert_allclose(monomial_sum(amite.expand_network(net, 20, 2.5), X), net(X), atol=1e-4)


def test_blocks_and_a_strict_device_give_the_same_polynomial(monkeypatch):
    net = network([3, 7, 2])
    expected = amite.expand_network(net, 4, 3.0)
    values = expected(X)
    monkeypatch.setattr(network_polynomial, "_BLOCK", 3 * math.comb(11, 2))
    psi = amite.expand_network(
        net, 4, 3.0, device=Backend(array_api_strict, array_api_strict.Device("device1"))
    )
    np.testing.assert_allclose(psi.coefficients, expected.coefficients, atol=1e-14)
    np.testing.assert_allclose(psi(X), values, atol=1e-14)


def test_cuda_matches_the_cpu_or_is_refused():
    net = network([3, 7, 2])
    try:
        get_backend("cuda")
    except amite.UnsupportedError:
        with pytest.raises(amite.UnsupportedError, match="device=cpu"):
            amite.expand_network(net, 10, 4.0, device="cuda")
        pytest.skip("no CUDA device")
    cpu, cuda = (amite.expand_network(net, 10, 4.0, device=device) for device in ("cpu", "cuda"))
    np.testing.assert_allclose(cuda.coefficients, cpu.coefficients, atol=1e-12)
    np.testing.assert_allclose(cuda(X), cpu(X), atol=1e-12)


def test_leaving_the_domain_warns():
    with pytest.warns(RuntimeWarning, match="raise V"):
        amite.expand_network(network([3, 7, 1]), 6, 4.0)(20 * X)


@pytest.mark.parametrize(
    ("net", "M", "V", "error", "message"),
    [
        (network([3, 4, 4, 1]), 6, 4.0, amite.UnsupportedError, "exactly one layer"),
        (network([3, 1]), 6, 4.0, amite.UnsupportedError, "exactly one layer"),
        (network([50, 4, 1]), 25, 4.0, amite.TooLargeError, "lower M"),
        (network([1, 4, 1]), 10**9, 4.0, amite.TooLargeError, "lower M"),
        (network([4, 100_000, 1]), 25, 4.0, amite.TooLargeError, "products"),
        (network([2, 4, 1], gain=1e30), 10, 4.0, amite.InputError, "overflow"),
        (network([3, 4, 1]), -1, 4.0, amite.InputError, "M must"),
        (network([3, 4, 1]), 6, math.nan, amite.InputError, "V must"),
    ],
)
def test_bad_requests_are_refused(net, M, V, error, message):
    with pytest.raises(error, match=message):
        amite.expand_network(net, M, V)
