"""The adapter for Stable-Baselines3 models."""

import warnings
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from distlqr.agents.core import batches
from distlqr.agents.core.batches import Batch
from distlqr.agents.online import DistributionalAlgorithm, LinearActor
from distlqr.analytic.atoms import Atoms
from distlqr.analytic.validation import Array

from .forms import read_atoms
from .policies import as_policy, check_spaces, evaluating
from .predictor import Predictor
from .vec_wrappers import VecWrappers

_UNKNOWN_SCALE = (
    "the critic's units are wrong: distlqr train scaled this model's rewards, and before release 0.4 it did not save "
    "the factor. To add it, give the run one more step with distlqr train --resume"
)


class AgentView(Predictor):
    """Undoes `VecNormalize`, action scaling and the reward's sign. `reward_scale` multiplied the rewards."""

    def __init__(self, model: Any, reward_scale: float | None = None, env: Any = None) -> None:
        self._model = model
        self._wrappers = VecWrappers(env, model)
        self._given_env = env
        self._reward_scale = reward_scale or getattr(model, "distlqr_reward_scale", 1.0)
        self._ours = isinstance(model, DistributionalAlgorithm) and hasattr(model, "cost_distribution")
        self._tqc = hasattr(model, "top_quantiles_to_drop_per_net")
        self._qrdqn = hasattr(model, "quantile_net")
        self.discrete = isinstance(model.action_space, spaces.Discrete)
        self.distributional = self._ours or self._tqc or self._qrdqn
        self.gamma = float(model.gamma)
        self.rewards = not self._ours
        self.policy = model
        self.env = model.get_env()
        self._doubts = [] if self._ours else self._wrappers.doubt_of_units()
        trained_by_the_command = "ScaledInputs" in str(model.policy_kwargs.get("features_extractor_class"))
        if trained_by_the_command and not reward_scale and not hasattr(model, "distlqr_reward_scale"):
            warnings.warn(_UNKNOWN_SCALE, stacklevel=1)
            self._doubts.append(_UNKNOWN_SCALE)

    def __call__(self, observations: Batch, actions: Batch = None) -> Atoms:
        if self.discrete and actions is None:
            actions = self.act(observations)
        atoms = read_atoms(self.costs(observations, actions), batches.size(observations))
        return Atoms(atoms.values, atoms.weights, atoms.movable, self._model.critic.n_critics) if self._tqc else atoms

    def every_action(self, observations: Batch, count: int) -> Atoms:
        return read_atoms(self.costs(observations), batches.size(observations), count)

    def meet(self, observation_space: spaces.Space[Any], action_space: spaces.Space[Any]) -> None:
        check_spaces(self._model, observation_space, action_space)

    def act(self, observations: Batch) -> Array:
        return np.asarray(as_policy(self._model, self._given_env)(observations), int if self.discrete else float)

    @property
    def gain(self) -> Array | None:
        """`K`, if the actor is exactly `u = K obs` inside the box. Normalised observations make it affine."""
        raw = not getattr(self._wrappers.normaliser, "norm_obs", False)
        linear = isinstance(getattr(self._model.policy, "actor", None), LinearActor)
        return self._model.gain if raw and linear else None

    @property
    def caveats(self) -> list[str]:  # type: ignore[override]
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
            "the actor minimises a CVaR at every step, not that of the whole return, which can end up higher. "
            "CVaRDQN and CVaRActorCritic minimise that": getattr(model, "risk_level", 0) > 0,
        }
        return [*(note for note, holds in applies.items() if holds), *self._doubts]

    def costs(self, observations: Batch, actions: Array | None = None) -> tuple[Array, Array | None]:
        """Values and weights. Without `actions` they are at the actor's, or `(S, actions, M)` if those are discrete."""
        self.check_supported()
        seen = self._wrappers.seen(observations)
        with evaluating(self._model), torch.no_grad():
            if self._ours:
                values, weights = self._model.cost_distribution(seen, actions)
                return values / self._reward_scale, weights
            values = self._stock_returns(self._model.policy.obs_to_tensor(seen)[0], actions).cpu().double().numpy()
        if self.discrete and actions is not None:
            values = values[np.arange(len(values)), np.ravel(actions)]
        return -values * self._wrappers.reward_unit / self._reward_scale, None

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

    def check_supported(self) -> None:
        """A critic of the mean can be scored too, if it is of a kind that `_stock_returns` knows."""
        policy = self._model.policy
        name = type(self._model).__name__
        if hasattr(self._model, "budget_policy"):
            raise ValueError(f"a {name}'s critic is no distribution: score it with CVaRSavingCallback or cvar_saving")
        if self.discrete and not (self.distributional or hasattr(policy, "q_net")):
            raise ValueError(
                f"{name} is not supported with discrete actions: scoring needs a value for each action, as our "
                "DQNs, DQN and sb3-contrib's QRDQN have"
            )
        has_critic = hasattr(policy, "predict_values") or (hasattr(policy, "actor") and hasattr(policy, "critic"))
        if not self.discrete and (not has_critic or hasattr(policy, "lstm_actor")):
            raise ValueError(
                f"{name} is not supported: scoring needs a policy and a critic of the present "
                "observation alone, as our agents, PPO, A2C, SAC, TD3, DDPG and TQC have"
            )
