"""Networks with polynomials for activations: their proofs, degrees and exports."""

import itertools
import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from flint import arb

import amite_core as amite
from amite_core.arithmetic.backend import CPU
from amite_core.arithmetic.formulas import precision
from amite_core.arithmetic.intervals import Interval
from amite_core.bounding.models.basis import get_basis
from amite_core.bounding.models.taylor_model import TaylorModel
from amite_core.errors import ContradictionError
from amite_core.expansions.activations import get_activation
from amite_core.networks.graph import Graph, Input, affine, apply, combination, product
from amite_core.polynomials import proof
from amite_core.polynomials.circuit import shallow_sum
from amite_core.polynomials.polygon import STEPS, error_polygon
from amite_core.polynomials.residual import Residual
from amite_core.polynomials.series import Fit, Polynomials, degrees_for

SHARED = Path(__file__).resolve().parents[2] / "shared" / "networks"
GRID = np.stack(np.meshgrid(*[np.linspace(-1, 1, 81)] * 2), axis=-1).reshape(-1, 2)


def chain(name, sizes=(2, 8, 6, 2)):
    random = np.random.default_rng(0)
    weights = [random.normal(size=(b, a)) * 1.5 / a**0.5 for a, b in itertools.pairwise(sizes)]
    return amite.Network(weights, [random.normal(size=len(each)) for each in weights], name)


def network_of(build, inputs=2):
    x = Input(inputs)
    return amite.Network._from_graph(Graph(x, build(x)))


def call(name, node):
    return apply(get_activation(name), node)


def branching():
    """A gate, a skip, a shared argument, a function of the input itself and of a function, and a quotient."""
    random = np.random.default_rng(1)

    def build(x):
        v = affine(x, random.normal(size=(4, 2)), random.normal(size=4))
        gated = product(call("sigmoid", v), call("tanh", call("silu", v)))
        scale = call("reciprocal", call("sqrt", affine(call("square", x), np.ones((4, 2)), 0.5)))
        return combination(
            [(product(gated, scale), random.normal(size=(2, 4))), (v, random.normal(size=(2, 4)))]
        )

    return network_of(build)


def in_onnxruntime(path, x):
    session = onnxruntime.InferenceSession(str(path))
    return session.run(None, {session.get_inputs()[0].name: x})[0]


def layer_of(name, degree):
    center, radius = (
        ([3.0, 9.0, 0.7], [2.5, 1.0, 0.1]) if name in ("log", "sqrt") else ([0.3, -2, 5], [1, 9, 3])
    )
    return Fit(get_activation(name), np.array(center, float), np.array(radius, float), degree).polynomials


def errors_of(layer, t):
    """By NumPy's own series, for t shaped (points, neurons)."""
    values = np.polynomial.chebyshev.chebval(t, layer.coefficients, tensor=False)
    return values - layer.activation(layer.center + layer.radius * t)


def greatest_error_checked_against(polygon, layer):
    shares = np.linspace(0, 1, 23)[:, None, None]
    errors = errors_of(layer, polygon.knots[:-1, None] + shares * np.diff(polygon.knots)[:, None])
    strayed = np.abs(errors - polygon.heights[:-1] - shares * np.diff(polygon.heights, axis=0))
    assert (strayed <= np.repeat(polygon.strays, STEPS, axis=0)).all()
    return np.abs(errors).max()


@pytest.mark.parametrize("degree", [1, 6, 47])
@pytest.mark.parametrize("name", ["tanh", "relu", "elu", "gelu", "softsign", "sin", "log"])
def test_the_error_stays_near_its_polygon(name, degree):
    polygon = error_polygon(layer := layer_of(name, degree))
    greatest = greatest_error_checked_against(polygon, layer)
    assert greatest <= polygon.magnitude <= 1.25 * greatest + 1e-7


def test_a_polygon_allows_for_waves_that_fall_between_its_knots():
    layer = Polynomials(get_activation("sin"), np.zeros(1), np.array([1024.0]), np.zeros((2, 1)))
    assert greatest_error_checked_against(error_polygon(layer), layer) > 0.99


