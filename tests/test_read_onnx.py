import json
import subprocess
import sys
from fractions import Fraction

import numpy as np
import onnx
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from onnx import TensorProto, helper, numpy_helper
from onnx_models import ROOT_TWO, assert_matches_runtime, load, model, weights, whole

from amite_core import InputError, TooLargeError, UnsupportedError, load_network
from amite_core.networks.lowering.constants import Constant
from amite_core.networks.lowering.exact import product_is_exact, sum_is_exact
from amite_core.networks.onnx.operators import OPERATORS


def norm(*shape):
    return weights(*shape), weights(*shape), weights(*shape), weights(*shape) ** 2 + 0.1


ML = {"domain": "ai.onnx.ml"}
# fmt: off
GRAPHS = {
    "gemm attributes": model([("Gemm", "x", weights(4, 3), weights(1, 4), {"alpha": 0.3, "beta": -1.7, "transB": 1})]),
    "gemm transposed data": model([("Transpose", "x"), ("Gemm", ".", weights(3, 4), weights(), {"transA": 1})]),
    "gemm data second": model([("Gemm", weights(3, 4), "x", weights(4, 1), {"transA": 1, "transB": 1}), ("Transpose", ".")]),
    "fixed batch": model([("Reshape", "x", whole(5, 3, 2)), ("MatMul", ".", weights(2, 4)), ("Abs", ".")], (5, 6)),
    "no batch": model([("MatMul", weights(2, 3), "x"), ("Softplus", "."), ("MatMul", ".", weights(2))], (3,)),
    "column vector": model([("MatMul", weights(2, 3), "x"), ("Add", ".", weights(2, 1))], (3, 1)),
    "one sample only": model([("Reshape", "x", whole(1, 3)), ("Sigmoid", ".")]),
    "constant first": model([("Sub", weights(3), "x"), ("Div", ".", weights(3)), ("Neg", "."), ("LeakyRelu", ".")]),
    "broadcast up": model([("Mul", "x", weights(4)), ("Tanh", ".")], ("N", 1)),
    "slices": model([("Slice", "x", whole(-1), whole(-99), whole(1), whole(-2)), ("Gather", ".", whole(1, -1, 0, 0), {"axis": -1})], ("N", 5)),
    "old attributes": model([("Unsqueeze", "x", {"axes": [1, 3]}), ("Squeeze", ".", {"axes": [3]}), ("Clip", ".", {"min": -0.5}),
                             ("Slice", ".", {"starts": [1], "ends": [3], "axes": [2]}), ("Dropout", ".", {"ratio": 0.3})], opset=9),
    "clip": model([("Clip", "x", "", 0.4), ("Clip", ".", -1e9, 3.4028234663852886e38), ("Max", ".", weights(3), -0.5)]),
    "crossed clip": model([("Clip", "x", 0.4, -0.1)]),
    "prelu": model([("PRelu", "x", weights(3))]),
    "batch norm": model([("BatchNormalization", "x", *norm(2), {"epsilon": 0.01}), ("Flatten", ".", {"axis": -2})], ("N", 2, 3)),
    "same padding": model([("Conv", "x", weights(4, 2, 3), {"auto_pad": "SAME_UPPER", "strides": [3]})], ("N", 2, 3)),
    "cast like": model([("Constant", {"value_int": 3}), ("CastLike", ".", "x"), ("Mul", "x", ".")]),
    "linear regressor": model([("LinearRegressor", "x", {"coefficients": weights(6), "intercepts": weights(2), "targets": 2, **ML})]),
    "matlab image input": model([("Sub", "x", weights(1, 2, 1, 3)), ("Div", ".", weights(1, 2, 1, 1)), ("Conv", ".", weights(5, 2, 1, 3), weights(5)),
                                 ("BatchNormalization", ".", *norm(5)), ("Relu", "."), ("Conv", ".", weights(2, 5, 1, 1)), ("Flatten", ".")], (1, 2, 1, 3), 9),
    "keras flatten": model([("Transpose", "x", {"perm": [0, 2, 1]}), ("Shape", "."), ("Cast", ".", {"to": TensorProto.INT32}),
                            ("Slice", ".", whole(0), whole(1)), ("Concat", ".", np.int32([6]), {"axis": 0}), ("Cast", ".", {"to": TensorProto.INT64}),
                            ("Reshape", "0", "."), ("MatMul", ".", weights(6, 2)), ("Add", ".", weights(2)), ("Identity", ".")], ("N", 2, 3)),
    "keras normalization": model([("Sqrt", weights(1, 3) ** 2), ("Max", ".", 1e-7), ("Sub", "x", weights(1, 3)), ("Div", ".", "1")]),
    "keras swish": model([("Mul", 1.0, "x"), ("Sigmoid", "."), ("Mul", "x", ".")]),
    "keras gelu": model([("Mul", 0.5, "x"), ("Mul", "x", 0.70710677), ("Erf", "."), ("Add", 1.0, "."), ("Mul", "0", ".")]),
    "keras gelu by erfc": model([("Mul", 0.5, "x"), ("Neg", "x"), ("Mul", ".", 0.70710677), ("Erf", "."), ("Sub", 1.0, "."), ("Mul", "0", ".")]),
    "keras relu with slope": model([("Neg", "x"), ("Relu", "."), ("Mul", 0.2, "."), ("Relu", "x"), ("Sub", ".", "2")]),
    "gelu": model([("Gelu", "x")], opset=20),
    "residual": model([("MatMul", "x", weights(3, 3)), ("Tanh", "."), ("Add", ".", "x"), ("Concat", ".", "x", {"axis": 1})]),
    "constant branch": model([("MatMul", weights(1, 3), weights(3, 3)), ("Tanh", "."), ("Div", ".", 3.0), ("Sub", "x", ".")]),
    "quadratic form": model([("Unsqueeze", "x", whole(1)), ("MatMul", ".", weights(3, 3)), ("Unsqueeze", "x", whole(2)), ("MatMul", "1", ".")]),
    "joined to a constant": model([("Shape", "x"), ("ConstantOfShape", "."), ("Add", ".", weights(3)), ("Concat", "x", ".", {"axis": 1}), ("Softmax", ".")]),
    "many classes": model([("MatMul", "x", 300 * weights(3, 40)), ("Softmax", ".")], dtype=np.float32),
    "old softmax": model([("LogSoftmax", "x")], ("N", 2, 3), 11),
    "grouped convolution": model([("Conv", "x", weights(4, 1, 2, 3), weights(4), {"group": 2, "pads": [2, 0, 1, 1], "dilations": [2, 1], "strides": [1, 2]}),
                                  ("AveragePool", ".", {"kernel_shape": [2, 2], "pads": [1, 0, 0, 1]}), ("MaxPool", ".", {"kernel_shape": [2, 1]})], ("N", 2, 4, 5)),
    "transposed convolution": model([("ConvTranspose", "x", weights(4, 3, 2, 3), weights(6), {"group": 2, "pads": [3, 0, 1, 1], "dilations": [2, 1],
                                                                                              "strides": [3, 2], "output_padding": [2, 1]})], ("N", 4, 3, 2)),
    "gru": model([("Unsqueeze", "x", whole(0)), ("GRU", ".", weights(1, 9, 3), weights(1, 9, 3), weights(1, 18), "", ".", {"hidden_size": 3, "linear_before_reset": 1})]),
    "integers stay integers": model([("Max", whole(7), whole(2)), ("Pow", ".", whole(1)), ("Abs", "."), ("Div", ".", whole(2)), ("Cast", ".", {"to": 1}), ("Mul", "x", ".")]),
    "noise for its shape": model([("RandomNormalLike", "x"), ("Floor", "."), ("Shape", "."), ("Expand", 2.0, "."), ("Mul", "x", ".")]),
    "swish": model([("Swish", "x", {"alpha": 1.5})], opset=24),
}
REFUSED = {
    "operator Floor": model([("Floor", "x")]),
    "operator other.Relu": model([("Relu", "x", {"domain": "other"})]),
    "attribute 'leak'": model([("Relu", "x", {"leak": 0.1})]),
    "Unrecognized attribute: axis": model([("Add", "x", 1.0, {"axis": 0})]),
    "Gemm .* is not valid": model([("Gemm", "x")]),
    "divides by zero": model([("Div", "x", [1.0, 0.0, 1.0])]),
    "cast to int64": model([("Cast", "x", {"to": TensorProto.INT64})]),
    "Dropout .* training": model([("Dropout", "x", 0.5, np.array(True))]),
    "BatchNormalization .* training": model([("BatchNormalization", "x", *norm(3), {"training_mode": 1})]),
    "training mode": model([("BatchNormalization", "x", *norm(3))], opset=6),
    "MatMul .* samples of a batch": model([("MatMul", weights(4, 4), "x")], (4, 3)),
    "Add .* samples of a batch": model([("Add", "x", weights(4, 3))], (4, 3)),
    "Gather .* samples of a batch": model([("Gather", "x", whole(0))]),
    "batch size": model([("Shape", "x", {"end": 1}), ("Cast", ".", {"to": TensorProto.FLOAT}), ("Mul", "x", ".")]),
    "onnx: the samples of a batch": model([("Gather", "x", whole(1, 0))], (2, 3)),
    "it is random": model([("RandomNormalLike", "x"), ("Add", "x", ".")]),
    "may jump": model([("Greater", "x", 1.0), ("Where", ".", "x", 0.0)]),
    "rounds to integers": model([("ReduceMean", whole(1, 2)), ("Cast", ".", {"to": 1}), ("Mul", "x", ".")]),
    "Cast .* computed with rounding": model([("Mul", 10.0, 0.7), ("Cast", ".", {"to": 7}), ("Cast", ".", {"to": 1}), ("Mul", "x", ".")]),
    "Greater .* computed with rounding": model([("Mul", 10.0, 0.1), ("Sub", ".", 1.0), ("Greater", ".", 0.0), ("Where", ".", "x", 0.0)]),
    "disagree on auto_pad=VALID": model([("MaxPool", "x", {"kernel_shape": [2], "strides": [2], "auto_pad": "VALID", "ceil_mode": 1})], ("N", 1, 5)),
    "Conv .* disagree": model([("Conv", "x", weights(1, 1, 1), {"strides": [4], "auto_pad": "SAME_UPPER"})], ("N", 1, 8)),
    "MaxPool .* dilations": model([("MaxPool", "x", {"kernel_shape": [2], "dilations": [2], "auto_pad": "SAME_UPPER"})], ("N", 1, 6)),
    "ConvTranspose .* explicit pads": model([("ConvTranspose", "x", weights(1, 1, 2), {"auto_pad": "SAME_UPPER"})], ("N", 1, 4)),
    "attribute 'output_shape'": model([("ConvTranspose", "x", weights(1, 1, 2), {"output_shape": [5]})], ("N", 1, 4)),
    "weights of shape": model([("Conv", "x", weights(1, 2, 2))], ("N", 2, 4, 4)),
    "each of its 2 axes": model([("ConvTranspose", "x", weights(1, 1, 2, 2), {"output_padding": [0]})], ("N", 1, 3, 3)),
    "weights for 3 channels": model([("ConvTranspose", "x", weights(3, 1, 2))], ("N", 2, 4)),
    "backward slice": model([("Slice", "x", whole(-1), whole(2**63 - 1), whole(1), whole(-1)), ("Concat", "x", ".", {"axis": 1})]),
    "opset 30 is newer": model([("Relu", "x")], opset=30),
    "NaN": model([("MatMul", "x", weights(3, 2) * np.nan)]),
    "infinite": model([("Add", "x", np.inf)]),
    "weights for 4 inputs": model([("MatMul", "x", weights(4, 2))]),
    "unknown size": model([("Relu", "x")], ("N", "M")),
    "not a floating-point": model([("Relu", "x")], dtype=np.int32),
    "not a real function of the input": model([("Greater", "x", 0.0)]),
    "past the limit": model([("Relu", "x")], (1, 10**12)),
}
# fmt: on


