"""What a Stable-Baselines3 model's ``predict`` returns, which is not what its policy's forward does."""

from dataclasses import replace
from typing import Any

import torch
from torch import nn

from ...errors import InputError, UnsupportedError
from ..lowering.reading import FORWARD_IS_NOT_PREDICT, Reading
from .module import read_module

_SCORES = "The outputs are the actions' scores; predict chooses the largest of each choice, or a binary action above zero."
_NORMALISED = (
    "The model was trained with VecNormalize, and these inputs are its normalised observations; "
    "for raw ones, give Network.from_stable_baselines normalizer=model.get_vec_normalize_env()."
)


def read_predict(model: Any, normalizer: Any = None) -> Reading:
    policy = getattr(model, "policy", model)
    if not hasattr(policy, "squash_output"):
        raise InputError(f"expected a Stable-Baselines3 model or policy, not {type(model).__name__}")
    from gymnasium import spaces
    from stable_baselines3 import DQN
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy
    from stable_baselines3.common.vec_env import VecNormalize

    if any(
        type(each).predict not in (BasePolicy.predict, BaseAlgorithm.predict, DQN.predict)
        for each in (model, policy)
    ):
        raise UnsupportedError(
            f"{type(model).__name__} has a predict of its own; write that as a module for Network.from_torch"
        )
    if normalizer is not None and not isinstance(normalizer, VecNormalize):
        raise InputError(f"normalizer must be a VecNormalize, not {type(normalizer).__name__}")
    space = policy.observation_space
    parts: dict[Any, Any] = dict(space.spaces) if isinstance(space, spaces.Dict) else {None: space}
    if not all(isinstance(part, spaces.Box) for part in parts.values()):
        raise UnsupportedError(f"observations must be Box spaces, or a Dict of them, not {space}")
    continuous = isinstance(policy.action_space, spaces.Box)
    module = _Predict(policy, list(parts), normalizer, continuous)
    # A model's own predict switches to evaluation mode.
    reading = read_module(module, [part.shape for part in parts.values()], batched=True, evaluating=True)
    trained_normalised = getattr(getattr(model, "get_vec_normalize_env", lambda: None)(), "norm_obs", False)
    notes = [note for note in reading.notes if note != FORWARD_IS_NOT_PREDICT]
    notes += [_SCORES] * (not continuous) + [_NORMALISED] * (trained_normalised and normalizer is None)
    return replace(reading, notes=tuple(notes))


def _inherits(instance: Any, base: type, *methods: str) -> bool:
    """Whether these are still the library's own: a subclass may mask or shift the scores in them."""
    return all(getattr(type(instance), name, None) is getattr(base, name) for name in methods)


class _Predict(nn.Module):
    """``keys`` names the parts of a Dict observation, and is [None] for a Box."""

    def __init__(self, policy: Any, keys: list[str | None], normalizer: Any, continuous: bool) -> None:
        super().__init__()
        self.policy, self.keys, self.continuous = policy, keys, continuous
        self.statistics = {}
        if normalizer is not None and normalizer.norm_obs:
            running = (
                normalizer.obs_rms if isinstance(normalizer.obs_rms, dict) else {None: normalizer.obs_rms}
            )
            self.statistics = {
                key: (torch.tensor(each.mean), torch.tensor(each.var)) for key, each in running.items()
            }
            self.epsilon, self.limit = float(normalizer.epsilon), float(normalizer.clip_obs)

    def forward(self, *parts: torch.Tensor) -> torch.Tensor:
        named = {key: self._normalised(key, part) for key, part in zip(self.keys, parts, strict=True)}
        observation, policy = named.get(None, named), self.policy
        if not self.continuous:
            return self._scores(observation)
        action = policy._predict(observation, deterministic=True)
        low, high = (
            torch.tensor(limit).ravel() for limit in (policy.action_space.low, policy.action_space.high)
        )
        return low + 0.5 * (action + 1) * (high - low) if policy.squash_output else action.clamp(low, high)

    def _normalised(self, key: str | None, part: torch.Tensor) -> torch.Tensor:
        if key not in self.statistics:
            return part
        mean, variance = self.statistics[key]
        return ((part - mean) / (variance + self.epsilon).sqrt()).clamp(-self.limit, self.limit).float()

    def _scores(self, observation: Any) -> Any:
        from stable_baselines3.common.policies import ActorCriticPolicy
        from stable_baselines3.dqn.policies import DQNPolicy, QNetwork

        policy = self.policy
        if _inherits(policy, DQNPolicy, "_predict") and _inherits(policy.q_net, QNetwork, "_predict"):
            return policy.q_net(observation)
        if not _inherits(
            policy, ActorCriticPolicy, "_predict", "get_distribution", "_get_action_dist_from_latent"
        ):
            raise UnsupportedError(
                f"the scores of {type(policy).__name__} are not known; give them to Network.from_torch"
            )
        features: Any = policy.extract_features(observation)
        own = features if policy.share_features_extractor else features[0]
        return policy.action_net(policy.mlp_extractor.forward_actor(own))