@pytest.mark.parametrize("degree", [3, 300])
def test_a_polygon_covers_the_rounding_of_its_heights(degree):
    """The function is nearly zero and nearly flat, so rounding is all that there is at the knots."""
    coefficients = np.zeros((degree + 1, 1))
    coefficients[[0, degree], 0] = 1e9 / 3, 1e-9
    layer = Polynomials(
        get_activation("square"), np.array([(1e9 / 3) ** 0.5]), np.array([1e-14]), coefficients
    )
    polygon = error_polygon(layer)
    with precision(200):
        for index in range(0, len(polygon.knots) - 1, len(polygon.knots) // 20):
            t = arb(polygon.knots[index])
            error = layer.balls([t])[0] - (layer.center[0] + layer.radius[0] * t) ** 2
            assert abs(error - polygon.heights[index, 0]) < polygon.strays[index // STEPS, 0]


@pytest.mark.parametrize(("name", "degree"), [("tanh", 2), ("tanh", 31), ("relu", 15)])
def test_a_residual_is_enclosed_on_any_range_and_keeps_its_sign_on_a_short_one(name, degree):
    layer, random = layer_of(name, degree), np.random.default_rng(0)
    middle, half = random.uniform(-1, 1, (400, 3)), 10 ** random.uniform(-4, 0.3, (400, 3))
    values = Interval(np, *(layer.center + layer.radius * (middle + sign * half) for sign in (-1, 1)))
    model = TaylorModel.of_boxes(get_basis(3, 1, CPU), values, np.eye(3))
    residual = Residual(layer, np.zeros(3))
    fit, image = residual.fit(model), residual.image(values)
    t = np.clip(middle + half * np.linspace(-1, 1, 201)[:, None, None], -1, 1)
    errors = errors_of(layer, t)
    assert (np.abs(errors - fit.coefficients[0] - fit.coefficients[1] * t) <= fit.error).all()
    assert ((image.lower <= errors) & (errors <= image.upper)).all()
    assert (fit.error <= 0.2 * residual.magnitude + 1e-9)[half < 1e-3].all()


NETWORKS = {name: lambda name=name: chain(name) for name in ("tanh", "gelu", "relu")} | {"graph": branching}


@pytest.mark.parametrize("name", NETWORKS)
def test_every_export_meets_the_limit_and_stays_in_its_domains(name, tmp_path):
    net, limit = NETWORKS[name](), np.array([0.01, 0.03])
    result = amite.replace_activations(net, -1, 1, max_deviation=limit, timeout=60)
    assert (result.deviation <= limit).all() and (result.deviation <= 2 * result.attained).all()

    reaches = []
    for module in result.model.modules():
        if type(module).__name__ == "NeuronPolynomials":
            module.register_forward_pre_hook(lambda _, given: reaches.append(float(given[0].abs().max())))
    x = np.vstack([result.worst_inputs, GRID])
    result.to_onnx(tmp_path / "p.onnx")
    with torch.no_grad():
        exports = [
            result(x),
            result.evaluate(x),
            in_onnxruntime(tmp_path / "p.onnx", x),
            result.model(torch.tensor(x)),
        ]
    for outputs in exports:
        moved = np.abs(np.asarray(outputs) - net(x))
        assert (moved <= result.deviation).all() and moved.diagonal() == pytest.approx(result.attained)
    assert len(reaches) == len(result.degrees) and 0.8 < min(reaches) <= max(reaches) <= 1


@pytest.mark.parametrize("goal", [{"M": 12}, {"max_error": 1e-3}, {"max_deviation": 0.01}], ids=str)
def test_each_goal_is_proved_on_a_graph_with_no_time_at_all(goal):
    net = branching()
    result = amite.replace_activations(net, -0.3, 0.3, timeout=0, **goal)
    moved = np.abs(result.model(torch.tensor(0.3 * GRID)).detach().numpy() - net(0.3 * GRID))
    assert (moved <= result.deviation).all() and (result.deviation <= 0.02).all()
    shared = [each.activation.name for each in result.expansions if each is not None]
    assert sorted(shared) == ([] if "max_deviation" in goal else ["sigmoid", "silu", "tanh"])


def test_a_domain_allows_for_the_drift_that_earlier_layers_cause():
    # Two equal neurons cancel in the original. They do not once their polynomials differ.
    net = network_of(
        lambda x: call(
            "tanh", combination([(call("tanh", x), 50), (call("sigmoid", affine(x, 2)), -100)], 50.0)
        ),
        1,
    )
    degrees = iter([3, 1, 9])

    def choose(node, domain):
        return Fit(node.activation, *domain.mid_rad(), next(degrees)).polynomials

    first, second, last = proof.Replacement(net, -np.ones(1), np.ones(1), choose, 5).layers.values()
    t = np.linspace(-1, 1, 1001)[:, None]
    drift = np.abs(50 * first(t) - 100 * second(t) + 50 - last.center).max()
    assert 1 < drift <= last.radius[0] < 1.1 * drift


def test_the_proof_covers_the_rounding_of_folded_weights():
    """Large inputs cancel, and ReLU is a line here, so folding is the only error."""
    net = amite.Network([[[1.0, -1 / 3]], [[1.0]]], [[5.0], [0.0]], "relu")
    lower = np.array([1e11, 3e11])
    result = amite.replace_activations(net, lower, lower + 1, max_deviation=0.01)
    first, polynomial, last = (module.state_dict() for module in result.model[1:])

    def exact(values):
        return np.array([Fraction(each) for each in np.asarray(values).ravel().tolist()])

    t = exact(first["weight"]) @ exact(lower) + exact(first["bias"])[0]
    held = exact(polynomial["coefficients"]) @ [1, t] * exact(last["weight"])[0]
    assert 1e-7 < abs(held - exact([1.0, -1 / 3]) @ exact(lower) - 5) <= result.deviation[0]


def test_an_export_that_is_not_what_was_proved_is_noticed(monkeypatch):
    monkeypatch.setattr("amite_core.polynomials.circuit._divided", lambda weight, rows: weight)
    with pytest.raises(ContradictionError, match="moves by"):
        amite.replace_activations(chain("tanh"), -1, 1, max_deviation=0.01, timeout=0)


def test_degrees_go_where_the_outputs_need_them():
    net = network_of(
        lambda x: combination([(call("tanh", affine(x, 4)), 1), (call("tanh", affine(x, 5)), 1e-4)]), 1
    )
    result = amite.replace_activations(net, -1, 1, max_deviation=2e-3)
    assert result.degrees == (19, 1) and result.depth == 1 + 5 + 1
    assert "depth 7" in repr(result)


@pytest.mark.parametrize("degree", [1, 2, 3, 4, 7, 8, 13, 31, 32, 95])
def test_the_shallow_sum_is_the_series_at_the_least_depth(degree):
    coefficients, t = np.random.default_rng(0).normal(size=degree + 1), np.linspace(-1, 1, 9)
    assert shallow_sum(coefficients, t) == pytest.approx(np.polynomial.chebyshev.chebval(t, coefficients))
    net = network_of(lambda x: call("tanh", x), 1)
    replacement = proof.Replacement(
        net,
        -np.ones(1),
        np.ones(1),
        lambda node, domain: Fit(node.activation, *domain.mid_rad(), degree).polynomials,
        0,
    )
    assert replacement.circuit.depth == 1 + np.ceil(np.log2(degree + 1))


def test_a_limit_out_of_reach_is_refused_with_one_that_is_not():
    net = amite.Network([[[1.0]], [[1.0]]], None, "relu")
    with pytest.raises(amite.TooLargeError, match=r"not reached.* is proved.*kink of relu") as refusal:
        amite.replace_activations(net, -1, 1, max_deviation=1e-6, timeout=1)
    offered = float(str(refusal.value).split(" is proved")[0].split()[-1])
    assert 1 / np.pi / degrees_for(1)[-1] < offered < 1e-3


def test_max_error_leaves_a_shared_expansion_where_none_will_do():
    net = amite.Network([[[1.0]], [[1.0]]], [[500.0], [0.0]], "relu")
    result = amite.replace_activations(net, -1, 1, max_error=1e-3)
    assert result.degrees == (1,) and result.expansions == (None,) and result.deviation[0] < 1e-9
    with pytest.raises(amite.TooLargeError, match="even degree 1023 leaves relu"):
        amite.replace_activations(net, -1000, 1000, max_error=1e-3)


def test_a_point_a_dead_neuron_and_a_linear_network_are_no_trouble():
    dead = amite.Network([[[1.0, 2.0], [0.0, 0.0]], [[1.0, 1.0]]], None, "tanh")
    for net, upper in ((dead, 0.5), (dead, 1.0), (amite.Network([[[1.0, 2.0]]]), 1.0)):
        result = amite.replace_activations(net, 0.5, upper, max_deviation=1e-6)
        assert result([0.5, 0.5]) == pytest.approx(net([0.5, 0.5]), abs=1e-6)


def test_sparse_weights_are_folded_and_written_out():
    net = network_of(
        lambda x: affine(call("tanh", affine(x, 0.5 * np.eye(150)[::-1], 0.1)), np.ones((1, 150))), 150
    )
    result, x = amite.replace_activations(net, 0, 1, max_deviation=0.05, timeout=0), torch.rand(20, 150)
    assert result.model(x).detach().numpy() == pytest.approx(net(x), abs=0.05)


@pytest.mark.parametrize("goal", [{"M": 3}, {"max_error": 0.1}, {"max_deviation": 0.1}], ids=str)
@pytest.mark.parametrize(("name", "lower"), [("sqrt", 0), ("sqrt", -1), ("reciprocal", -0.7), ("log", 0)])
def test_a_function_that_may_be_singular_is_refused(name, lower, goal):
    with pytest.raises(amite.UnsupportedError, match=f"no polynomial follows {name}"):
        amite.replace_activations(network_of(lambda x: call(name, x), 1), lower, 1, timeout=0, **goal)


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({}, "give one of"),
        ({"M": 3, "max_deviation": 0.1}, "give one of"),
        ({"max_deviation": 0}, "above zero"),
        ({"max_deviation": [1, 1, 1]}, "each of the 2"),
        ({"max_deviation": np.nan}, "finite"),
        ({"max_error": -1}, "above zero"),
        ({"M": 2.5}, "whole number"),
    ],
)
def test_bad_goals_are_refused(goal, message):
    with pytest.raises(amite.InputError, match=message):
        amite.replace_activations(chain("tanh"), -1, 1, **goal)