@pytest.mark.parametrize("name", GRAPHS)
def test_graphs_match_onnxruntime(name):
    assert_matches_runtime(load(GRAPHS[name]), GRAPHS[name])


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_cause(message):
    with pytest.raises(InputError, match=message) as caught:
        load(REFUSED[message])
    assert "\n" not in str(caught.value)


def test_attributes_and_defaults_follow_the_operator_spec():
    checked = 0
    for name, function in OPERATORS.items():
        domain, _, operator = name.rpartition(".")
        schemas = [
            each
            for each in onnx.defs.get_all_schemas_with_history()
            if (each.domain, each.name) == (domain, operator)
        ]
        defaults = function.__kwdefaults__ or {}
        assert set(defaults) <= {attribute for schema in schemas for attribute in schema.attributes}, name
        for attribute, spec in max(schemas, key=lambda schema: schema.since_version).attributes.items():
            # Softmax's default axis depends on the opset.
            if spec.default_value.type and not name.endswith("Softmax"):
                expected = helper.get_attribute_value(spec.default_value)
                assert defaults[attribute] == (
                    expected.decode() if isinstance(expected, bytes) else expected
                ), name
                checked += 1
    assert checked > 20


def test_opset_6_broadcasts_along_the_given_axis():
    network = load(
        model(
            [("Add", "x", [10.0, 20.0], {"broadcast": 1, "axis": 1}), ("PRelu", ".", [0.5, 2.0])],
            (1, 2, 2),
            6,
        )
    )
    assert network([1, -12, 3, -24]).tolist() == [[11, -1, 23, -8]]


