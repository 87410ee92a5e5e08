import copy
import math
import random
from fractions import Fraction

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional as F

from amite_core import InputError, Network, TooLargeError, UnsupportedError, bound_range, load_network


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


def partly_overwritten(m, v):
    v[:, 0] = 0
    v[:, 1:3] += v[:, 2:].sin()
    result = v.new_zeros(v.shape)
    result[:, [3, 0, 1]] = v[:, 1:]
    return result


def data_assigned(m, v):
    v.data = v.data * 2
    return v


def remembering(m, v):
    m.calls = getattr(m, "calls", 0) + 1
    return v * m.calls


def smoothing(m, v):
    """Its state shows only after an input that no probe reaches."""
    result, m.last_excess = v + getattr(m, "last_excess", 0), (v - 1e9).relu().sum()
    return result


def shaped_by_constants(m, v):
    m.kept, chosen = v, (m.low < 0).nonzero()
    chosen[1] += 1
    v[:, :1].zero_()
    counts = len(chosen) * len(m.low[m.low < 0]) * len(torch.where(m.low < 0)[0]) * len((m.low < 0).unique())
    return torch.cat([v[:, chosen[:, 0]] * counts, v[:, m.low > 0]], 1)


# Read apart from the rest: writes in place and len() each cost a further trace.
IN_PLACE = {
    "in place": lambda m, v: F.leaky_relu(v.mul_(3).sub_(m.low), 0.2, inplace=True),
    "through a view": aliased,
    "partly overwritten": partly_overwritten,
    "shaped by constants": shaped_by_constants,
    "into a copy of a weight": lambda m, v: m.low.repeat(len(v), 1).mul_(2).add_(v),
}
STEPS = {
    "functional": lambda m, v: F.relu(torch.tanh(v) + 0.1).sigmoid(),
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
    "own weights peeked at": lambda m, v: (
        v * float(m.low[0]) * m.high.tolist()[1] * torch.from_numpy(m.low.numpy()) if m.high[0] > 0 else v
    ),
    "own weights' data": lambda m, v: v * m.low.data * torch.tensor([m.high[0], 1, 2, 3]),
    "between tensors": lambda m, v: v + torch.linspace(m.low[3], -m.low[3], 3)[[0, 1, 2, 2]],
    "among zeros": lambda m, v: v @ m.low.exp().diag() + v.view(-1, 2, 2).tril().flatten(1),
    "cropped and reflected": lambda m, v: F.pad(v[:, None], (-1, 3), "reflect")[:, 0],
    "in its own mode": lambda m, v: v * 2 if m.training else v,
    "paths that meet": lambda m, v: v.tanh() * v.roll(1, 1) + v / (1 + v**2) - m.low.exp().tanh() / 3,
    "elementary": lambda m, v: (
        v.sin() + v.tanh().tan() + (v.cos().exp() + 1).log().sqrt() + 2 ** v.tanh() + v.erfc()
    ),
    "reductions": lambda m, v: torch.stack(
        [v.sum(1), v.mean(-1) + v.std(1), v.max(1).values - v.amin(1), v.norm(dim=1) + v.logsumexp(1)], 1
    ),
    "split": lambda m, v: torch.cat([torch.maximum(*v.chunk(2, 1)), F.glu(v)], 1).cumsum(1),
    "normalised": lambda m, v: (
        F.layer_norm(v, [4], m.low, m.high).softmax(1)
        + F.rms_norm(v, [4], eps=0.125).log_softmax(1)
        + F.normalize(v)
    ),
    "masked": lambda m, v: torch.where(m.low < -1, v, torch.where(v > m.high, m.high, v)).masked_fill(
        m.high > 1, 2.0
    ),
    "pooled": lambda m, v: torch.cat(
        [
            F.avg_pool1d(F.pad(v[:, None], (1, 1), "reflect"), 3, 3, 1, ceil_mode=True)[..., :1],
            F.max_pool1d(v[:, None], 4),
            F.adaptive_avg_pool1d(F.pad(v[:, None], (1, 0)), 2),
        ],
        2,
    )[:, 0],
}
ACTIVATIONS = [
    nn.Tanh(), nn.ReLU(), nn.Sigmoid(), nn.Softplus(), nn.Softplus(beta=0.3), nn.GELU(), nn.SiLU(), nn.LeakyReLU(0.2),
    nn.ReLU6(), nn.Hardtanh(-0.3, 0.6), nn.PReLU(), nn.ELU(0.7), nn.SELU(), nn.CELU(0.3), nn.Mish(), nn.Softsign(),
    nn.Hardsigmoid(), nn.Hardswish(), nn.GELU("tanh"), nn.LogSigmoid(),
]  # fmt: skip