def test_the_encrypted_vector_that_would_come_out_wrong_is_refused():
    result = amite.replace_activations(chain("tanh"), 0, 0.01, max_deviation=0.1)
    with pytest.raises(amite.UnsupportedError, match="ckks_tensor"):
        result.evaluate(type("CKKSVector", (), {})())


def test_psi_refuses_a_graph_and_names_what_takes_one():
    with pytest.raises(amite.UnsupportedError, match=r"needs a chain of layers.*replace_activations"):
        amite.expand_network(branching(), 3, 2.0)


@pytest.mark.skipif(not SHARED.exists(), reason="needs the shared networks")
@pytest.mark.parametrize(("name", "most"), [("reachnn_b1_tanh", 10), ("tora_sigmoid", 3), ("acc_tanh", 6)])
def test_real_controllers_meet_one_percent_at_low_degree(name, most):
    (case,) = (
        each for each in json.loads((SHARED / "cases.json").read_text()) if each["name"] == f"{name}_x4"
    )
    limit = 0.01 * np.subtract(case["attained"]["upper"], case["attained"]["lower"])
    result = amite.replace_activations(
        SHARED / case["file"], case["lower"], case["upper"], max_deviation=limit, timeout=60
    )
    assert max(result.degrees) <= most and (result.deviation <= np.minimum(limit, 2 * result.attained)).all()
