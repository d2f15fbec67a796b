"""A Stable-Baselines3 model as a policy and a critic in the plant's own units."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from distlqr.agents import DistributionalActorCritic, LinearPolicy
from distlqr.analytic.validation import Array


class AgentView:
    """Undoes `VecNormalize`, action scaling and the reward's sign. `reward_scale` multiplied the rewards."""

    def __init__(self, model: BaseAlgorithm, reward_scale: float = 1.0) -> None:
        self._model: Any = model
        self._normaliser, self._reward_scale = model.get_vec_normalize_env(), reward_scale
        self._ours = isinstance(model, DistributionalActorCritic)
        self._tqc = hasattr(model, "top_quantiles_to_drop_per_net")
        self.distributional = self._ours or self._tqc

    @property
    def gain(self) -> Array | None:
        """`K`, if the actor is exactly `u = K obs` inside the box. Normalised observations make it affine."""
        raw = self._normaliser is None or not self._normaliser.norm_obs
        return self._model.gain if raw and isinstance(self._model.policy, LinearPolicy) else None

    @property
    def caveat(self) -> str | None:
        """Why the critic does not estimate the plain cost of the deterministic policy, if it does not."""
        if self._tqc:
            return "TQC's critic includes an entropy bonus and drops its top quantiles: it is not the plain return"
        if hasattr(self._model, "ent_coef_optimizer"):
            return "SAC's critic includes an entropy bonus and its policy's own noise: it is not the plain return"
        if hasattr(self._model.policy, "predict_values"):
            return "an on-policy value includes the cost of the policy's own noise"
        return None

    def act(self, observations: Array) -> Array:
        return np.asarray(self._model.predict(self._seen(observations), deterministic=True)[0], dtype=float)

    def costs(self, observations: Array) -> tuple[Array, Array | None]:
        """The critic's atoms at the actor's action. A critic of the mean gives one atom."""
        seen, policy, normaliser = self._seen(observations), self._model.policy, self._normaliser
        if self._ours:
            values, weights = self._model.cost_distribution(seen)
            return values / self._reward_scale, weights
        tensor = policy.obs_to_tensor(seen)[0]
        with torch.no_grad():
            if hasattr(policy, "predict_values"):
                returns = policy.predict_values(tensor)
            else:
                heads = policy.critic(tensor, policy._predict(tensor, deterministic=True))
                returns = heads.flatten(1) if self._tqc else torch.stack(heads).mean(dim=0)
        values = returns.cpu().double().numpy()
        if normaliser is not None:
            values = normaliser.unnormalize_reward(values)
        return -values / self._reward_scale, None

    def _seen(self, observations: Array) -> Any:
        return observations if self._normaliser is None else self._normaliser.normalize_obs(observations)