def test_shared_networks(shared_networks):
    sources = json.loads((shared_networks / "sources.json").read_text())
    assert len(sources) == 13
    for source in sources:
        proto = onnx.load(shared_networks / source["file"])
        if source["opset"] == 6:  # onnxruntime needs the same weights in a modern graph.
            stored = {each.name: numpy_helper.to_array(each) for each in proto.graph.initializer}
            steps = [
                (
                    node.op_type,
                    ".",
                    *(np.atleast_2d(stored[name].squeeze()) for name in node.input[1:]),
                    {"transB": 1} if node.op_type == "Gemm" else {},
                )
                for node in proto.graph.node
            ]
            proto = model(steps, (1, 5))
        assert_matches_runtime(load_network(shared_networks / source["file"]), proto, 1e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("activation", "outputs", "dtype"), [("tanh", 1, "f"), ("logistic", 2, "d"), ("relu", 2, "f")]
)
def test_scikit_learn_pipelines(activation, outputs, dtype):
    from skl2onnx import to_onnx
    from sklearn.neural_network import MLPRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import MinMaxScaler, RobustScaler, StandardScaler

    x = np.random.default_rng(2).normal(1, 2, (30, 3)).astype(dtype)
    regressor = MLPRegressor(hidden_layer_sizes=(5, 4), activation=activation, max_iter=3, random_state=0)
    pipeline = make_pipeline(StandardScaler(), MinMaxScaler(), RobustScaler(), regressor).fit(
        x, x[:, :outputs].squeeze()
    )
    network = load(to_onnx(pipeline, x[:1]))
    np.testing.assert_allclose(network(x), pipeline.predict(x).reshape(30, outputs), atol=1e-5)


