"""The least CVaR with Box actions. Saved models name `CVaRActorPolicy`: keep it here."""

from typing import Any, ClassVar, Unpack

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv, ReplayBufferSamples, Schedule
from torch import Tensor

from distlqr.agents.core.transitions import Transitions
from distlqr.agents.heads.base import midpoints, stratified
from distlqr.agents.heads.network import descend
from distlqr.agents.online import MlpActor, NoisyActor, Options, encode
from distlqr.agents.split.soap import SoapOptimizer

from .algorithm import BudgetAlgorithm
from .critic import locate
from .policy import ExcessPolicy, objectives

_CANDIDATES = 32
_TARGET_CANDIDATES = 4
_LEAST_ODDS = 0.03  # of a node, to be the actor's budget in an update. Where the chance is a half they are 0.5
_NEUTRAL_SHARE = 0.1  # of those budgets are the first node
_LEAST_EXCESS = 0.025  # of the range of the middle half of the nodes


class CVaRActorPolicy(ExcessPolicy):
    """A deterministic MLP actor. Beside the observation it takes the budget's place among the nodes, from 0 to 1."""

    _networks = ("pi", "qf")

    def __init__(
        self, observation_space: spaces.Space[Any], action_space: spaces.Box, lr_schedule: Schedule, **arguments: Any
    ) -> None:
        super().__init__(observation_space, action_space, lr_schedule, **arguments)
        inputs = spaces.flatdim(observation_space) + 1
        self.actor = MlpActor(inputs, action_space, self._hidden["pi"], self._arguments["activation_fn"])
        self.actor_optimizer = SoapOptimizer(self.actor.parameters(), lr_schedule(1))

    @property
    def optimizers(self) -> list[torch.optim.Optimizer]:
        return [self.actor_optimizer, self.critic_optimizer]

    def choose(self, rows: Tensor, budgets: Tensor) -> Tensor:
        cells, shares = locate(self.critic.nodes, budgets)
        actions: Tensor = self.actor(torch.column_stack([rows, (cells + shares) / (len(self.critic.nodes) - 1)]))
        return actions

    def candidates(self, rows: Tensor, rng: torch.Generator | None) -> Tensor:
        """The actor's actions at budgets from the whole range. The best action changes slowly with the budget."""
        places = midpoints(_CANDIDATES) if rng is None else stratified(_TARGET_CANDIDATES, rng)
        inputs = torch.column_stack([rows.repeat_interleave(len(places), dim=0), places.repeat(len(rows))])
        actions: Tensor = self.actor(inputs)
        return actions.view(len(rows), len(places), -1)

    def actor_loss(self, rows: Tensor, actions: Tensor, rng: torch.Generator) -> Tensor:
        """The excess of the actor's action, at one node for each row. The logarithm lets a small excess count too."""
        nodes = self.critic.nodes
        drawn = self._doubtful_nodes(torch.cat([rows, actions], dim=1), rng)
        own, penalty = self.actor.with_penalty(torch.column_stack([rows, drawn / (len(nodes) - 1)]))
        found = objectives(self.critic(torch.cat([rows, own], dim=1))).gather(1, drawn)
        least = _LEAST_EXCESS * (nodes[3 * len(nodes) // 4] - nodes[len(nodes) // 4])
        return (found + least).log().mean() + penalty

    def follow(self, recent: Transitions, gamma: float, patience: float) -> None:
        super().follow(recent, gamma, patience)
        self.actor.follow(np.column_stack([recent.observations, np.linspace(0, 1, len(recent))]), patience)

    @torch.no_grad()
    def _doubtful_nodes(self, inputs: Tensor, rng: torch.Generator) -> Tensor:
        """A random node (B, 1) for each input, mostly one that the cost may or may not pass. There budgets matter."""
        chances = self.critic.logits(inputs).sigmoid()
        odds = ((chances * (1 - chances)).sqrt() + _LEAST_ODDS).cumsum(dim=1)
        draws = (1 + _NEUTRAL_SHARE) * torch.rand(len(inputs), 1, generator=rng) - _NEUTRAL_SHARE
        return torch.searchsorted(odds, draws * odds[:, -1:])


class CVaRActorCritic(NoisyActor, BudgetAlgorithm):
    """A deterministic actor for the least CVaR of the whole cost. It is `CVaRDQN` for bounded Box actions.

    It has the same `budget_policy` and the same defaults, except for batches of 128.

    Parameters
    ----------
    policy
        `"MlpPolicy"`.
    exploration
        The deviation of the Gaussian action noise, as a share of half the box, unless `action_noise` is given.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {"MlpPolicy": CVaRActorPolicy}
    policy: CVaRActorPolicy
    _for_discrete = "CVaRDQN"
    _noise_class = NormalActionNoise
    _stretches = 1  # a young actor's costs are soon far out of date

    def __init__(
        self,
        policy: str | type[CVaRActorPolicy],
        env: GymEnv | str | None,
        *,
        exploration: float = 0.3,
        _init_setup_model: bool = True,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(policy, env, {"batch_size": 128, **options})
        self.exploration = exploration
        if _init_setup_model:
            self._setup_model()

    def _update(self, batch: ReplayBufferSamples) -> dict[str, Tensor]:
        """The critic's update, and then one step of the actor down the critic."""
        losses = super()._update(batch)
        rows = encode(self.observation_space, batch.observations)
        losses["actor"] = self.policy.actor_loss(rows, encode(self.action_space, batch.actions), self._rng)
        descend(self.policy.actor_optimizer, losses["actor"], "actor")
        return losses

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "policy.actor_optimizer", "policy.critic_optimizer"], []
