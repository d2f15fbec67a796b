"""A policy whose critic is a network under a `Head`."""

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor

from distlqr.agents.core.transitions import Array, Transitions
from distlqr.agents.heads.network import CriticNetwork, adam

from .critic_policy import CriticPolicy, least_return


class HeadPolicy(CriticPolicy):
    """Its arguments include `head`, `n_atoms`, `kappa` and `activation_fn`."""

    critic: CriticNetwork
    least_cost: Tensor  # no return made of the steps replayed so far is below it

    @property
    def optimizers(self) -> list[torch.optim.Optimizer]:
        return [self.critic_optimizer]

    def next_inputs(self, observations: Tensor, rng: torch.Generator) -> Tensor:
        """The inputs at which a TD target reads the critic."""
        return self.critic_inputs(observations)

    def follow(self, recent: Transitions, gamma: float, patience: float = 1.0) -> None:
        """Adapt the units of inputs and costs, and the categorical support, to experience."""
        returns = recent.rough_returns(gamma)
        # A better policy than the explorer's costs less than any return seen.
        steps = torch.tensor(recent.costs), torch.tensor(gamma)
        lowest = min(returns.min(), least_return(*steps, longest=len(recent)).item())
        inputs = np.hstack([recent.observations, self._usual_actions(recent)])
        bodies = self.critic.online.body, self.critic.target.body
        self.critic.input_scale.follow(inputs, patience=patience, readers=bodies)
        self.critic.cost_scale.follow(returns[:, None], (lowest, 2 * returns.max() - np.median(returns)), patience)

    def _add_critic(self, learning_rate: float) -> None:
        inputs = spaces.flatdim(self.observation_space) + spaces.flatdim(self.action_space)
        head, atoms, kappa, activation = (self._arguments[key] for key in ("head", "n_atoms", "kappa", "activation_fn"))
        self.critic = CriticNetwork(
            head, inputs, self._hidden["qf"], atoms, kappa, compress=True, activation=activation
        )
        self.register_buffer("least_cost", torch.tensor(0.0))
        self.critic_optimizer = adam(self.critic.online.parameters(), learning_rate)

    def _usual_actions(self, data: Transitions) -> Array:
        """The action's part of the critic's inputs, from which their units are chosen."""
        return data.actions