def test_stored_roundings_are_kept():
    gelu = model(
        [("Div", "x", ROOT_TWO), ("Erf", "."), ("Add", ".", 1.0), ("Mul", "x", "."), ("Mul", ".", 0.5)]
    )
    assert repr(load(gelu)) == f"Network(3 → 3 gelu({1 / Fraction(float(ROOT_TWO))}))"
    assert load(model([("LeakyRelu", "x")]))([-1, 0, 1])[0, 0] == -float(np.float32(0.01))


def test_exact_steps_merge_into_one_layer():
    steps = [
        ("Sub", "x", 0.0),
        ("Mul", ".", weights(3)),
        ("MatMul", ".", weights(3, 4)),
        ("Add", ".", weights(4)),
    ]
    steps += [("Div", ".", 4.0), ("Tanh", "."), ("MatMul", ".", np.eye(4, dtype="f"))]
    assert repr(load(model(steps))) == "Network(3 → 4 tanh)"


def exactly(values):
    return np.vectorize(Fraction, otypes=[object])(values)


@pytest.mark.parametrize("seed", range(40))
def test_layers_are_the_graph_in_exact_arithmetic(seed):
    random = np.random.default_rng(seed)
    x = exactly(random.normal(size=2))
    steps, expected = [], x
    for operator in random.choice(["Add", "Mul", "Div", "MatMul", "Relu"], 8):
        # Short mantissas make some merges exact, and full ones make others round.
        value = (
            random.normal(size=(2, 2) if operator == "MatMul" else 2)
            .astype(random.choice(["e", "f", "d"]))
            .astype("d")
        )
        value = np.exp2(np.round(value)) if operator == "Div" else value
        steps.append((operator, ".") if operator == "Relu" else (operator, ".", value))
        function = {"Add": np.add, "Mul": np.multiply, "Div": np.divide, "MatMul": np.dot}.get(operator)
        expected = function(expected, exactly(value)) if function else np.maximum(expected, 0)
    for layer in load(model(steps, ("N", 2), dtype=np.float64)).layers:
        assert layer.weight_error == 0
        x = exactly(layer.matrix) @ x + exactly(layer.bias)
        x = np.maximum(x, 0) if layer.activation else x
    assert x.tolist() == expected.tolist()


