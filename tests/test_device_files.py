"""Models that say how they compute, and the operators of any model, against runs of onnxruntime and torch."""

import logging
import pickle

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from device_reference import after, assert_contains, covers, network, samples
from onnx import TensorProto, helper, numpy_helper
from onnx_models import load, model
from onnxruntime import quantization
from onnxruntime.quantization import QuantFormat, QuantType
from onnxruntime.transformers.float16 import convert_float_to_float16
from torch import nn

import amite_core as amite
from amite_core.bounding.difference import Difference
from amite_core.cli import main


def saved(path, steps, inputs):
    """A chain of steps, each an operator with its constant operands and attributes."""
    nodes, constants, last = [], [], "x"
    for at, (operator, *rest) in enumerate(steps):
        attributes = rest.pop() if rest and isinstance(rest[-1], dict) else {}
        own = [numpy_helper.from_array(np.asarray(each), f"c{at}_{k}") for k, each in enumerate(rest)]
        result = "y" if at == len(steps) - 1 else f"v{at}"
        nodes.append(helper.make_node(operator, [last, *(each.name for each in own)], [result], **attributes))
        constants, last = constants + own, result
    x, y = (
        helper.make_tensor_value_info(name, TensorProto.FLOAT, ["N", size])
        for name, size in (("x", inputs), ("y", None))
    )
    graph = helper.make_graph(nodes, "model", [x], [y], constants)
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=9), path)
    return path


def steps_of(net, gemm=True):
    steps = []
    for layer in net.layers:
        weight, bias = np.float32(layer.matrix.T), np.float32(layer.bias)
        steps += [("Gemm", weight, bias)] if gemm else [("MatMul", weight), ("Add", bias)]
        steps += [(layer.activation.name.capitalize(),)] if layer.activation else []
    return steps


def runs(path, x, dtype=np.float32):
    """As written, and with every fusion."""
    for level in ("ORT_DISABLE_ALL", "ORT_ENABLE_ALL"):
        options = onnxruntime.SessionOptions()
        options.graph_optimization_level = getattr(onnxruntime.GraphOptimizationLevel, level)
        options.intra_op_num_threads = 1
        options.add_session_config_entry("session.x64quantprecision", "1")
        yield (
            onnxruntime.InferenceSession(path, options)
            .run(None, {"x": x.astype(dtype)})[0]
            .astype(np.float64)
        )


def quantised(design, x, **options):
    class Reader(quantization.CalibrationDataReader):
        batches = iter([{"x": x.astype(np.float32)}])

        def get_next(self):
            return next(self.batches, None)

    logging.disable(logging.WARNING)
    try:
        quantization.quantize_static(design, path := design.with_name("int8.onnx"), Reader(), **options)
    finally:
        logging.disable(logging.NOTSET)
    return path


@pytest.mark.parametrize(
    ("activation", "gemm", "options"),
    [
        ("relu", True, {}),
        ("relu", False, {"per_channel": True, "activation_type": QuantType.QUInt8}),
        ("relu", True, {"per_channel": True, "extra_options": {"ActivationSymmetric": True}}),
        ("tanh", True, {"reduce_range": True, "extra_options": {"AddQDQPairToWeight": True}}),
        ("sigmoid", False, {"activation_type": QuantType.QUInt8, "weight_type": QuantType.QUInt8}),
    ],
)
def test_int8_models_are_bounded_against_their_design(tmp_path, activation, gemm, options):
    net = network([3, 8, 8, 2], activation, gain=1.5)
    design, x = saved(tmp_path / "design.onnx", steps_of(net, gemm=gemm), 3), samples(net, 0, 1, 3000)
    # Calibrated on less than the box, so that it saturates too.
    device = amite.load_network(path := quantised(design, 0.95 * x, **options))
    assert Difference(amite.load_network(design), device).paired
    bound = amite.bound_difference(design, device, 0, 1, stop=after(600))
    assert bound.arithmetic == "real against int8" and "VNNI" in str(bound)
    for run in runs(path, x):
        assert_contains(bound, net(x) - run)
        assert covers(device, x[:20], run[:20]) and np.mean(np.abs(device(x) - run) < 1e-6) > 0.99
    assert (bound.upper - bound.lower < 8 * np.ptp(net(x) - run, axis=0)).all()
    assert np.array_equal(pickle.loads(pickle.dumps(device))(x), device(x))


