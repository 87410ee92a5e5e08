import json
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from ball_reference import ATAN, NAMES, exact, random_network

import amite_core as amite
from amite_core.networks.layers import Layer

V_GRID = np.linspace(-2, 3, 11)
STORED = Path(__file__).parent / "stored" / "expansion_v1.json"


@pytest.fixture
def expansion():
    return amite.expand("gelu", 8, 2.5, center=0.5)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_keeps_every_digit(expansion, tmp_path, encoding):
    (tmp_path / "e.json").write_text(expansion.to_json(), encoding=encoding)
    loaded = amite.load_expansion(tmp_path / "e.json")
    assert loaded.precise_coefficients == expansion.precise_coefficients
    assert loaded.error_bound() == expansion.error_bound()


def test_a_file_of_format_one_opens():
    e = amite.load_expansion(STORED)
    assert np.tanh(0.7) - e(0.7) == pytest.approx(0.0935153190633, rel=1e-11)


def test_an_own_activation_is_passed_back_in(tmp_path):
    amite.expand(ATAN, 3, 1.0).to_json(tmp_path / "e.json")
    assert amite.load_expansion(tmp_path / "e.json", ATAN)(0.5) == pytest.approx(np.arctan(0.5), abs=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "upgrade"),
        ({"format": "other"}, "its format"),
        ({"precise_coefficients": ["1"]}, "coefficients"),
        ({"precise_coefficients": ["x"] * 14}, "not a number"),
        ({"V": None}, "V must be"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, message):
    (tmp_path / "e.json").write_text(json.dumps(json.loads(STORED.read_text()) | change))
    with pytest.raises(amite.InputError, match=message):
        amite.load_expansion(tmp_path / "e.json")


def test_numpy_and_latex(expansion):
    assert expansion.to_numpy()(V_GRID) == pytest.approx(expansion(V_GRID), abs=1e-14)
    # R₀ = 1/(πσ) and R₂ = σ/(2π), with σ = 24^(1/4)/V.
    latex = amite.expand("relu", 1, 1e6).to_latex(3)
    assert latex == r"\operatorname{relu}(v) \approx 1.44 \times 10^{5} + 0.5\,v + 3.52 \times 10^{-7}\,v^{2}"


def test_the_torch_module_agrees_and_is_differentiable(expansion):
    module, v = expansion.to_torch(), torch.tensor(V_GRID, requires_grad=True)
    module(v).sum().backward()
    assert module(v).detach().numpy() == pytest.approx(expansion(V_GRID), abs=1e-14)
    assert v.grad.numpy() == pytest.approx(expansion.to_numpy().deriv()(V_GRID), abs=1e-12)
    assert module(v.float()).dtype == torch.float32


def test_a_name_stays_text_in_jupyter():
    page = amite.expand(replace(ATAN, name="<script>$x"), 3, 1.0)._repr_html_()
    assert "&lt;script&gt;" in page and "<script>" not in page and "image/png" in page


@pytest.mark.parametrize("name", NAMES)
def test_a_polynomial_model_stays_in_its_domains_and_near_the_original(name):
    net = random_network([2, 6, 6, 2], name)
    result = amite.replace_activations(net, [-1, -1], [1, 1], 8, timeout=0.6)
    x = np.stack(np.meshgrid(*[np.linspace(-1, 1, 61)] * 2), axis=-1).reshape(-1, 2)
    values, domains = torch.tensor(x), iter(result.expansions)
    for module in result.model:
        if type(module).__name__ == "PolynomialActivation":
            assert values.abs().max() <= next(domains).V
        values = module(values)
    assert next(domains, None) is None
    moved = np.abs(values.detach().numpy() - net(x)).max(axis=0)
    assert (moved <= result.deviation).all() and (result.deviation < 100 * moved).all()


def test_the_original_model_is_left_alone_and_max_error_is_met():
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(3, 5), torch.nn.Tanh(), torch.nn.Linear(5, 1))
    result = amite.replace_activations(model, -1, 1, max_error=1e-5, timeout=0.5)
    assert isinstance(model[1], torch.nn.Tanh) and model[0].weight.dtype == torch.float32
    assert result.deviation[0] <= 1.001e-5 * model[2].weight.abs().sum()
    assert result.model(torch.zeros(4, 3)).shape == (4, 1)


def test_an_own_activation_is_never_taken_for_a_built_in_one(tmp_path):
    amite.expand(replace(ATAN, name="tanh"), 3, 1.0).to_json(tmp_path / "e.json")
    with pytest.raises(amite.InputError, match="one of your own"):
        amite.load_expansion(tmp_path / "e.json")


def test_a_polynomial_model_allows_for_weights_that_were_rounded():
    # The original divides by 3 and 5, so its output is exactly zero; the copy multiplies by rounded reciprocals.
    layers = [
        Layer(1 / np.array([3.0, 5.0]), np.zeros(2), weight_error=2.0**-53),
        *amite.Network([[[1, -1]]], None, ["tanh"]).layers,
    ]
    point = [3e9, 5e9]
    result = amite.replace_activations(amite.Network._from_layers(layers), point, point, 12, timeout=0.2)
    assert result.deviation[0] >= abs(exact(layers[0].weight) @ exact(np.array([3e9, -5e9]))) > 1e-8


def test_threads_do_not_change_each_others_precision():
    e, v = amite.expand("tanh", 60, 20.0), np.linspace(-20, 20, 9)
    jobs = [
        lambda: replace(e)(v),
        *(lambda V=V: amite.expand("tanh", 3, V).error_bound() for V in (1.01, 1.02)),
    ] * 6
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as pool:
            results = list(pool.map(lambda job: job(), jobs))
    finally:
        sys.setswitchinterval(interval)
    assert all((values == e(v)).all() for values in results[::3])