def test_an_inexact_division_is_within_its_stated_error_and_spares_the_bias():
    divisors = weights(50)
    shift, scale = load(model([("Add", "x", 1.0), ("Div", ".", divisors)], ("N", 50))).layers
    assert (shift.bias == 1).all() and not scale.bias.any()
    errors = abs(1 / exactly(divisors.astype("d")) / exactly(scale.weight) - 1)
    assert 0 < errors.max() <= scale.weight_error < 2e-16


FLOATS = st.floats(allow_nan=False, allow_infinity=False) | st.floats(
    width=32, allow_nan=False, allow_infinity=False
)


@given(st.lists(st.tuples(FLOATS, FLOATS), min_size=20, max_size=20))
@example([(2.0**-600, 2.0**-600), (1.5, 5e-324), (2.0**1023, 2.0**1023), (1.0, 2.0**-53)])
def test_exactness_is_never_claimed_falsely(pairs):
    a, b = np.transpose(pairs)
    with np.errstate(all="ignore"):
        for exact, function in ((sum_is_exact(a, b), np.add), (product_is_exact(a, b), np.multiply)):
            for p, q in zip(a[exact], b[exact], strict=True):
                assert Fraction(function(p, q)) == function(Fraction(p), Fraction(q))


@given(st.lists(st.floats(0.1, 10), min_size=4, max_size=4))
def test_computed_constants_enclose_the_true_value(numbers):
    def formula(a, b, c, d):
        return (a / b + c * d) / (a + d / c) * b

    result = formula(*map(Constant.of, numbers))
    stored = Fraction(float(result.values))
    assert abs(formula(*map(Fraction, numbers)) - stored) <= Fraction(float(result.radii)) < 1e-14 * stored


