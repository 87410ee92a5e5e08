"""ONNX models whose paths split and meet: that their readings are exact, and as small as they can be."""

import importlib
import pkgutil
import warnings
from fractions import Fraction

import numpy as np
import onnx
import pytest
from flint import arb, ctx
from onnx import TensorProto, helper, numpy_helper
from onnx_models import assert_matches_runtime, load, model, weights, whole

from amite_core import InputError, bound_range
from amite_core.networks import matrices
from amite_core.networks.graph import Affine, Apply
from amite_core.networks.onnx.operators import OPERATORS

FLOATS = (np.float32, np.float64)


def flattened(case, data):
    """The case as a model of one sample, whose inputs at these positions are data and whose others are stored."""
    proto = onnx.ModelProto()
    proto.CopyFrom(case.model)
    graph, nodes, inputs = proto.graph, [], []
    for at, (entry, value) in enumerate(zip(graph.input, case.data_sets[0][0], strict=True)):
        if at in data:
            inputs.append(helper.make_tensor_value_info(f"flat {at}", TensorProto.FLOAT, [1, value.size]))
            graph.initializer.append(numpy_helper.from_array(whole(*value.shape), f"shape {at}"))
            nodes.append(helper.make_node("Reshape", [f"flat {at}", f"shape {at}"], [entry.name]))
        else:
            graph.initializer.append(numpy_helper.from_array(np.asarray(value), entry.name))
    proto.graph.CopyFrom(
        helper.make_graph([*nodes, *graph.node], "g", inputs, graph.output, graph.initializer)
    )
    return proto


def import_supported_cases(package):
    """Importing computes the cases, and those of other operators take many seconds."""
    wanted = {name.lower() for name in (*OPERATORS, "CastLike")}
    for module in pkgutil.iter_modules(package.__path__):
        if module.name.replace("_", "") in wanted:
            importlib.import_module(f"{package.__name__}.{module.name}")


def test_onnxs_own_node_cases_are_read_rightly_or_refused(monkeypatch):
    monkeypatch.setattr("onnx.backend.test.case.node.import_recursive", import_supported_cases)
    with warnings.catch_warnings(action="ignore"):
        cases = onnx.backend.test.case.node.collect_testcases()
    read = set()
    for case in cases:
        (given, expected), operators = case.data_sets[0], {node.op_type for node in case.model.graph.node}
        plain = all(
            isinstance(each, np.ndarray | np.generic) and each.size < 1000 for each in (*given, *expected)
        )
        # Of the long expansions, which repeat for every axis, the default one will do.
        most = 40 if "default" in case.name else 15
        if not plain or len(case.model.graph.node) > most or not operators <= {*OPERATORS, "CastLike"}:
            continue
        real = [at for at, each in enumerate(given) if each.dtype in FLOATS and each.size]
        for data in {tuple(real[:1]), tuple(real)} - {()}:
            try:
                network = load(flattened(case, data), 0)
            except InputError:
                continue
            x = np.concatenate([given[at].ravel() for at in data])
            if (
                len(x) != network.inputs or not np.isfinite(x).all()
            ):  # An input was dropped, or is no real number.
                continue
            with np.errstate(all="ignore"):
                actual = network(x)[0]
            defined = np.isfinite(actual)
            np.testing.assert_allclose(
                actual[defined], expected[0].ravel()[defined], 1e-3, 1e-5, err_msg=case.name
            )
            read |= operators if defined.all() else set()
    # These have no small case with a real output.
    unseen = {"ConstantOfShape", "Equal", "Greater", "GreaterOrEqual", "LessOrEqual", "Mish", "Range"}
    unseen |= {"QuantizeLinear", "DequantizeLinear"}
    assert {name for name in OPERATORS if "." not in name} - read <= unseen


def elementwise(function):
    return np.vectorize(function, otypes=[object])


def larger(a, b):
    return (a + b + abs(a - b)) / 2


