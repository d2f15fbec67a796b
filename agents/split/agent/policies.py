"""The agent's Stable-Baselines3 policies. Saved models name these classes: keep them here."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from distlqr.agents.core.errors import NonFiniteLossError
from distlqr.agents.online import SATURATION, ActorPolicy, Architecture, LinearActor, MlpActor
from distlqr.agents.split.critic import SplitLearner
from distlqr.agents.split.settings import SETTINGS
from distlqr.agents.split.soap import Soap
from distlqr.agents.split.state import restore, stored

from .critic import SplitCritic

_LEAST_SHARE = 0.01  # of the first learning rate; a schedule may fall to zero
_NOT_MODULES = ("critic", "actor_optimizer")


class SplitMlpPolicy(ActorPolicy):
    """An MLP actor and a `SplitCritic`.

    Parameters
    ----------
    net_arch
        The hidden sizes of the actor and of the critic's mean, or `{"pi": [...], "qf": [...]}`.
    activation_fn
        The actor's. The critic's is always SiLU.
    n_atoms
        The atoms that `cost_distribution` gives. They do not change what is learned.
    """

    critic: SplitCritic

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Box,
        lr_schedule: Schedule,
        net_arch: Architecture | None = None,
        activation_fn: type[nn.Module] = nn.SiLU,
        n_atoms: int = 128,
    ) -> None:
        net_arch = {"pi": (64, 64), "qf": SETTINGS.agent_mean.hidden} if net_arch is None else net_arch
        super().__init__(
            observation_space, action_space, net_arch=net_arch, activation_fn=activation_fn, n_atoms=n_atoms
        )
        if n_atoms < 2 or not self._hidden["qf"]:
            raise ValueError(f"a critic needs at least 2 atoms and a hidden layer, found {n_atoms} and {net_arch}")
        self._input_size = inputs = spaces.flatdim(observation_space) + spaces.flatdim(action_space)
        self.critic = SplitCritic(inputs, replace(SETTINGS.agent_mean, hidden=tuple(self._hidden["qf"])), n_atoms)
        if isinstance(self.actor, MlpActor):
            weights, biases, *_ = self.actor.parameters()
            weights.data *= SETTINGS.mlp_gain
            biases.data *= SETTINGS.mlp_gain
        self.actor_optimizer = Soap([_as_matrix(each.data) for each in self.actor.parameters()])

    def improve(self, observations: Tensor, rate: float, share: float = 1.0) -> float:
        """One step of the actor down the critic, whose learning `rate` is `share` of its first. Returns the loss."""
        observations = observations.float()
        with torch.enable_grad():
            outputs = self._actor_outputs(observations)
        loss, gradient = self._objective(observations, outputs.detach())
        if not gradient.isfinite().all():
            raise NonFiniteLossError(f"the actor loss or its gradient is non-finite ({loss}): lower the learning rate")
        with torch.enable_grad():  # of one number, since given an upstream gradient torch spends a second on imports
            gradients = torch.autograd.grad((outputs * gradient).sum(), list(self.actor.parameters()))
        rate *= self._actor_pace(share) * min(self.critic.updates / SETTINGS.actor_warm_up, 1)
        self.actor_optimizer.step([_as_matrix(each) for each in gradients], rate)
        return loss

    def _actor_outputs(self, observations: Tensor) -> Tensor:
        assert isinstance(self.actor, MlpActor)
        return self.actor.unsquashed(observations)

    def _objective(self, observations: Tensor, outputs: Tensor) -> tuple[float, Tensor]:
        """The loss and its gradient for `outputs`. It draws them back from where `tanh` would pass no gradient."""
        actions = outputs.tanh()
        loss, gradient = self._descent(observations, actions)
        limit, price = SATURATION
        excess = outputs - outputs.clamp(-limit, limit)
        return loss, gradient * (1 - actions.square()) + price / len(outputs) * excess

    def _descent(self, observations: Tensor, actions: Tensor) -> tuple[float, Tensor]:
        loss, gradient = self.critic.objective(self.critic_inputs(observations, actions), self.risk)
        return loss, gradient[:, -actions.shape[1] :]

    def _actor_pace(self, share: float) -> float:
        """The actor's learning rate over the critic's. An MLP must stay mobile to undo the early errors it copied."""
        return SETTINGS.mlp_pace / math.sqrt(max(share, _LEAST_SHARE))

    def _save_to_state_dict(self, destination: dict[str, Any], prefix: str, keep_vars: bool) -> None:
        for name in _NOT_MODULES:
            destination.update(stored(getattr(self, name), prefix + name))

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, metadata: Any, strict: bool, missing: list[str], *others: Any
    ) -> None:
        has_report = any(name.startswith(f"{prefix}critic.report.") for name in state_dict)
        rows = np.zeros((1, self._input_size))
        self.critic.report = SplitLearner(rows, np.zeros(1), np.zeros(1), rows, 0, 0) if has_report else None
        own: dict[str, Any] = {}
        self._save_to_state_dict(own, prefix, keep_vars=False)
        missing.extend(name for name in own if name not in state_dict)
        for name in _NOT_MODULES:
            restore(getattr(self, name), prefix + name, state_dict)
        rest = {name: value for name, value in state_dict.items() if name not in own}
        super()._load_from_state_dict(rest, prefix, metadata, strict, missing, *others)


class SplitLinearPolicy(SplitMlpPolicy):
    """The same with the actor `u = K x`, clipped to the action box."""

    _actor_class = LinearActor

    def _actor_outputs(self, observations: Tensor) -> Tensor:
        actions: Tensor = self.actor(observations)
        return actions

    def _objective(self, observations: Tensor, outputs: Tensor) -> tuple[float, Tensor]:
        return self._descent(observations, outputs)

    def _actor_pace(self, share: float) -> float:
        return 1.0


def _as_matrix(parameter: Tensor) -> Tensor:
    """A view, in which a bias is one row."""
    return parameter if parameter.ndim == 2 else parameter.view(1, -1)
