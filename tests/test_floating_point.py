"""Floating-point devices: proofs against real runs, and against the worst orders of summation."""

from pathlib import Path

import ml_dtypes
import numpy as np
import onnxruntime
import pytest
import torch
from device_reference import adversarial, after, assert_contains, covers, network, samples
from onnx import TensorProto, helper

import amite_core as amite
from amite_core.bounding.difference import Difference
from amite_core.bounding.walks.points import at_points
from amite_core.networks.formats.float_types import FLOAT32

CONTROLLER = Path(__file__).parents[1] / "examples" / "controller.onnx"
DTYPES = {"float32": np.float32, "float16": np.float16, "bfloat16": ml_dtypes.bfloat16}


@pytest.mark.parametrize("activation", ["relu", "tanh"])
@pytest.mark.parametrize("name", DTYPES)
def test_the_worst_orders_are_covered_and_not_by_far(name, activation):
    net = network([2, 8, 8, 2], activation, gain=1.5)
    device, x = net.with_arithmetic(name), samples(net, 0.25, 1, 1000)
    gaps = np.vstack(
        [net(x) - each for each in (device(x), *(adversarial(net, x, DTYPES[name], s) for s in (1, -1)))]
    )
    bound = amite.bound_difference(net, device, 0.25, 1, stop=after(400))
    assert_contains(bound, gaps)
    assert bound.upper[0] - bound.lower[0] < 20 * np.ptp(gaps[:, 0])
    assert_contains(amite.bound_range(device, 0.25, 1, stop=after(200)), device(x))


@pytest.mark.parametrize("count", [3, 40])
@pytest.mark.parametrize("cancelled", [False, True])
@pytest.mark.parametrize("name", DTYPES)
def test_a_sum_that_loses_every_small_term(name, cancelled, count):
    """The worst case of the bound: each addend is half an ulp of the total."""
    unit = float(ml_dtypes.finfo(DTYPES[name]).eps) / 2
    weights = [1.0, *[unit] * count, -1.0 * cancelled]
    net, x = amite.Network([[[64 * weight for weight in weights]]]), np.ones(count + 2)
    device = net.with_arithmetic(name)
    assert (net(x) - device(x)).item() == 64 * count * unit
    assert covers(device, x, device(x))
    assert device._enclose(x)[0].rad() < 64 * 1.4 * (count + 8) * unit


def test_a_wide_accumulator_is_tighter_and_covers_a_bias_added_later():
    net = amite.Network([[[1.0] * 32]], [[-32.0]])
    narrow, wide = (net.with_arithmetic("float16", accumulator=each) for each in ("float16", "float32"))
    x = np.random.default_rng(0).uniform(0.99, 1.01, (50, 32)).astype(np.float16)
    late = x.astype(np.float32).sum(axis=1).astype(np.float16) - np.float16(32)
    x = x.astype(np.float64)
    assert covers(wide, x, late) and covers(wide, x, wide(x)) and covers(narrow, x, wide(x))
    assert wide._enclose(x[0])[0].rad() < narrow._enclose(x[0])[0].rad() / 5


@pytest.mark.parametrize(
    ("weight", "x"), [(1000.0, 5e-5), (5e-5, 1000.0), (0.007, 0.007)], ids=["input", "weight", "product"]
)
def test_subnormals_may_be_flushed_or_kept(weight, x):
    device = amite.Network([[[weight]]]).with_arithmetic("float16")
    assert device([x]) > 0 and covers(device, [x], device([x])) and covers(device, [x], [0.0])


def test_overflow_has_no_bound_even_if_it_depends_on_the_order():
    device = amite.Network([[[400.0, -400.0, 400.0]], [[1.0]]], activations="tanh").with_arithmetic("float16")
    assert np.isfinite(amite.bound_range(device, 40, 41, stop=after(50)).upper).all()
    bound = amite.bound_range(device, 100, 101, stop=after(50))
    assert np.isinf(bound.upper).all() and "float16 in layer 0" in str(bound)
    big = amite.Network([[[1e30]]]).with_arithmetic("float32")
    assert np.isinf(amite.bound_range(big, 0, 1e9, stop=after(50)).upper).all()
    assert np.isfinite(amite.bound_range(big, 0, 1e8, stop=after(50)).upper).all()
    with pytest.raises(amite.InputError, match="past the largest float16"):
        big.with_arithmetic("float16")