def random_graph(random):
    """Steps for ``model``, an input, and the output there in 400-bit balls."""
    x = random.normal(size=(1, 3))
    steps, values = [], {"x": elementwise(arb)(x)}

    def constant(*shape):  # Short mantissas make some merges exact, and full ones make others round.
        return random.normal(size=shape).astype(random.choice(["e", "e", "f", "d"])).astype("d")

    def step(value, *description):
        values[str(len(steps))] = value
        steps.append(description)

    step(elementwise(arb)(start := constant(1, 3)), "Identity", start)
    for _ in range(14):
        p, q = (list(values)[-min(random.geometric(0.4), len(values))] for _ in range(2))
        a, b, c, w, order = values[p], values[q], constant(3), constant(3, 3), random.integers(0, 3, 3)
        match random.integers(13):
            case 0:
                step(a + b, "Add", p, q)
            case 1:
                step(a - b, "Sub", p, q)
            case 2:
                step(a * b, "Mul", p, q)
            case 3:
                step(a + c, "Add", p, c)
            case 4:
                step(a * c[0], "Mul", p, c[:1])
            case 5:
                step(a / c, "Div", p, c)
            case 6:
                step(a @ w, "MatMul", p, w)
            case 7:
                step(a[:, order], "Gather", p, order, {"axis": 1})
            case 8:
                step(elementwise(larger)(a, b), "Max", p, q)
            case 9:
                step(elementwise(lambda v: 1 / (1 + (-v).exp()))(a), "Sigmoid", p)
            case 10:
                step(elementwise(abs)(a), "Abs", p)
            case 11:
                step(a - a.sum() / 3, "ReduceMean", p, {"axes": [1]})
                values[str(len(steps) - 1)] = np.full((1, 3), a.sum() / 3)
                step(a - a.sum() / 3, "Sub", p, ".")
                del values[str(len(steps) - 2)]
            case 12:
                steps.append(("Concat", p, q, {"axis": 1}))
                step(np.hstack([a, b])[:, 2 * order], "Gather", ".", 2 * order, {"axis": 1})
    return [*steps, ("Concat", ".", "x", {"axis": 1})], x[0], list(values.values())[-1][0]


@pytest.mark.parametrize("seed", range(60))
def test_random_graphs_enclose_their_true_values(seed):
    with ctx.workprec(400):
        steps, x, expected = random_graph(np.random.default_rng(seed))
        for ball, true in zip(load(model(steps, dtype=np.float64))._enclose(x), expected, strict=False):
            assert ball.overlaps(true)
            assert ball.rad() < 1e-9 * (1 + abs(true))


CUBIC = [("Pow", "x", 3.0), ("Mul", ".", 0.044715), ("Add", "x", ".")]
# fmt: off
WRITTEN_OUT = {
    "square": [("Slice", "x", whole(0), whole(2), whole(1)), ("Slice", "x", whole(0), whole(2), whole(1)), ("Mul", "0", ".")],
    "power(3)": [("Mul", "x", "x"), ("Mul", "x", ".")],
    "silu": [("Neg", "x"), ("Exp", "."), ("Add", ".", 1.0), ("Div", "x", ".")],
    "mish": [("Exp", "x"), ("Add", 1.0, "."), ("Log", "."), ("Tanh", "."), ("Mul", ".", "x")],
    "softsign": [("Abs", "x"), ("Add", ".", 1.0), ("Div", "x", ".")],
    "elu": [("Exp", "x"), ("Sub", ".", 1.0), ("Greater", "x", 0.0), ("Where", ".", "x", "1")],
    "elu(0.5)": [("Min", "x", 0.0), ("Exp", "."), ("Sub", ".", 1.0), ("Mul", ".", 0.5), ("Relu", "x"), ("Add", "3", ".")],
    "elu(2.0)": [("Elu", "x"), ("Mul", ".", 2.0), ("Greater", "x", 0.0), ("Where", ".", "0", "1")],
    "leaky_relu(0.25)": [("Mul", "x", 0.25), ("Max", "x", ".")],
    "gelu(": [("Sqrt", 2.0), ("Div", "x", "."), ("Erf", "."), ("Sum", 1.0, "."), ("Mul", 0.5, "x"), ("Mul", ".", "3")],
    "gelu_tanh(": [*CUBIC, ("Sqrt", 0.63661975), ("Mul", ".", "2"), ("Tanh", "."), ("Sum", 1.0, "."), ("Mul", 0.5, "x"), ("Mul", ".", "6")],
}
NEAR_MISSES = [
    [("Add", "x", 1.0), ("Sigmoid", "."), ("Mul", "x", ".")],
    [("Gather", "x", whole(2, 1, 0), {"axis": 1}), ("Sigmoid", "."), ("Mul", "x", ".")],
    [("Mul", "x", [1.0, 1.0, 2.0]), ("Sigmoid", "."), ("Mul", "x", ".")],
    [("Div", "x", 1.4), ("Erf", "."), ("Add", ".", 1.5), ("Mul", "x", ".")],
    [("Div", "x", -1.4), ("Erf", "."), ("Add", ".", 1.0), ("Mul", "x", ".")],
    [*CUBIC, ("Mul", ".", 0.8), ("Add", ".", 0.1), ("Tanh", "."), ("Add", 1.0, "."), ("Mul", "x", ".")],
    [("Exp", "x"), ("Add", 2.0, "."), ("Log", ".")],
    [("Exp", "x"), ("Sub", ".", 1.0), ("Relu", "."), ("Relu", "x"), ("Add", "2", ".")],
    [("Less", "x", 0.5), ("Where", ".", "x", 0.5)],
]
# fmt: on