def test_side_files_come_only_from_the_models_folder(tmp_path):
    path = tmp_path / "folder" / "model.onnx"
    path.parent.mkdir()
    matrix = weights(3, 2)
    onnx.save(
        model([("MatMul", "x", matrix)]), path, save_as_external_data=True, location="w.bin", size_threshold=0
    )
    assert (load_network(path).layers[0].weight == matrix.T).all()
    side, outside = path.with_name("w.bin"), tmp_path / "w.bin"
    outside.write_bytes(side.read_bytes())
    side.write_bytes(b"short")
    with pytest.raises(InputError, match=r"cannot be read from the side file 'w\.bin'"):
        load_network(path)
    side.unlink()
    with pytest.raises(InputError, match="missing"):
        load_network(path)
    side.symlink_to(outside)
    proto = onnx.load(path, load_external_data=False)
    for location in ("w.bin", "../w.bin", str(outside)):
        proto.graph.initializer[0].external_data[0].value = location
        path.write_bytes(proto.SerializeToString())
        with pytest.raises(InputError, match="outside the model's folder"):
            load_network(path)


def test_damaged_files_never_crash(tmp_path):
    path, content = (
        tmp_path / "model.onnx",
        model([("Gemm", "x", weights(3, 2), {"alpha": 2.0}), ("Tanh", ".")]).SerializeToString(),
    )
    operator_sets = (
        content.index(b"ai.onnx.ml") - 4
    )  # The last entry is unused, so the model is whole without it.
    for size in range(operator_sets):
        path.write_bytes(content[:size])
        with pytest.raises(InputError, match=r"truncated|empty"):
            load_network(path)
    refused = 0
    for at in range(len(content)):
        for flip in (1, 0x80):
            path.write_bytes(content[:at] + bytes([content[at] ^ flip]) + content[at + 1 :])
            try:
                load_network(path)
            except InputError:
                refused += 1
    assert refused > len(content)


def test_other_files_get_advice(tmp_path):
    for name, content, advice in [
        ("model.pt", b"anything", r"torch\.onnx\.export"),
        ("model.onnx", b"\x80\x04N.", "pickles are never loaded"),
        ("model.keras", b"anything", r"model\.export"),
        ("model.onnx", b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
    ]:
        (tmp_path / name).write_bytes(content)
        with pytest.raises(UnsupportedError, match=advice):
            load_network(tmp_path / name)
    with pytest.raises(InputError, match="no such file"):
        load_network(tmp_path / "absent.onnx")
    with pytest.raises(InputError, match="folder"):
        load_network(tmp_path)


def test_too_many_weights_are_refused_before_they_are_read():
    proto = model([("MatMul", "x", weights(3, 2))])
    proto.graph.initializer[0].dims[1] = 10**9
    with pytest.raises(TooLargeError):
        load(proto)


def test_plain_weight_arrays(tmp_path):
    path = tmp_path / "net.npz"
    arrays = {"weight_0": [[1, -2], [3, 4]], "bias_0": [0, 1], "weight_1": [[1, 10]]}
    np.savez(path, **arrays, activations="relu")
    assert load_network(path)([1, 1]).tolist() == [[80]]
    np.savez(path, **arrays, activations=["linear", "abs"], version=1)
    assert load_network(path)([-1, -1]).tolist() == [[59]]
    for extra, message in [
        ({}, "no activations"),
        ({"activations": "relu", "bias_2": [1]}, "'bias_2' is not part"),
        ({"activations": "relu", "version": 2}, "version 2"),
        ({"activations": ["relu", None]}, "never unpickled"),
    ]:
        np.savez(path, **arrays, **extra)
        with pytest.raises(InputError, match=message):
            load_network(path)


def test_loading_imports_nothing_heavy(tmp_path):
    onnx.save(GRAPHS["keras gelu"], tmp_path / "model.onnx")
    script = "import sys, amite_core; amite_core.load_network('model.onnx'); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout.split()
    assert "onnx" in loaded
    assert not {"torch", "matplotlib", "pandas", "IPython", "scipy"} & set(loaded)
