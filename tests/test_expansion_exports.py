import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from ball_reference import ATAN, NAMES, random_network

import amite_core as amite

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
        ({"version": 2}, "upgrade"),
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
