"""The actors and their critic, as Stable-Baselines3 policies. Saved models name these classes: keep them here."""

from functools import partial
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from .core.arrays import Array
from .core.transitions import Transitions
from .heads import Head
from .heads.network import adam
from .online import ActorPolicy, Architecture, HeadPolicy, LinearActor, MlpActor
from .split.soap import SoapOptimizer

_ADAM_STEPS = 2000
_MlpActor = MlpActor  # as pickles of release 0.1 name these two
_LinearActor = LinearActor


class MlpPolicy(ActorPolicy, HeadPolicy):
    """A deterministic MLP actor and a distributional critic of the cost.

    Parameters
    ----------
    net_arch
        The hidden sizes of both networks, or `{"pi": [...], "qf": [...]}`.
    n_atoms
        By default 64 for the quantile head and 128 for the others.
    kappa
        The Huber threshold, in units of the returns' spread. Only 0 estimates quantiles.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Box,
        lr_schedule: Schedule,
        head: str | type[Head] = "quantile",
        net_arch: Architecture = (64, 64),
        activation_fn: type[nn.Module] = nn.SiLU,
        n_atoms: int | None = None,
        kappa: float = 0.0,
    ) -> None:
        critic = {"head": head, "n_atoms": n_atoms, "kappa": kappa}
        super().__init__(observation_space, action_space, net_arch=net_arch, activation_fn=activation_fn, **critic)
        self.actor_optimizer = adam(self.actor.parameters(), lr_schedule(1))
        self._add_critic(lr_schedule(1), partial(SoapOptimizer, adam_steps=_ADAM_STEPS))

    @property
    def optimizers(self) -> list[torch.optim.Optimizer]:
        return [self.actor_optimizer, self.critic_optimizer]

    def follow(self, recent: Transitions, gamma: float, patience: float = 1.0) -> None:
        self.actor.follow(recent.observations, patience)
        super().follow(recent, gamma, patience)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *arguments: Any, **keywords: Any) -> None:
        state_dict.setdefault(f"{prefix}least_cost", self.least_cost)  # format 1 has none
        super()._load_from_state_dict(state_dict, prefix, *arguments, **keywords)


class LinearPolicy(MlpPolicy):
    """The same with the actor `u = K x`, clipped to the action box."""

    actor: LinearActor
    _actor_class = LinearActor

    @property
    def gain(self) -> Array:
        """`K`, from the observations that the policy is given to actions in the task's units."""
        return self.actor.gain