def test_compare_decides_an_int8_model_both_ways(tmp_path):
    net = network([2, 8, 1])
    # Its outputs are all positive, so the last quantiser stops at zero with no ReLU there.
    steps = [
        *steps_of(net)[:-1],
        ("Gemm", np.abs(net.layers[1].matrix.T).astype(np.float32), np.float32([0.1])),
    ]
    design = saved(tmp_path / "design.onnx", steps, 2)
    shipped = quantised(design, samples(net, -1, 1))
    assert Difference(amite.load_network(design), amite.load_network(shipped)).paired
    command = ["compare", str(design), str(shipped), "--radius", "1", "--tolerance"]
    assert main([*command, "0.1"]) == 0 and main([*command, "0.002"]) == 1
    with pytest.raises(amite.UnsupportedError, match="only its own arithmetic"):
        amite.load_network(shipped).with_arithmetic("float32")


def test_other_quantised_forms_point_to_what_works(tmp_path):
    net = network([2, 4, 1])
    design, x = saved(tmp_path / "design.onnx", steps_of(net, gemm=False), 2), samples(net, -1, 1, 50)
    step, zero = np.float32(0.1), np.int8(0)
    makers = [
        lambda: quantised(design, x, quant_format=QuantFormat.QOperator, activation_type=QuantType.QUInt8),
        lambda: quantised(design, x, activation_type=QuantType.QInt16),
        lambda: quantization.quantize_dynamic(design, path := tmp_path / "dynamic.onnx") or path,
        lambda: saved(
            tmp_path / "a.onnx", [("QuantizeLinear", step, zero), ("DequantizeLinear", 2 * step, zero)], 2
        ),
        lambda: saved(tmp_path / "b.onnx", [("QuantizeLinear", step, zero), ("Cast", {"to": 1})], 2),
    ]
    for make in makers:
        with pytest.raises(amite.UnsupportedError, match="quantize_static"):
            amite.load_network(make())


def test_a_fused_softmax_falls_short(tmp_path):
    net = network([3, 2])
    x = samples(net, 0, 1, 30)
    path = quantised(saved(tmp_path / "design.onnx", [*steps_of(net), ("Softmax",)], 3), x)
    assert all(covers(amite.load_network(path), x, run) for run in runs(path, x))


POOL = ("AveragePool", {"kernel_shape": [2], "strides": [2], "ceil_mode": 1, "count_include_pad": 1})


@pytest.mark.parametrize(
    ("steps", "options", "message"),
    [
        (steps_of(network([3, 3])), {"extra_options": {"QuantizeBias": False}}, "float weights or biases"),
        *(
            (steps_of(network([3] * 4, "tanh"), gemm), {"op_types_to_quantize": ["Tanh"]}, "float weights")
            for gemm in (True, False)
        ),
        ([*steps_of(network([3, 3])), ("Reshape", [-1, 1, 3]), POOL, ("Flatten",)], {}, "ceil_mode"),
    ],
)
def test_int8_models_that_the_runtime_changes_are_refused(tmp_path, steps, options, message):
    path = quantised(saved(tmp_path / "design.onnx", steps, 3), np.eye(3), **options)
    with pytest.raises(amite.UnsupportedError, match=message):
        amite.load_network(path)


def test_a_float16_file_gives_its_stored_weights_where_no_device_is_run():
    weights = [np.float16([[0.5, -1.25]]), np.float16([[2.0], [0.3]])]
    steps = [("MatMul", "x", weights[0]), ("Tanh", "."), ("MatMul", ".", weights[1])]
    half, real = load(model(steps, ("N", 1), dtype=np.float16)), amite.Network([each.T for each in weights])
    psi, x = amite.expand_network(half, 3, 2.0), np.linspace(-1, 1, 11)[:, None]
    assert np.array_equal(psi.coefficients, amite.expand_network(real, 3, 2.0).coefficients)
    replaced = amite.replace_activations(half, -1, 1, 3, timeout=0)
    assert np.abs(replaced(x) - real(x)).max() <= replaced.deviation
    words = amite.find_word_lengths(half, 0.5, 0.5, 0.1)
    for result in (psi, replaced, words):
        assert "rounding to float16 is not covered" in str(result)
    assert "not covered" not in str(amite.bound_range(half.with_arithmetic("real"), 0, 0))


