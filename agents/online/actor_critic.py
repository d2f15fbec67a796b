"""What the actor-critics share: a Box of actions, exploration in it, and the critic's law at the actor's action."""

import warnings
from typing import Any, ClassVar

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import ArrayLike
from stable_baselines3.common.noise import ActionNoise, NormalActionNoise, VectorizedActionNoise

from distlqr.agents.core.arrays import Array

from .actors import ActorPolicy, LinearActor
from .algorithm import DistributionalAlgorithm


class ActorCritic(DistributionalAlgorithm):
    policy: ActorPolicy
    exploration: float
    _noise_class: ClassVar[type[NormalActionNoise]]
    _own_noise: ActionNoise | None = None  # the `action_noise` that was made from `exploration`
    _noise_size = 0.0  # the `exploration` that it was made from

    @property
    def gain(self) -> Array:
        """The linear actor's `K`, for `u = K obs`. `obs` is what `predict` takes."""
        if not isinstance(self.policy.actor, LinearActor):
            raise AttributeError("only a LinearPolicy has a gain")
        return self.policy.actor.gain

    def cost_distribution(self, obs: ArrayLike, action: ArrayLike | None = None) -> tuple[Array, Array]:
        """The critic's costs and weights, of shape `(atoms,)` for one observation or `(S, atoms)` for a batch.

        `obs` is what `predict` takes. `action` is in the task's units, and by default the actor's. The costs are
        in the task's units too, even if `VecNormalize` scaled the rewards.
        """
        observations, count, batched = self._observations(obs)
        assert isinstance(self.action_space, spaces.Box)
        actions = None
        if action is not None:
            shape = (count, *self.action_space.shape)
            if np.shape(action) not in (shape, shape[1:]):
                raise ValueError(f"action must have shape {shape[1:]} or {shape}, found {np.shape(action)}")
            scaled = self.policy.scale_action(np.broadcast_to(action, shape))
            if not np.isfinite(scaled).all():
                raise ValueError("action must be finite, found NaN or inf")
            if np.abs(scaled).max(initial=0) > 1 + 1e-6:
                warnings.warn(f"an action is outside {self.action_space}, where the critic has no data", stacklevel=2)
            actions = torch.tensor(scaled, dtype=torch.float32, device=self.device)
        costs, weights = self.policy.critic.predict(self.policy.critic_inputs(observations, actions))
        return (costs, weights) if batched else (costs[0], weights[0])

    def _check_spaces(self, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
        if not isinstance(observations, spaces.Box) or not isinstance(actions, spaces.Box):
            advice = ""
            if isinstance(actions, spaces.Discrete):
                advice = "; for discrete actions use DistributionalDQN, or C51, QRDQN, IQN or FQF"
            raise ValueError(
                f"the observation and action spaces must be Boxes, found {observations} and {actions}{advice}"
            )
        if not actions.shape:
            raise ValueError(f"Stable-Baselines3 cannot add noise to an action of shape (); give {actions} shape (1,)")
        if not actions.is_bounded() or (actions.low >= actions.high).any():
            raise ValueError(
                f"the action space must be bounded, with finite low < high; found the unbounded or empty {actions}"
            )

    def _setup_model(self) -> None:
        super()._setup_model()
        self._derive_noise()
        self.actor = self.policy.actor

    def _prepare_call(self, steps: int, reset_num_timesteps: bool) -> None:
        super()._prepare_call(steps, reset_num_timesteps)
        self._derive_noise()
        # Exploration and the actor's steps are shares of the box. Only the environment can tell that it is too wide.
        if self.env is not None and self.env.has_attr("box_warning"):
            (text,) = self.env.get_attr("box_warning", 0)
            if text:
                warnings.warn(text, stacklevel=3)
        normaliser = self._vec_normalize_env
        if isinstance(self.policy.actor, LinearActor) and normaliser is not None and normaliser.norm_obs:
            warnings.warn(
                "on normalised observations a LinearPolicy's gain is not the plant's, and their running mean gives it "
                "an offset that it cannot unlearn: pass norm_obs=False, since the agent scales its inputs itself",
                stacklevel=3,
            )

    def _derive_noise(self) -> None:
        """Fit `action_noise` to the present `exploration` and number of environments."""
        if not 0 <= self.exploration < np.inf:
            raise ValueError(f"exploration must be finite and 0 or more, found {self.exploration}")
        if self._noise_is_derived() and (self.action_noise is None or self._noise_size != self.exploration):
            zero = np.zeros(self.action_space.shape or ())
            self._own_noise = self._noise_class(zero, zero + self.exploration) if self.exploration else None
            self.action_noise = self._own_noise
            self._noise_size = self.exploration
        elif isinstance(self.action_noise, VectorizedActionNoise) and self.action_noise.n_envs != self.n_envs:
            self.action_noise = self.action_noise.base_noise

    def _noise_is_derived(self) -> bool:
        noise = getattr(self.action_noise, "base_noise", self.action_noise)
        return noise is None or noise is self._own_noise

    def _excluded_save_params(self) -> list[str]:
        derived = ["actor", "_own_noise", "_noise_size"]
        if self._noise_is_derived():
            derived.append("action_noise")
        return [*super()._excluded_save_params(), *derived]
