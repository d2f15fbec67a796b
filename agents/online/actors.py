"""The deterministic actors. Their actions are scaled to [-1, 1]."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor, nn

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.scaling import Scale
from distlqr.agents.heads.network import mlp

from .critic_policy import CriticPolicy
from .observations import encode

SATURATION = (3.0, 1e-3)  # the argument of an actor's tanh beyond which it pays, and the price


class MlpActor(nn.Module):
    def __init__(self, observations: int, box: spaces.Box, hidden: Sequence[int], activation: type[nn.Module]) -> None:
        super().__init__()
        sizes = [observations, *hidden]
        self.scale = Scale(observations, compress=True)
        self.layers = nn.Sequential(mlp(sizes, activation), nn.Linear(sizes[-1], box.low.size), nn.Tanh())

    def forward(self, observations: Tensor) -> Tensor:
        return self.unsquashed(observations).tanh()

    def with_penalty(self, observations: Tensor) -> tuple[Tensor, Tensor | float]:
        """The actions, and a loss that draws them back from where `tanh` passes no gradient."""
        limit, price = SATURATION
        sums = self.unsquashed(observations)
        return sums.tanh(), price / 2 * (sums.abs() - limit).clamp(min=0).square().sum(dim=1).mean()

    def unsquashed(self, observations: Tensor) -> Tensor:
        hidden, last, _ = self.layers  # the last is `tanh`, which pickled actors hold too
        sums: Tensor = last(hidden(self.scale(observations)))
        return sums

    def follow(self, observations: Array, patience: float) -> None:
        self.scale.follow(observations, patience=patience, readers=[self.layers])


class LinearActor(nn.Module):
    """`u = K x` in the task's own units, clipped to the box. The weights are `K` in units of order one."""

    half_width: Tensor
    middle: Tensor

    def __init__(self, observations: int, box: spaces.Box, hidden: Sequence[int], activation: type[nn.Module]) -> None:
        super().__init__()
        self.scale = Scale(observations, compress=False)
        self.weight = nn.Parameter(torch.zeros(box.low.size, observations))
        low, high = (torch.tensor(edge.ravel(), dtype=torch.float32) for edge in (box.low, box.high))
        self.register_buffer("half_width", (high - low) / 2)
        self.register_buffer("middle", (high + low) / (high - low))

    @property
    def gain(self) -> Array:
        return (self.half_width[:, None] * self.weight / self.scale.spread).detach().cpu().double().numpy()

    def forward(self, observations: Tensor) -> Tensor:
        return (observations @ (self.weight / self.scale.spread).T - self.middle).clamp(-1, 1)

    def with_penalty(self, observations: Tensor) -> tuple[Tensor, Tensor | float]:
        return self(observations), 0.0

    def follow(self, observations: Array, patience: float) -> None:
        before = self.scale.spread.clone()
        self.scale.follow(np.concatenate([observations, -observations]), patience=patience)
        self.weight.data *= self.scale.spread / before


class ActorPolicy(CriticPolicy):
    """A policy with one of these actors. Its arguments include `activation_fn`."""

    _actor_class: type[MlpActor | LinearActor] = MlpActor
    _networks = ("pi", "qf")

    def __init__(self, observation_space: spaces.Space[Any], action_space: spaces.Box, **arguments: Any) -> None:
        super().__init__(observation_space, action_space, **arguments)
        observations = spaces.flatdim(observation_space)
        self.actor = self._actor_class(observations, action_space, self._hidden["pi"], arguments["activation_fn"])

    def forward(self, observations: Tensor) -> Tensor:
        """Actions scaled to [-1, 1]."""
        actions: Tensor = self.actor(encode(self.observation_space, observations))
        return actions
