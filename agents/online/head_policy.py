"""A policy whose critic is a network under a `Head`."""

import warnings

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.type_aliases import PyTorchObs
from torch import Tensor

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.returns import least_return
from distlqr.agents.core.transitions import Transitions
from distlqr.agents.heads.network import CriticNetwork, adam
from distlqr.agents.heads.quantile import QuantileRegression

from .critic_policy import CriticPolicy

_ASKED_ROWS = 256
_ROOM = 0.25


class HeadPolicy(CriticPolicy):
    """Its arguments include `head`, `n_atoms`, `kappa` and `activation_fn`."""

    critic: CriticNetwork
    least_cost: Tensor  # no return made of the steps replayed so far is below it

    @property
    def optimizers(self) -> list[torch.optim.Optimizer]:
        return [self.critic_optimizer]

    def next_inputs(self, observations: PyTorchObs, rng: torch.Generator) -> Tensor:
        """The inputs at which a TD target reads the critic."""
        return self.critic_inputs(observations)

    def follow(self, recent: Transitions, gamma: float, patience: float = 1.0) -> None:
        """Adapt the units of inputs and costs, and the categorical support, to experience."""
        returns = recent.rough_returns(gamma)
        inputs = np.hstack([recent.observations, self._usual_actions(recent)])
        # A better policy than the explorer's costs less than any return seen, though no less than the steps allow.
        lowest = min(least_return(*recent.lookahead(gamma, 1)[:2]), 0)
        if lowest < 0:
            lowest = np.clip(self._room_below(returns, inputs), lowest, 0)
        span = min(lowest, returns.min()), 2 * returns.max() - np.median(returns)
        bodies = self.critic.online.body, self.critic.target.body
        self.critic.input_scale.follow(inputs, patience=patience, readers=bodies)
        self.critic.cost_scale.follow(returns[:, None], span, patience)

    def _room_below(self, returns: Array, inputs: Array) -> float:
        """A low end for the support. It moves only when the returns, or the critic's own means, press against it."""
        middle = np.median(returns)
        needed = returns.min()
        if self.critic.is_trained:
            asked = torch.tensor(inputs[:: max(1, len(inputs) // _ASKED_ROWS)], dtype=torch.float32, device=self.device)
            costs, weights = self.critic.predict(asked)
            best = (costs * weights).sum(axis=1).min()
            needed = min(needed, best - _ROOM * abs(middle - best))
            present = self.critic.cost_scale.inverse(self.critic.cost_scale.limits)[0].item()
            if present <= needed:
                return float(present)
        return float(2 * needed - middle)

    def _add_critic(self, learning_rate: float) -> None:
        inputs = spaces.flatdim(self.observation_space) + spaces.flatdim(self.action_space)
        head, atoms, kappa, activation = (self._arguments[key] for key in ("head", "n_atoms", "kappa", "activation_fn"))
        self.critic = CriticNetwork(
            head, inputs, self._hidden["qf"], atoms, kappa, compress=True, activation=activation
        )
        if kappa and not isinstance(self.critic.online.head, QuantileRegression):
            warnings.warn("this head has no quantile loss and does not use kappa, so it has no effect", stacklevel=2)
        self.register_buffer("least_cost", torch.tensor(0.0))
        self.critic_optimizer = adam(self.critic.online.parameters(), learning_rate)

    def _usual_actions(self, data: Transitions) -> Array:
        """The action's part of the critic's inputs, from which their units are chosen."""
        return data.actions
