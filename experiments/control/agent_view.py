"""A Stable-Baselines3 model as a policy and a critic in the plant's own units."""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Discrete
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy

from distlqr.agents.online import DistributionalAlgorithm, LinearActor
from distlqr.analytic.validation import Array


class AgentView:
    """Undoes `VecNormalize`, action scaling and the reward's sign. `reward_scale` multiplied the rewards.

    `normaliser` is the `VecNormalize` of a model that was loaded without its own.
    """

    def __init__(self, model: BaseAlgorithm, reward_scale: float = 1.0, normaliser: Any = None) -> None:
        self._model: Any = model
        self._normaliser = model.get_vec_normalize_env() or normaliser
        self._reward_scale = reward_scale
        self._ours = isinstance(model, DistributionalAlgorithm)
        self._tqc = hasattr(model, "top_quantiles_to_drop_per_net")
        self._qrdqn = hasattr(model, "quantile_net")
        self.distributional = self.has_distribution(model)
        self.discrete = isinstance(model.action_space, Discrete)
        self._check_supported()

    @staticmethod
    def has_distribution(model: BaseAlgorithm) -> bool:
        stock = hasattr(model, "top_quantiles_to_drop_per_net") or hasattr(model, "quantile_net")
        return stock or isinstance(model, DistributionalAlgorithm)

    @property
    def gain(self) -> Array | None:
        """`K`, if the actor is exactly `u = K obs` inside the box. Normalised observations make it affine."""
        raw = self._normaliser is None or not self._normaliser.norm_obs
        linear = isinstance(getattr(self._model.policy, "actor", None), LinearActor)
        return self._model.gain if raw and linear else None

    @property
    def caveats(self) -> list[str]:
        """Why the model does not estimate or minimise the plain cost of its deterministic policy."""
        model = self._model
        target_noise = min(getattr(model, "target_policy_noise", 0), getattr(model, "target_noise_clip", 0))
        buffer = getattr(model, "replay_buffer", None)
        applies = {
            "the model has made no update yet": getattr(model, "_n_updates", 1) == 0,
            "TQC's critic includes an entropy bonus and drops its top quantiles: it is not the plain return": self._tqc,
            "SAC's critic includes an entropy bonus and its policy's own noise: it is not the plain return": (
                hasattr(model, "ent_coef_optimizer") and not self._tqc
            ),
            "TD3's critic evaluates the policy with target noise added: it is not the plain return": target_noise > 0,
            "an on-policy value includes the cost of the policy's own noise": hasattr(model.policy, "predict_values"),
            "targets of several steps include the cost of exploring": getattr(buffer, "n_steps", 1) > 1,
            "the replay buffer takes a time limit for the end of all cost, so the critic is too low": (
                not getattr(buffer, "handle_timeout_termination", True)
            ),
            "the actor minimises a CVaR at every step, not that of the whole return, which can end up higher": (
                getattr(model, "risk_level", 0) > 0
            ),
        }
        return [note for note, holds in applies.items() if holds]

    def act(self, observations: Array) -> Array:
        actions = self._model.predict(self._seen(observations), deterministic=True)[0]
        return np.asarray(actions, dtype=int if self.discrete else float)

    def costs(self, observations: Any, actions: Array | None = None) -> tuple[Array, Array | None]:
        """The critic's atoms, (S, M). Without `actions` they are at the actor's, or (S, actions, M) if discrete.

        A critic of the mean gives one atom.
        """
        seen = self._seen(observations)
        if self._ours:
            values, weights = self._model.cost_distribution(seen, actions)
            return values / self._reward_scale, weights
        with torch.no_grad():
            values = self._stock_returns(self._model.policy.obs_to_tensor(seen)[0], actions).cpu().double().numpy()
        if self.discrete and actions is not None:
            values = values[np.arange(len(values)), np.ravel(actions)]
        if self._normaliser is not None:
            values = self._normaliser.unnormalize_reward(values)
        return -values / self._reward_scale, None

    def _stock_returns(self, observations: Any, actions: Array | None) -> Any:
        policy = self._model.policy
        if self._qrdqn:
            return policy.quantile_net(observations).transpose(1, 2)
        if self.discrete:
            return policy.q_net(observations)[:, :, None]
        if hasattr(policy, "predict_values"):
            return policy.predict_values(observations)
        if actions is None:
            scaled = policy(observations, deterministic=True)
        else:
            scaled = torch.tensor(policy.scale_action(actions), dtype=torch.float32, device=policy.device).flatten(1)
        heads = policy.critic(observations, scaled)
        return heads.flatten(1) if self._tqc else torch.stack(heads).mean(dim=0)

    def _check_supported(self) -> None:
        policy = self._model.policy
        name = type(self._model).__name__
        if self.discrete:
            if not (self._ours or self._qrdqn or hasattr(policy, "q_net")):
                raise ValueError(
                    f"{name} is not supported with discrete actions: scoring needs a value for each action, as our "
                    "DQNs, DQN and sb3-contrib's QRDQN have"
                )
            return
        on_policy = isinstance(policy, ActorCriticPolicy) and not hasattr(policy, "lstm_actor")
        if not on_policy and not (hasattr(policy, "actor") and hasattr(policy, "critic")):
            raise ValueError(
                f"{name} is not supported: scoring needs a policy and a critic of the present "
                "observation alone, as our agents, PPO, A2C, SAC, TD3, DDPG and TQC have"
            )

    def _seen(self, observations: Array) -> Any:
        return observations if self._normaliser is None else self._normaliser.normalize_obs(observations)
