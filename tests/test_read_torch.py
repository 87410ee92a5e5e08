import copy
import math
import random
from fractions import Fraction

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional as F

from amite_core import InputError, Network, TooLargeError, UnsupportedError, load_network


class Written(nn.Module):
    """3 → 4 → 2, with a hand-written step between the layers."""

    def __init__(self, step):
        super().__init__()
        torch.manual_seed(0)
        self.last, self.first, self.step = nn.Linear(4, 2), nn.Linear(3, 4), step
        self.register_buffer("low", torch.tensor([-1.1, -0.3, 0.2, -2.0]))
        self.register_buffer("high", torch.tensor([0.7, 0.9, 1.3, 0.1]))

    def forward(self, x):
        return self.last(self.step(self, self.first(x)))


def trained_norm(kind, size, **options):
    norm = kind(size, **options)
    for tensor in (*norm.parameters(), norm.running_mean):
        nn.init.normal_(tensor)
    nn.init.uniform_(norm.running_var, 0.5, 2)
    return norm


def assert_same_function(network, module, shape=None, tolerance=1e-12):
    x = np.random.default_rng(0).normal(size=(40, network.inputs)) * np.geomspace(0.01, 8, 40)[:, None]
    reference = copy.deepcopy(module).double()
    with torch.no_grad():
        expected = reference(torch.tensor(x).reshape(40, *(shape or [-1]))).reshape(40, -1).numpy()
    np.testing.assert_allclose(network(x), expected, rtol=tolerance, atol=tolerance)


def aliased(m, v):
    view = v.view(-1, 2, 2)
    view.tanh_()
    return v


def swallowed(m, v):
    try:
        return v.sin()
    except ValueError:
        return v


def partly_overwritten(m, v):
    v[:, 0] = 0
    return v


def data_assigned(m, v):
    v.data = v.data * 2
    return v


def remembering(m, v):
    m.calls = getattr(m, "calls", 0) + 1
    return v * m.calls


STEPS = {
    "functional": lambda m, v: F.relu(torch.tanh(v) + 0.1).sigmoid(),
    "in place": lambda m, v: F.leaky_relu(v.mul_(3).sub_(m.low), 0.2, inplace=True),
    "through a view": aliased,
    "action scaling": lambda m, v: m.low + (v.tanh() + 1) * 0.5 * (m.high - m.low),
    "standardised": lambda m, v: (v - m.low) / torch.sqrt(m.high + 1e-8),
    "rsqrt": lambda m, v: (1 - v) * torch.rsqrt(m.high**2 + 1) / 3,
    "alpha": lambda m, v: torch.add(m.low, v, alpha=3) - torch.rsub(m.low, m.high, alpha=2),
    "clamp": lambda m, v: torch.clamp(v, m.low, m.high),
    "distant clamp": lambda m, v: v.clamp(-1e30, 1e30).clamp(min=-math.inf, max=0.3),
    "min and max": lambda m, v: torch.max(torch.min(v, m.high), m.low),
    "swish": lambda m, v: v * torch.sigmoid(v),
    "swish with beta": lambda m, v: torch.sigmoid(1.702 * v) * v * 3,
    "erf gelu": lambda m, v: 0.5 * v * (1 + torch.erf(v / math.sqrt(2))),
    "leaky by max": lambda m, v: torch.maximum(v, 0.1 * v),
    "leaky by where": lambda m, v: torch.where(v < 0, 0.1 * v, v),
    "leaky by relus": lambda m, v: v.relu() - 0.3 * (-v).relu(),
    "negative part": lambda m, v: (v - v.abs()) / 2,
    "reordered": lambda m, v: v[:, [2, 0, 0, 1]].flip(1).tanh(),
    "transposed": lambda m, v: (v.t() * m.low[:, None]).tanh().t().contiguous(),
    "matrix first": lambda m, v: (m.first.weight @ (v @ m.first.weight).T).T,
    "einsum": lambda m, v: torch.einsum("bi,oi->bo", v @ m.first.weight, m.first.weight),
    "rows": lambda m, v: (v.view(-1, 2, 2).transpose(1, 2) @ m.low.view(2, 2)).flatten(1),
    "slice": lambda m, v: (lambda u: u * u.sigmoid())(v[:, 1:3]).repeat(1, 2),
    "shape test": lambda m, v: v.unsqueeze(0) if v.dim() == 1 else v.view(v.size(0), -1).detach(),
    "made on the spot": lambda m, v: v * torch.tensor([1.0, 2, 3, 4]) + torch.ones_like(v) * m.high[0].item(),
}
ACTIVATIONS = [
    nn.Tanh(), nn.ReLU(), nn.Sigmoid(), nn.Softplus(), nn.Softplus(beta=0.3), nn.GELU(), nn.SiLU(), nn.LeakyReLU(0.2),
    nn.ReLU6(), nn.Hardtanh(-0.3, 0.6), nn.PReLU(),
]  # fmt: skip


