"""The Taylor-model kernels on a fake device, where any stray host array is an error, and on a GPU if there is one."""

import array_api_strict as strict
import numpy as np
import pytest
from ball_reference import ACTIVATIONS, BITS, random_graph, random_network
from flint import arb
from test_bound_difference import changed
from test_bound_range import after

import amite_core as amite
from amite_core.arithmetic.backend import Backend, get_backend
from amite_core.arithmetic.formulas import ArrayMath, precision
from amite_core.arithmetic.intervals import LIBRARY_ERROR
from amite_core.expansions.activations import get_activation


def has_cuda():
    try:
        get_backend("cuda")
    except amite.UnsupportedError:
        return False
    return True


needs_cuda = pytest.mark.skipif(not has_cuda(), reason="no CUDA device")
DEVICES = [
    pytest.param(Backend(strict, strict.Device("device1")), id="fake"),
    pytest.param("cuda", marks=needs_cuda),
]


def assert_same(bound, device, calls=4):
    here, there = (bound(device=each, timeout=None, stop=after(calls)) for each in ("cpu", device))
    assert np.isfinite(here.upper).all() and here.boxes == there.boxes > 0
    assert there.lower == pytest.approx(here.lower, rel=1e-9) and there.upper == pytest.approx(
        here.upper, rel=1e-9
    )


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    ("sizes", "name", "method"),
    [
        *(([2, 6, 6, 6, 2], name, "auto") for name in ACTIVATIONS),
        ([2, 300, 1], "relu", "auto"),
        ([2, 6, 6, 1], "tanh", "amite"),
    ],
)
def test_ranges_match_the_cpu(device, sizes, name, method):
    net = random_network(sizes, ACTIVATIONS[name], gain=2.0)
    assert_same(lambda **options: amite.bound_range(net, -1, 1, method, bisect=True, **options), device)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("name", ["tanh", "relu"])
def test_differences_match_the_cpu(device, name):
    net = random_network([2, 6, 6, 1], name)
    for other in (changed(net, lambda values: values.round(2)), random_network([2, 3, 3, 1], "sigmoid")):
        assert_same(
            lambda other=other, **options: amite.bound_difference(net, other, -1, 1, **options), device
        )


@needs_cuda
@pytest.mark.parametrize("name", ["tanh", "exp", "log", "sin", "cos", "power(3/4)"])
def test_the_gpu_s_functions_are_as_accurate_as_assumed(name):
    backend, function = get_backend("cuda"), get_activation(name)
    v = np.random.default_rng(0).normal(size=20_000) * 3
    v = abs(v) if function.shape.domain else v
    values = backend.host(function.function(backend.array(v), ArrayMath(backend.xp)))
    with precision(BITS):
        for point, value in zip(v.tolist(), values.tolist(), strict=True):
            assert abs(function.ball(arb(point)) - value) <= LIBRARY_ERROR * abs(value)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    "net",
    [
        *map(random_graph, range(4)),
        random_network([13, 6, 6, 1], "relu"),
        random_network([10, 6, 6, 1], "silu"),
    ],
    ids=str,
)
def test_graphs_and_many_inputs_match_the_cpu(device, net):
    assert_same(lambda **options: amite.bound_range(net, -0.5, 0.5, **options), device, calls=60)


@pytest.mark.skipif(has_cuda(), reason="there is a CUDA device")
def test_cuda_without_a_gpu_is_an_error_and_no_fallback():
    with pytest.raises(amite.UnsupportedError, match="device=cpu"):
        amite.bound_range(random_network([2, 3, 1], "tanh"), -1, 1, device="cuda")
