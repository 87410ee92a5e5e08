"""Real Stable-Baselines3 models, untrained but with weights large enough to reach their limits."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from torch import nn

from amite_core import InputError, Network, UnsupportedError, bound_range, load_network

pytestmark = pytest.mark.filterwarnings("ignore")


def made(algorithm, environment, policy="MlpPolicy", **options):
    options |= {} if algorithm is PPO else {"buffer_size": 1}
    model = algorithm(policy, environment, seed=0, device="cpu", policy_kwargs={"net_arch": [8]}, **options)
    for weight in model.policy.parameters():
        nn.init.normal_(weight)
    return model


def observations(size):
    return np.random.default_rng(0).normal(0, 2, (60, size)).astype(np.float32)


class Deterministic(nn.Module):
    """The kind of wrapper that the library's documentation gives for export."""

    def __init__(self, policy):
        super().__init__()
        self.policy = policy

    def forward(self, observation):
        return self.policy(observation, deterministic=True)


@pytest.mark.parametrize("algorithm", [PPO, SAC, TD3, DQN])
def test_predict_and_the_exported_forward(algorithm, tmp_path):
    model = made(algorithm, "CartPole-v1" if algorithm is DQN else "Pendulum-v1")
    network = Network.from_stable_baselines(model)
    x = observations(network.inputs)
    actions = model.predict(x, deterministic=True)[0]
    np.testing.assert_allclose(network(x).argmax(1) if algorithm is DQN else network(x), actions, atol=1e-4)

    path = tmp_path / "policy.onnx"
    torch.onnx.export(
        Deterministic(model.policy), (torch.zeros(1, network.inputs),), path, opset_version=17, dynamo=False
    )
    if algorithm is DQN:
        with pytest.raises(UnsupportedError, match="bound the scores") as caught:
            load_network(path)
        scores = str(caught.value).split("outputs='")[1].partition("'")[0]
        np.testing.assert_allclose(load_network(path, scores)(x), network(x), atol=1e-12)
        return
    exported, forward = load_network(path, 0), model.policy._predict(torch.tensor(x), deterministic=True)
    np.testing.assert_allclose(exported(x), forward.detach(), atol=1e-4)
    assert "from_stable_baselines" in exported._notes[0] and not network._notes


def test_a_pendulums_torque_is_bounded_as_predict_scales_it(tmp_path):
    model = made(TD3, "Pendulum-v1")
    forward, predicted = bound_range(model.policy, -8, 8), bound_range(model, -8, 8)
    assert forward.upper <= 1 and "predict is not covered" in str(forward)
    assert 1.99 < predicted.upper <= 2 + 1e-9
    model.save(tmp_path / "model.zip")
    for refused in (lambda: load_network(tmp_path / "model.zip"), lambda: Network.from_torch(model)):
        with pytest.raises(InputError, match=r"Network\.from_stable_baselines\(model\)"):
            refused()


def test_normalised_parts_of_a_dict_observation():
    def environment():
        box = gym.spaces.Box(-9, 9, (2,))
        space = gym.spaces.Dict({"pole": box, "cart": box})
        return gym.wrappers.TransformObservation(
            gym.make("CartPole-v1"), lambda x: {"cart": x[:2], "pole": x[2:]}, space
        )

    normalizer, x = (
        VecNormalize(DummyVecEnv([environment]), clip_obs=1.5, norm_obs_keys=["pole"]),
        observations(4),
    )
    normalizer.obs_rms["pole"].update(x[:, 2:] + 1)
    model = made(PPO, normalizer, "MultiInputPolicy")
    actions = model.predict(
        normalizer.normalize_obs({"cart": x[:, :2], "pole": x[:, 2:]}), deterministic=True
    )[0]
    network = Network.from_stable_baselines(model, normalizer=model.get_vec_normalize_env())
    assert network(x).argmax(1).tolist() == actions.tolist()
    assert "normalizer=" in Network.from_stable_baselines(model)._notes[1]


def test_a_policy_that_changes_its_own_scores_is_refused():
    class Masked(PPO.policy_aliases["MlpPolicy"]):
        def _get_action_dist_from_latent(self, latent):
            return self.action_dist.proba_distribution(self.action_net(latent) - torch.tensor([1e3, 0]))

    with pytest.raises(UnsupportedError, match="scores of Masked"):
        Network.from_stable_baselines(made(PPO, "CartPole-v1", Masked))