@pytest.mark.parametrize("name", STEPS)
def test_hand_written_forward(name):
    module = Written(STEPS[name])
    assert_same_function(Network.from_torch(module), module)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.float16, torch.bfloat16])
def test_every_activation_and_precision(dtype):
    torch.manual_seed(1)
    for activation in ACTIVATIONS:
        module = nn.Sequential(nn.Linear(3, 5), activation, nn.Linear(5, 2, bias=False), activation)
        module = copy.deepcopy(module).to(dtype)
        assert_same_function(Network.from_torch(module), module)


def test_plain_layers_are_read_bit_for_bit_and_in_training_mode():
    module = nn.Sequential(nn.Linear(3, 5), nn.Tanh(), nn.Identity(), nn.Linear(5, 2)).double()
    network = Network.from_torch(module)
    assert repr(network) == "Network(3 → 5 tanh → 2 linear)"
    for layer, linear in zip(network.layers, module[::3], strict=True):
        assert layer.weight.tolist() == linear.weight.tolist()
        assert (layer.bias.tolist(), layer.weight_error) == (linear.bias.tolist(), 0)


def dense_convolutions():
    torch.manual_seed(2)
    slopes = nn.PReLU(5)
    nn.init.normal_(slopes.weight)
    return nn.Sequential(
        trained_norm(nn.BatchNorm2d, 2), nn.Conv2d(2, 3, 1), nn.Tanh(), nn.Conv2d(3, 5, (2, 3)), slopes, nn.Flatten(),
        nn.Dropout(), trained_norm(nn.BatchNorm1d, 5, affine=False), nn.Linear(5, 2),
    ).eval()  # fmt: skip


def test_convolutions_batch_norm_and_dropout():
    module = dense_convolutions()
    assert_same_function(Network.from_torch(module, (2, 2, 3)), module, (2, 2, 3))


def test_batch_norm_scale_is_within_its_stated_error():
    torch.manual_seed(3)
    norm = trained_norm(nn.BatchNorm1d, 200).eval()
    layer = Network.from_torch(norm, 200).layers[-1]
    error = Fraction(layer.weight_error)
    assert 0 < error < 1e-15
    for stored, gain, variance in zip(
        layer.weight, norm.weight.tolist(), norm.running_var.tolist(), strict=True
    ):
        true_squared = Fraction(gain) ** 2 / (Fraction(variance) + Fraction(norm.eps))
        assert (1 - error) ** 2 <= true_squared / Fraction(stored) ** 2 <= (1 + error) ** 2


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda m, v: F.elu(v), "operator elu"),
        (lambda m, v: F.softplus(v, threshold=5), "threshold=5"),
        (lambda m, v: torch.where(v > 1, v, 0.1 * v), "may jump"),
        (lambda m, v: v if v[0, 0] > 0 else -v, "branch on its value"),
        (lambda m, v: v * (v > 0), "only as the condition"),
        (lambda m, v: torch.from_numpy(v.detach().numpy() * 2), "numpy in Written"),
        (lambda m, v: v + torch.tensor([v[0, 0]]), "leaves torch"),
        (lambda m, v: v + v.tolist()[0][0], "tolist"),
        (lambda m, v: v - v.mean(0), "operator mean"),
        (lambda m, v: v.flip(0) - v, "samples of a batch"),
        (lambda m, v: v[:1].expand(len(v), 4), "samples of a batch"),
        (lambda m, v: v.t().reshape(-1, 4), "samples of a batch"),
        (lambda m, v: v / len(v), "batch size"),
        (lambda m, v: v.half().float(), "float16"),
        (lambda m, v: v.int().float(), "int32"),
        (lambda m, v: v.view(torch.int32).float(), "reinterpreted"),
        (lambda m, v: v * m.low.exp(), "exp .* store the result"),
        (lambda m, v: v + m.low.add_(1), "state"),
        (lambda m, v: torch.tanh(v, out=torch.empty_like(v)), "out="),
        (lambda m, v: F.dropout(v), "random"),
        (lambda m, v: v + torch.randn(4), "random"),
        (lambda m, v: v * random.random(), "between calls"),
        (lambda m, v: v * 2 if m.training else v, "training mode"),
        (partly_overwritten, "part of a tensor"),
        (data_assigned, r"\.data"),
        (swallowed, "operator sin"),
        (remembering, "between calls"),
    ],
)
def test_refusals_name_the_cause(step, message):
    with pytest.raises(UnsupportedError, match=message) as caught:
        Network.from_torch(Written(step))
    assert "\n" not in str(caught.value)


