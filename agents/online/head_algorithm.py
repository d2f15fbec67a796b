"""What the actor-critic and the DQN share: a critic under a `Head`, its units, and its updates from replay."""

import warnings
from collections.abc import Callable
from operator import itemgetter
from typing import ClassVar

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.type_aliases import GymEnv, PyTorchObs, ReplayBufferSamples
from torch import Tensor

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.returns import least_return, low_end, usual_horizon
from distlqr.agents.core.risk import CVaR
from distlqr.agents.core.steps import Steps
from distlqr.agents.core.transitions import Transitions
from distlqr.agents.heads import Head, head_class
from distlqr.agents.heads.network import CriticNetwork, adam
from distlqr.agents.heads.quantile import QuantileRegression

from .algorithm import TDAlgorithm
from .critic_policy import CriticPolicy
from .off_policy import Options

_LOWEST_FLOOR = -1e30  # within float32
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
        span = self._support(recent, gamma, returns, inputs) if self.critic.needs_span else None
        if np.any(recent.terminated):
            # A better policy may outlive the explorer. Units that allow for it move less, which steadies control.
            horizon = min(usual_horizon(np.array(gamma)), 2 * recent.steps_to_go().max())
            returns = recent.rough_returns(gamma, steps_after_cut=horizon)
        self.critic.follow(recent, gamma, inputs, returns, span, patience)

    def _support(self, recent: Transitions, gamma: float, returns: Array, inputs: Array) -> tuple[float, float]:
        # Every step that was ever replayed counts, since a rare reward is often missing from the recent ones.
        least = min(least_return(recent.costs, recent.discounts(gamma)), self.least_cost.item())
        wanted = self._room_below(returns, inputs) if least < 0 else 0
        return low_end(returns.min(), wanted, least), 2 * returns.max() - np.median(returns)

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

    def _add_critic(self, learning_rate: float, optimizer: Callable[..., torch.optim.Optimizer] = adam) -> None:
        inputs = spaces.flatdim(self.observation_space) + spaces.flatdim(self.action_space)
        head, atoms, kappa, activation = itemgetter("head", "n_atoms", "kappa", "activation_fn")(self._arguments)
        self.critic = CriticNetwork(
            head, inputs, self._hidden["qf"], atoms, kappa, compress=True, activation=activation
        )
        if kappa and not isinstance(self.critic.online.head, QuantileRegression):
            warnings.warn("this head has no quantile loss and does not use kappa, so it has no effect", stacklevel=2)
        self.register_buffer("least_cost", torch.tensor(0.0))
        self.critic_optimizer = optimizer(self.critic.online.parameters(), learning_rate)

    def _usual_actions(self, data: Transitions) -> Array:
        """The action's part of the critic's inputs, from which their units are chosen."""
        return data.actions


class HeadAlgorithm(TDAlgorithm):
    head: ClassVar[str | type[Head] | None] = None
    policy: HeadPolicy

    def __init__(
        self,
        policy: str | type[HeadPolicy],
        env: GymEnv | str | None,
        head: str | type[Head] | None,
        risk: CVaR | None,
        risk_level: float,
        options: Options,
    ) -> None:
        arguments = {"head": head or self.head or "quantile", **(options.get("policy_kwargs") or {})}
        if head is not None and head_class(head) is not head_class(arguments["head"]):
            raise ValueError(f"head is {head!r}, but in policy_kwargs it is {arguments['head']!r}; give one of them")
        super().__init__(policy, env, risk, risk_level, {**options, "policy_kwargs": arguments})

    def _update(self, batch: ReplayBufferSamples) -> dict[str, Tensor]:
        """One TD update of the critic. Returns each loss by name."""
        policy = self.policy
        costs, discounts = self._costs_and_discounts(batch)
        with torch.no_grad():
            next_inputs = policy.next_inputs(batch.next_observations, self._rng)
        steps = Steps(policy.critic_inputs(batch.observations, batch.actions), costs, discounts, next_inputs)
        # Without this floor the policy seeks out the critic's optimism, and bootstrapping feeds on it without end.
        policy.least_cost.clamp_(max=max(least_return(costs.cpu().numpy(), discounts.cpu().numpy()), _LOWEST_FLOOR))
        loss = policy.critic.td_update(steps, policy.critic_optimizer, self.tau, self._rng, policy.least_cost.item())
        return {"critic": loss}

    def _setup_model(self) -> None:
        if "head" not in self.policy_kwargs:
            raise ValueError(f"this model is a SplitActorCritic or a CVaR agent, so it is no {type(self).__name__}")
        head = self.policy_kwargs["head"]
        named = type(self).head
        if named is not None and head_class(head) is not head_class(named):
            raise ValueError(
                f"this model has a {getattr(head, '__name__', head)} critic, so it is no {type(self).__name__}"
            )
        super()._setup_model()

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "policy.critic_optimizer"], []