@pytest.mark.parametrize("name", WRITTEN_OUT)
def test_written_out_activations_become_one_function(name):
    proto = model(WRITTEN_OUT[name])
    network = load(proto)
    assert_matches_runtime(network, proto)
    (found,) = (layer.activation.name for layer in network.layers if layer.activation)
    assert found.startswith(name) if name.endswith("(") else found == name


@pytest.mark.parametrize("steps", NEAR_MISSES)
def test_near_misses_keep_their_own_function(steps):
    assert_matches_runtime(load(model(steps)), model(steps))


def test_gelu_with_a_computed_scale_encloses_the_true_one():
    with ctx.workprec(200):
        (ball, *_) = load(model(WRITTEN_OUT["gelu("]))._enclose(np.ones(3))
        assert ball.contains((1 + (1 / arb(2).sqrt()).erf()) / 2)


def test_slices_fold_away_and_unused_rows_are_dropped():
    steps = [
        ("Slice", "x", whole(1), whole(3), whole(1)),
        ("Concat", ".", "x", {"axis": 1}),
        ("Gemm", ".", np.float32([[1, 2, 3, 4]] * 5)),
    ]
    steps += [
        ("Tanh", "."),
        ("Split", ".", {"axis": 1, "further results": ["spread"]}),
        ("Gather", ".", whole(1, 0), {"axis": 1}),
    ]
    assert repr(load(model(steps))) == "Network(3 → 2 tanh)"


def test_a_chain_keeps_the_models_own_matrices_as_its_layers():
    steps = [("MatMul", "x", weights(3, 4)), ("Add", ".", 1.0), ("MatMul", ".", np.eye(4, 2, dtype="f"))]
    assert repr(load(model(steps))) == "Network(3 → 4 linear → 2 linear)"


def test_a_value_that_is_computed_twice_is_one_node_and_cancels():
    w = weights(3, 3)
    network = load(
        model(
            [
                ("MatMul", "x", w),
                ("Tanh", "."),
                ("MatMul", "x", w),
                ("Tanh", "."),
                ("Sub", "1", "."),
                ("Add", ".", "x"),
            ]
        )
    )
    assert sum(isinstance(node, Apply) for node in network._graph.nodes) == 1
    np.testing.assert_allclose(bound_range(network, -1, 1).upper, 1, atol=1e-9)