def test_the_cross_check_catches_what_tracing_cannot_see():
    class Peeking(nn.Linear):
        def forward(self, x):
            return super().forward(x) * (2 if "-" in repr(x) else 1)  # Printing passes through no operator.

    with pytest.raises(UnsupportedError, match="differs from"):
        Network.from_torch(Peeking(3, 2))


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (nn.Dropout(), "Dropout '1': it is in training mode"),
        (nn.BatchNorm1d(4), "BatchNorm1d '1': it is in training mode"),
        (nn.LayerNorm(4), "layer_norm in LayerNorm '1'"),
        (nn.Softmax(1), "softmax in Softmax '1'"),
        (nn.LSTM(4, 4), "in LSTM '1'"),
        (nn.utils.spectral_norm(nn.Linear(4, 4)), "Linear '1' has the forward hook SpectralNorm"),
    ],
)
def test_refusals_name_the_submodule(part, message):
    with pytest.raises(UnsupportedError, match=message):
        Network.from_torch(nn.Sequential(nn.Linear(3, 4), part))


def test_reading_leaves_the_module_and_the_random_state_alone():
    module = nn.Sequential(nn.Linear(3, 4), nn.BatchNorm1d(4), nn.Dropout())
    module.last_output = module(torch.randn(5, 3))
    before, state = copy.deepcopy(module.state_dict()), torch.get_rng_state()
    with pytest.raises(UnsupportedError):
        Network.from_torch(module)
    assert all(part.training for part in module.modules())
    network = Network.from_torch(module.eval())
    assert all(torch.equal(value, before[name]) for name, value in module.state_dict().items())
    assert torch.equal(state, torch.get_rng_state())
    output = network([1, 2, 3])
    nn.init.zeros_(module[0].weight)
    assert (network([1, 2, 3]) == output).all()


def test_a_module_for_one_unbatched_sample():
    class Bare(nn.Module):
        def __init__(self):
            super().__init__()
            self.weight = nn.Parameter(torch.tensor([[1.0, 2, 3], [4, 5, 6]]))

        def forward(self, x):
            return torch.mv(self.weight, x).relu()

    with torch.inference_mode():
        assert Network.from_torch(Bare())([1, 1, -1]).tolist() == [[0, 3]]


def test_a_compiled_module_is_read_as_written():
    module = Written(STEPS["functional"])
    assert_same_function(Network.from_torch(torch.compile(module, backend="eager")), module)


def test_bad_arguments():
    with pytest.raises(InputError, match="cannot be inferred"):
        Network.from_torch(nn.Tanh())
    with pytest.raises(InputError, match=r"shape \(5,\) fails"):
        Network.from_torch(nn.Linear(3, 2), 5)
    with pytest.raises(InputError, match="whole number"):
        Network.from_torch(nn.Linear(3, 2), 0)
    with pytest.raises(InputError, match="not OrderedDict"):
        Network.from_torch(nn.Linear(3, 2).state_dict())
    with pytest.raises(TooLargeError):
        Network.from_torch(nn.Linear(10**4, 10**4, device="meta"))
    broken = nn.Linear(3, 2)
    nn.init.constant_(broken.bias, math.nan)
    with pytest.raises(InputError, match="NaN"):
        Network.from_torch(broken)


def exported(module, shape, path, dynamo, opset=None):
    free_batch = (
        {"dynamic_shapes": ({0: "batch"},)} if dynamo else {"input_names": ["x"], "dynamic_axes": {"x": [0]}}
    )
    example = (torch.zeros(2, *shape),)
    torch.onnx.export(
        module.eval(), example, path, dynamo=dynamo, opset_version=opset, verbose=False, **free_batch
    )
    return load_network(path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("dynamo", "opset"), [(False, 11), (False, 20), (True, 18), (True, None)])
def test_both_exporters(tmp_path, dynamo, opset):
    torch.manual_seed(4)
    steps = [
        "action scaling",
        "standardised",
        "swish",
        "leaky by where",
        "shape test",
        "rows",
        "slice",
        "clamp",
    ]
    parts = [part for activation in ACTIVATIONS for part in (nn.Linear(3, 3), activation)]
    parts += [part for name in steps for part in (Written(STEPS[name]), nn.Linear(2, 3))]
    for part in parts:  # Unit gain, so that a misread early layer still shows in the output.
        for weight in (each for each in part.parameters() if each.ndim == 2):
            nn.init.orthogonal_(weight, 1.5)
    module = nn.Sequential(*parts)
    network = exported(module, [3], tmp_path / "chain.onnx", dynamo, opset)
    assert_same_function(network, module, tolerance=1e-6)
    names = [
        [layer.activation.name[:4] for layer in each.layers if layer.activation]
        for each in (network, Network.from_torch(module))
    ]
    assert names[0] == names[1]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("dynamo", [False, True])
def test_exported_convolutions_and_side_files(tmp_path, dynamo):
    module = nn.Sequential(dense_convolutions(), nn.Linear(2, 300))
    network = exported(module, (2, 2, 3), tmp_path / "dense.onnx", dynamo)
    assert_same_function(network, module, (2, 2, 3), tolerance=1e-5)
    assert (tmp_path / "dense.onnx.data").exists() == dynamo