@pytest.mark.parametrize("ends", [np.float16, np.float32])
def test_float16_models(tmp_path, ends):
    net = network([3, 8, 2], "tanh")
    design = onnx.load(saved(tmp_path / "design.onnx", steps_of(net, gemm=False), 3))
    onnx.save(
        convert_float_to_float16(design, keep_io_types=ends is np.float32), path := tmp_path / "half.onnx"
    )
    device, x = amite.load_network(path), samples(net, -1, 1)
    assert device.arithmetic == "float16" and len(device.layers) == 2
    for each in (device, device.with_arithmetic("float16", accumulator="float32")):
        bound = amite.bound_difference(net, each, -1, 1, stop=after(200))
        assert (bound.upper < 0.03).all()
        for run in runs(path, x, ends):
            assert_contains(bound, net(x) - run)


def test_a_float32_operator_in_a_float16_model_keeps_its_constant(tmp_path):
    steps = [("Cast", {"to": TensorProto.FLOAT16}), ("Cast", {"to": 1}), ("Mul", np.float32([1.0004]))]
    device = amite.load_network(saved(tmp_path / "mixed.onnx", steps, 1))
    assert device._enclose(np.ones(1))[0].mid() > 1.0003


@pytest.mark.parametrize(
    "steps",
    [
        [("Add", [1000.0]), ("Add", [-1000.0])],
        [("Gemm", [[1.0]], [1000.0]), ("Sub", [1000.0])],
        [("Mul", [2.0**-20]), ("Mul", [2.0**15])],
    ],
    ids=["shifts", "bias", "underflow"],
)
def test_steps_that_cancel_in_real_numbers_still_round(tmp_path, steps):
    path = saved(tmp_path / "steps.onnx", [(name, *map(np.float32, rest)) for name, *rest in steps], 1)
    net, x = amite.load_network(path), np.float16([[0.2]])
    run = x
    for name, *constants in steps:
        run = {"Add": np.add, "Gemm": np.add, "Sub": np.subtract, "Mul": np.multiply}[name](
            run, np.float16(constants[-1])
        )
    device, x = net.with_arithmetic("float16"), x.astype(np.float64)
    assert len(net.layers) == 1 and abs(run - net(x)) > 0.05 * net(x)
    assert device(x) == run and covers(device, x, run)


def test_steps_that_are_read_as_one_function_still_round():
    x = np.float16([[0.3]])
    net = load(model([("Mul", "x", 1000.0), ("Mul", "x", 999.0), ("Sub", "0", "1")], ("N", 1)))
    run, device = 1000 * x - 999 * x, net.with_arithmetic("float16")
    assert len(net.layers) == 1 and abs(run - x) > 0.04
    assert device(x) == run and covers(device, x.astype(np.float64), run)
    softplus = load(model([("Exp", "x"), ("Add", ".", 1.0), ("Log", ".")], ("N", 1)))
    device = softplus.with_arithmetic("float16")
    assert softplus.layers[0].activation.name == "softplus"
    assert np.isfinite(amite.bound_range(device, 0, 10, stop=after(50)).upper)
    assert np.isinf(amite.bound_range(device, 11, 12, stop=after(50)).upper)


class Gated(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.second = nn.Linear(4, 4), nn.Linear(4, 4)

    def forward(self, x):
        return (x + self.first(x) * torch.sigmoid(self.second(x)) / 3).clamp(-0.3, 0.7)


def test_graphs_cover_torch():
    torch.manual_seed(0)
    norm = nn.BatchNorm1d(4)
    norm.running_mean.normal_(), norm.running_var.uniform_(0.5, 2)
    convolution = nn.Sequential(nn.Unflatten(1, (1, 4)), nn.Conv1d(1, 2, 3), nn.Flatten())
    x = torch.rand(12, 4, dtype=torch.float64) * 4 - 2
    for module in (Gated(), norm, convolution, nn.Softmax(1), nn.Hardswish(), nn.PReLU(4)):
        net = amite.Network.from_torch(module.eval(), 4)
        for name, dtype in (("float32", torch.float32), ("bfloat16", torch.bfloat16)):
            device, run = net.with_arithmetic(name), module.to(dtype)(x.to(dtype)).double().detach().numpy()
            assert covers(device, x.numpy(), run) and covers(device, x.numpy(), device(x)), module