def test_a_verdict_that_the_order_decides_is_undecided():
    device, x = amite.Network([[[1.0, 2.0**-24, 2.0**-24]]]).with_arithmetic("float32"), [1, 1, 1]
    for limit, verdict in ((1.001, "holds"), (1 + 2.0**-24, "undecided"), (0.999, "violated")):
        assert amite.bound_range(device, x, x, within=(None, limit)).verdict == verdict
    assert amite.verify(device, f"y0 >= {1 + 2.0**-24}", x, x).verdict == "undecided"


def test_a_violation_is_certain_once_the_errors_of_deep_layers_cancel():
    net, x = network([4, *[24] * 8, 1], "tanh"), np.full(4, 0.3)
    device = net.with_arithmetic("float32")
    limit = net(x).item() - float(device._enclose(x)[0].rad()) / 10
    assert amite.verify(device, f"y0 <= {limit}", x, x).verdict == "violated"


def test_a_box_allows_for_the_worst_errors_at_each_of_its_points():
    net = network([2, 8, 8, 8, 1], gain=2.0)
    device = net.with_arithmetic("float32")
    worst = at_points(Difference(net, device)._graph, samples(net, -1, 1, 500)).upper.max()
    assert worst <= amite.bound_difference(net, device, -1, 1, stop=after(1500)).upper < 2 * worst


def run_operator(operator, x):
    ends = [[helper.make_tensor_value_info(name, TensorProto.FLOAT, [None])] for name in "xy"]
    graph = helper.make_graph([helper.make_node(operator, ["x"], ["y"])], "graph", *ends)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 20)], ir_version=9)
    return onnxruntime.InferenceSession(model.SerializeToString()).run(None, {"x": x})[0]


@pytest.mark.parametrize("name", ["tanh", "sigmoid"])
def test_the_default_error_covers_the_real_libraries(name):
    x = np.linspace(-20, 20, 400_001, dtype=np.float32)
    exact = amite.Network([[[1.0]]], activations=[name])(x).ravel()
    for found in (run_operator(name.capitalize(), x), getattr(torch, name)(torch.tensor(x)).numpy()):
        assert np.abs(found - exact).max() <= FLOAT32.library_error


def test_a_library_tanh_need_not_stay_below_one():
    net = amite.Network([[[1.0]]], activations=["tanh"])
    assert amite.verify(net, "y0 <= 1", 8, 10).verdict == "holds"
    assert (
        amite.verify(net.with_arithmetic("float32"), "y0 <= 1", 8, 10, stop=after(300)).verdict == "undecided"
    )
    rough = net.with_arithmetic("float32", library_error=1e-3)
    assert amite.bound_range(rough, 8, 10, stop=after(50)).upper == pytest.approx(1.001, abs=1e-5)


@pytest.mark.parametrize("name", DTYPES)
@pytest.mark.parametrize(
    "function",
    ["LeakyReLU", "Tanh", "Sigmoid", "GELU", "SiLU", "Softplus", "ELU", "SELU", "Mish", "Softsign"],
)
def test_each_function_covers_torch(function, name):
    module, dtype = getattr(torch.nn, function)(), getattr(torch, name)
    device = amite.Network([[[1.0]]], activations=[function.lower().replace("yr", "y_r")]).with_arithmetic(
        name
    )
    x = torch.linspace(-9, 9, 61).to(dtype)
    assert covers(device, x.double().numpy()[:, None], module(x).double().numpy())


def test_onnxruntime_stays_within_the_bound():
    net = amite.load_network(CONTROLLER)
    x, session = samples(net, -1, 1, 5000), onnxruntime.InferenceSession(CONTROLLER)
    run = np.vstack([session.run(None, {session.get_inputs()[0].name: np.float32([each])})[0] for each in x])
    bound = amite.bound_difference(net, net.with_arithmetic("float32"), -1, 1, stop=after(300))
    assert_contains(bound, net(x) - run)
    assert bound.upper < 1e-4 and bound.arithmetic == "real against float32"