class SideBySide(nn.ModuleList):
    """Many cases in one reading, as each export takes a while."""

    def forward(self, x):
        return torch.cat([part(x) for part in self], 1)


@pytest.mark.parametrize("steps", [STEPS, IN_PLACE], ids=["pure", "in place"])
def test_hand_written_forward(steps):
    module = Written(
        lambda m, v: torch.cat([step(m, v.clone() if steps is IN_PLACE else v) for step in steps.values()], 1)
    )
    module.last = nn.Identity()
    assert_same_function(Network.from_torch(module, 3), module)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.float16, torch.bfloat16])
def test_every_activation_and_precision(dtype):
    torch.manual_seed(1)
    activations = ACTIVATIONS if dtype == torch.float32 else ACTIVATIONS[9:12]
    module = nn.Sequential(nn.Linear(3, 5), SideBySide(copy.deepcopy(activations))).to(dtype)
    network = Network.from_torch(module, batched=True)
    assert_same_function(network, module)
    assert ("Only its weights" in "".join(network._notes)) == (dtype.itemsize == 2)


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.cell, self.head = nn.GRUCell(3, 2), nn.Linear(2, 1)

    def forward(self, x, unused, state):
        state = self.cell(x, state)
        return {"action": self.head(state), "state": state, "value": (unused + torch.rand(1)).floor()}


def test_several_inputs_and_outputs():
    module, shapes = Recurrent().double(), [(3,), (4,), (2,)]
    network = Network.from_torch(module, shapes, outputs=["state", 0])
    x = torch.randn(9, 5, dtype=torch.float64)
    expected = module(x[:, :3], torch.zeros(9, 4), x[:, 3:])
    np.testing.assert_allclose(
        network(x), torch.cat([expected["state"], expected["action"]], 1).detach(), atol=1e-14
    )
    with pytest.raises(InputError, match=r"0 'action', 1 'state', 2 'value'.*outputs="):
        Network.from_torch(module, shapes)


class Plain(nn.Module):
    def __init__(self, forward):
        super().__init__()
        self.forward = forward


def test_a_policy_on_a_dictionary_is_bounded_through_every_kind_of_layer():
    class Policy(nn.Module):
        def __init__(self):
            super().__init__()
            self.eye = nn.Sequential(nn.Conv1d(1, 2, 2), nn.ELU(), nn.MaxPool1d(2), nn.Flatten())
            self.cell, last = nn.GRUCell(2, 3), nn.utils.parametrizations.spectral_norm(nn.Linear(3, 3))
            self.head = nn.Sequential(nn.LayerNorm(3, eps=0.1), last, nn.Softmax(1))

        def forward(self, seen):
            return self.head(self.cell(self.eye(seen["scan"]), seen["state"]))

    torch.manual_seed(5)
    module, x = Policy().eval(), torch.rand(500, 6) * 0.2
    network = Network.from_torch(module, {"state": 3, "scan": (1, 3)}, batched=True)
    actual = module({"state": x[:, :3], "scan": x[:, None, 3:]}).detach().numpy()
    np.testing.assert_allclose(network(x.numpy()), actual, atol=1e-6)
    bounds = bound_range(network, 0, 0.2)
    assert bounds.converged and (bounds.lower <= actual).all() and (actual <= bounds.upper).all()


def test_a_plain_sample_is_never_mistaken_for_a_batch():
    w1, b1, w2 = torch.ones(2, 1), torch.tensor([2.0, -2]), torch.tensor([[1.0, -1]])
    for module, x in [
        (Plain(lambda x: w2 @ torch.tanh(w1 @ x + b1)), [0.5]),
        (Plain(lambda x: x.flip(0) / x.norm()), [3.0, 4]),
    ]:
        with pytest.raises(UnsupportedError, match="batched=False"):
            Network.from_torch(module, len(x))
        np.testing.assert_allclose(
            Network.from_torch(module, len(x), batched=False)(x)[0], module(torch.tensor(x)), 1e-6
        )


