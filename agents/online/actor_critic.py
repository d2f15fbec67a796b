"""What the distributional actor-critics share: a linear actor's gain, and the critic's law at the actor's action."""

import warnings

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import ArrayLike

from distlqr.agents.core.arrays import Array

from .actors import ActorPolicy, LinearActor
from .exploration import NoisyActor


class ActorCritic(NoisyActor):
    policy: ActorPolicy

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
        self._warn_if_untrained("cost_distribution")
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

    def _prepare_call(self, steps: int, reset_num_timesteps: bool) -> None:
        super()._prepare_call(steps, reset_num_timesteps)
        normaliser = self._vec_normalize_env
        if isinstance(self.policy.actor, LinearActor) and normaliser is not None and normaliser.norm_obs:
            warnings.warn(
                "on normalised observations a LinearPolicy's gain is not the plant's, and their running mean gives it "
                "an offset that it cannot unlearn: pass norm_obs=False, since the agent scales its inputs itself",
                stacklevel=3,
            )