def test_softmax_and_layer_norm_have_finite_bounds_on_wide_boxes():
    probabilities = load(model([("Softmax", "x")]))
    np.testing.assert_array_equal(probabilities([-2000, 3000, 0]), [[0, 1, 0]])
    bounds = bound_range(probabilities, -1e3, 1e3, timeout=0.2)
    assert (bounds.lower >= 0).all() and (bounds.upper <= 1).all()
    bounds = bound_range(load(model([("LayerNormalization", "x", weights(3))])), -5, 5, timeout=0.2)
    assert np.isfinite([bounds.lower, bounds.upper]).all()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "vanishing",
    [
        [("Mul", ".", 0.0)],
        [("Sub", ".", ".")],
        [("Sub", "x", "x"), ("Mul", ".", "0")],
        [("Concat", ".", "x", {"axis": 1}), ("MatMul", ".", [[0.0], [1.0]]), ("Sub", ".", "x")],
    ],
)
def test_a_term_that_cancels_is_still_undefined_outside_its_domain(vanishing):
    network = load(model([("Log", "x"), *vanishing, ("Add", ".", "x")], ("N", 1)))
    np.testing.assert_array_equal(network([[2], [-2]]), [[2], [np.nan]])


def test_a_function_with_a_domain_is_labelled_with_its_node():
    proto = model([("Div", 1.0, "x")])
    proto.graph.node[0].name = "gain"
    assert load(proto)._graph.output.label == "Div (node 'gain')"


def test_a_convolution_is_held_sparse():
    (node,) = load(model([("Conv", "x", weights(2, 1, 3, 3))], ("N", 1, 90, 90)))._graph.nodes[1:]
    assert isinstance(node, Affine) and matrices.is_sparse(node.weights[0])
    assert node.weights[0].size == 2 * 88 * 88 * 9


@pytest.fixture
def policy():
    return onnx.parser.parse_model("""
        <ir_version: 8, opset_import: ["": 17]>
        g (float[N,2] obs, int64[N,M] step, float[N] gain, float[N,1] goal) => (float[N,2] action, int64[N,1] best, float[N,1] value)
        <int64[1] one = {1}, int64[1] three = {3}, int64[1] zero = {0}> {
            column = Unsqueeze(gain, one)
            joined = Concat<axis=1>(obs, goal, column)
            action = Slice(joined, one, three, one)
            scores = Mul(obs, column)
            best = ArgMax<axis=1>(scores)
            value = Neg(goal)
        }""")


def test_outputs_are_chosen_and_unused_inputs_dropped(policy):
    for choice in ("action", 0, "0", ["action"], np.int64(-3)):
        assert load(policy, choice)([1, 2, 3]).tolist() == [[2, 3]]
    assert load(policy, ["value", 0])([1, 2, 3]).tolist() == [[-3, 2, 3]]
    assert load(policy, "value").inputs == 1
    with pytest.raises(InputError, match=r"0 'action', 1 'best', 2 'value'.*outputs=.*--output"):
        load(policy)
    for choice in ("act", 3, [], True, 0.5):
        with pytest.raises(InputError, match=r"no output .* 0 'action'"):
            load(policy, choice)


def test_an_argmax_head_offers_its_scores(policy):
    with pytest.raises(InputError, match="outputs='scores'"):
        load(policy, "best")
    assert load(policy, "scores")([1, 2, 3]).tolist() == [[3, 6]]


def test_gemm_keeps_leading_axes_from_opset_29():
    steps = [("Gemm", "x", np.float32([[1, 2], [3, 4]])), ("Gather", ".", whole(-1), {"axis": 1})]
    assert load(model(steps, (1, 1, 2), 29))([1, 1]).tolist() == [[4, 6]]


@pytest.mark.parametrize("kind", [TensorProto.FLOAT16, TensorProto.BFLOAT16])
def test_narrow_floats_are_read_as_devices_of_their_weights(kind):
    proto = model(
        [("Cast", "x", {"to": kind}), ("MatMul", ".", weights(2, 1)), ("Cast", ".", {"to": 1})], (1, 2)
    )
    proto.graph.initializer[0].CopyFrom(helper.make_tensor("c0", kind, [2, 1], [1, -0.5]))
    network = load(proto)
    assert Fraction(network.with_arithmetic("real")([1, 2**-30]).item()) == 1 - Fraction(1, 2**31)
    assert network([1, 2**-30]) == 1 and "float16" in bound_range(network, 1, 1).arithmetic
    assert not load(model([("Relu", "x")]))._notes
