"""The part of a Stable-Baselines3 policy that holds a distributional critic."""

from collections.abc import Sequence
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import PyTorchObs
from torch import Tensor

from distlqr.agents.core.risk import CVaR

from .observations import encode

Architecture = Sequence[int] | dict[str, Sequence[int]]


class CriticPolicy(BasePolicy):
    """Its critic takes an observation beside an action. `forward` gives the policy's actions.

    `arguments` are those with which a subclass was made.
    """

    critic: Any  # `predict(inputs)` gives rising costs and their weights
    risk = CVaR()  # of the cost, which the policy's actions are to minimise
    _networks: tuple[str, ...] = ("qf",)  # the keys that `net_arch` needs if it is a dict

    def __init__(self, observation_space: spaces.Space[Any], action_space: spaces.Space[Any], **arguments: Any) -> None:
        super().__init__(observation_space, action_space, squash_output=isinstance(action_space, spaces.Box))
        self._arguments = arguments
        net_arch = arguments["net_arch"]
        self._hidden = net_arch if isinstance(net_arch, dict) else {"pi": net_arch, "qf": net_arch}
        if missing := [key for key in self._networks if key not in self._hidden]:
            raise ValueError(f"net_arch lacks {missing[0]!r}; found {net_arch}")

    def critic_inputs(self, observations: PyTorchObs, actions: Tensor | None = None) -> Tensor:
        """Observations beside actions as the replay buffer holds them, by default the policy's own."""
        actions = self(observations) if actions is None else actions
        return torch.cat([encode(self.observation_space, observations), encode(self.action_space, actions)], dim=1)

    def set_training_mode(self, mode: bool) -> None:
        if mode != self.training:  # it is asked for at every step, and walking the modules is slow
            super().set_training_mode(mode)

    def _predict(self, observation: PyTorchObs, deterministic: bool = False) -> Tensor:
        actions: Tensor = self(observation)
        return actions

    def _get_constructor_parameters(self) -> dict[str, Any]:
        both = {"observation_space": self.observation_space, "action_space": self.action_space}
        return {**both, "lr_schedule": self._dummy_schedule, **self._arguments}