def test_eval_is_not_called_on_the_copy():
    class Tuned(nn.Linear):
        def train(self, mode=True):
            self.gain = 1.0 if mode else 0.5
            return super().train(mode)

        def forward(self, x):
            return super().forward(x) * self.gain

    module = Tuned(1, 1).eval()
    module.gain = 3.0
    assert_same_function(Network.from_torch(module), module)


def test_the_module_is_compared_on_the_users_own_box():
    def hidden(x):  # Export cannot see a branch that is taken only outside it.
        return x * (
            5 if not torch.compiler.is_exporting() and 150 < float(repr(x.sum())[7:].rstrip(")")) < 300 else 1
        )

    network = Network.from_torch(Plain(hidden), 1)
    assert bound_range(network, -1, 1).converged
    with pytest.raises(UnsupportedError, match="differs from"):
        bound_range(network, 0, 200)


def test_rounding_overflow_and_domains_raise_no_alarm():
    def awkward(x):
        steps = [
            (x + 1e6) - 1e6,
            (x * 1e4).sin(),
            1 / (1 + (50 * x).exp()),
            (x * 1e30) * 1e30 * 1e-30 * 1e-30,
            x.log(),
        ]
        return torch.cat([*steps, 1e9 * F.gelu(x - 5), x * 1e-30 * 1e-30 * 1e30 * 1e30, 1 / (x - 0.1)])

    network = Network.from_torch(Plain(awkward), 1, batched=False)
    for x in [0.0, 0.1, 0.100001, 1e-12, -1.7, 0.03, 0.4, 2.9, 1e38, 1e300]:
        network._audit(np.array([[x]]))
    assert network([0.03])[0, 0] == 0.03
    fused = Plain(lambda x: F.layer_norm(x, [2]) + x.norm(dim=1, keepdim=True).clamp(max=1e-25) * 1e12 * 1e13)
    Network.from_torch(fused, 2)._audit(np.array([[1e20, -1e20], [1e-25, 0]]))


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


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_transposed_convolutions(rank):
    torch.manual_seed(rank)
    layer = getattr(nn, f"ConvTranspose{rank}d")
    module = nn.Sequential(
        layer(2, 4, 2, 3, 2, 1, groups=2, dilation=2), nn.Tanh(), layer(4, 1, 2, bias=False)
    )
    shape = (2, *(3, 2, 2)[:rank])
    assert_same_function(Network.from_torch(module, shape), module, shape)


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
        (lambda m, v: F.softplus(v, threshold=5), "threshold=5"),
        (lambda m, v: torch.where(v > 1, v, 0.1 * v), "may jump"),
        (lambda m, v: v if v[0, 0] > 0 else -v, "branch on its value"),
        (lambda m, v: v * (v > 0), "only as the condition"),
        (lambda m, v: torch.from_numpy(v.detach().numpy() * 2), "numpy in Written"),
        (lambda m, v: v + torch.tensor([v[0, 0]]), "leaves torch"),
        (lambda m, v: v + v.tolist()[0][0], "leaves torch"),
        (lambda m, v: v - v.mean(0), "mean .* samples of a batch"),
        (lambda m, v: v.flip(0) - v, "samples of a batch"),
        (lambda m, v: v[:1].expand(len(v), 4), "samples of a batch"),
        (lambda m, v: v.t().reshape(-1, 4), "samples of a batch"),
        (lambda m, v: v / len(v), "batch size"),
        (lambda m, v: v.half().float(), "float16"),
        (lambda m, v: v.int().float(), "int32"),
        (lambda m, v: v.view(torch.int32).float(), "reinterpreted"),
        (lambda m, v: v + m.low.add_(1), "state"),
        (lambda m, v: F.dropout(v), "random"),
        (lambda m, v: v + torch.randn(4), "random"),
        (lambda m, v: v * random.random(), "between calls"),
        (data_assigned, r"\.data"),
        (lambda m, v: v.floor(), "operator floor"),
        (lambda m, v: v * len(v[v > 0]), "leaves torch"),
        (lambda m, v: v * (5 if torch.Tensor([v[0, 0]]) > 100 else 1), "leaves torch"),
        (lambda m, v: v + v.argmax(1, keepdim=True), "returns the scores"),
        (lambda m, v: v * 2 if v.shape[0] > 40 else v, "batch size"),
        (lambda m, v: v * 2 if torch.is_grad_enabled() else v, "no_grad"),
        (lambda m, v: v * 2 if v.dim() == 1 else v, "different functions"),
        (lambda m, v: v.flip(0), "samples of a batch"),
        (remembering, "between calls"),
        (smoothing, "earlier inputs"),
        (lambda m, v: -v if torch.rand(1) < 1e-6 else v, "random number leaves torch"),
        (lambda m, v: -v if random.random() < 1e-9 else v, "from Python or NumPy"),
        (lambda m, v: v[0, 2:].as_strided((1, 4), (4, 1), 0), "reinterpreted"),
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
        (nn.Sequential(nn.Hardshrink()), "hardshrink in Hardshrink '1.0'"),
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


def exported(module, shape, path, dynamo, opset=None, any_batch=True):
    free_batch = (
        {"dynamic_shapes": ({0: "batch"},)} if dynamo else {"input_names": ["x"], "dynamic_axes": {"x": [0]}}
    )
    example = (torch.zeros(2, *shape),)
    torch.onnx.export(
        module.eval(),
        example,
        path,
        dynamo=dynamo,
        opset_version=opset,
        verbose=False,
        **(free_batch if any_batch else {}),
    )
    return load_network(path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("dynamo", "opset"), [(False, 11), (False, 20), (True, 18)])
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
    parts = [part for activation in ACTIVATIONS[:11] for part in (nn.Linear(3, 3), activation)]
    parts += [part for name in steps for part in (Written(STEPS[name]), nn.Linear(2, 3))]
    for part in parts:  # Unit gain, so that a misread early layer still shows in the output.
        for weight in (each for each in part.parameters() if each.ndim == 2):
            nn.init.orthogonal_(weight, 1.5)
    module = nn.Sequential(*parts)
    network = exported(module, [3], tmp_path / "chain.onnx", dynamo, opset)
    assert_same_function(network, module, tolerance=1e-6)
    names = " ".join(layer.activation.name[:4] for layer in network.layers if layer.activation)
    assert (
        names
        == "tanh relu sigm soft soft gelu silu leak relu relu relu relu leak tanh silu leak silu relu relu"
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("dynamo", [False, True])
def test_exported_convolutions_and_side_files(tmp_path, dynamo):
    module = nn.Sequential(dense_convolutions(), nn.Linear(2, 300))
    network = exported(module, (2, 2, 3), tmp_path / "dense.onnx", dynamo, any_batch=not dynamo)
    assert_same_function(network, module, (2, 2, 3), tolerance=1e-5)
    assert (tmp_path / "dense.onnx.data").exists() == dynamo


@pytest.mark.filterwarnings("ignore")
def test_exported_activations_are_still_single_functions(tmp_path):
    module = nn.Sequential(nn.Linear(3, 3), SideBySide(ACTIVATIONS[11:]), nn.LayerNorm(27))
    network = exported(module, [3], tmp_path / "modern.onnx", False, 14)
    assert_same_function(network, module, tolerance=1e-5)
    assert all(
        name in repr(network) for name in ("elu(0.69", "mish", "softsign", "gelu_tanh(", "power(-1/2)")
    )


@pytest.mark.filterwarnings("ignore")
def test_the_advised_export_lines_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = nn.Sequential(nn.Linear(3, 2), nn.Tanh())
    scripted = torch.jit.script(module)
    scripted.save("model.pt")
    torch.export.save(torch.export.export(module, (torch.zeros(1, 3),)), "model.pt2")
    for model, refused in [
        (scripted, lambda: Network.from_torch(scripted)),
        (scripted, lambda: load_network("model.pt")),
        (module, lambda: load_network("model.pt")),
        (None, lambda: load_network("model.pt2")),
    ]:
        with pytest.raises(UnsupportedError) as caught:
            refused()
        exec(str(caught.value).rpartition(" with ")[2], {"torch": torch, "model": model, "inputs": 3})
        assert_same_function(load_network("model.onnx"), module)
        (tmp_path / "model.onnx").unlink()
