"""A Stable-Baselines3 policy that acts on an observation and a budget."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor, nn

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.transitions import Transitions
from distlqr.agents.online import Architecture, CriticPolicy, encode
from distlqr.agents.split.soap import SoapOptimizer

from .critic import ExcessCritic, middles

LARGEST = 1e30  # within float32. A budget of minus this is spent for good
_STARTS = 256
_MEAN_WEIGHT = 1e-3  # of the mean cost beside the excess, so that an ample budget is not wasted


class ExcessPolicy(CriticPolicy):
    """Takes the action of least excess over its budget. With no budget all cost is excess, so it is risk-neutral.

    Parameters
    ----------
    net_arch
        The hidden sizes of its networks, or `{"pi": [...], "qf": [...]}`.
    n_budgets
        At how many budgets the critic is learned.
    """

    critic: ExcessCritic
    starts: Tensor  # the first observations of the latest episodes, the newest first
    start_count: Tensor
    _budgets: Array | float = -LARGEST

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        net_arch: Architecture = (64, 64),
        activation_fn: type[nn.Module] = nn.SiLU,
        n_budgets: int = 128,
    ) -> None:
        arguments = {"net_arch": net_arch, "activation_fn": activation_fn, "n_budgets": n_budgets}
        super().__init__(observation_space, action_space, **arguments)
        observed = spaces.flatdim(observation_space)
        inputs = observed + spaces.flatdim(action_space)
        self.critic = ExcessCritic(inputs, self._hidden["qf"], activation_fn, n_budgets)
        self.critic_optimizer = SoapOptimizer(self.critic.online.parameters(), lr_schedule(1))
        self.register_buffer("starts", torch.zeros(_STARTS, observed))
        self.register_buffer("start_count", torch.tensor(0))

    @property
    def optimizers(self) -> list[torch.optim.Optimizer]:
        return [self.critic_optimizer]

    def forward(self, observations: PyTorchObs) -> Tensor:
        rows = encode(self.observation_space, observations)
        return self.choose(rows, torch.tensor(self._budgets).float().expand(len(rows)))

    @contextmanager
    def holding(self, budgets: Array) -> Iterator[None]:
        """Act with these budgets, for which `predict` has no argument."""
        self._budgets = budgets
        try:
            yield
        finally:
            del self._budgets

    @abstractmethod
    def choose(self, rows: Tensor, budgets: Tensor) -> Tensor:
        """The actions, as the replay buffer holds them, for encoded observations (B, size) and budgets (B,)."""

    @abstractmethod
    def candidates(self, rows: Tensor, rng: torch.Generator | None) -> Tensor:
        """Encoded actions (B, M, size), of which for each budget one is nearly the best. With `rng` they may be few."""

    def excesses(self, rows: Tensor, rng: torch.Generator | None = None, target: bool = False) -> Tensor:
        """`W` (B, M, nodes) for each of the `candidates`."""
        actions = self.candidates(rows, rng)
        inputs = torch.cat([rows[:, None].expand(-1, actions.shape[1], -1), actions], dim=2)
        excesses: Tensor = self.critic(inputs, target)
        return excesses

    def first_budgets(self, levels: Sequence[float], starts: Tensor | None = None) -> Array:
        """For each level, the `b` that minimises `b + E W(start, b) / (1 - level)`."""
        nodes = self.critic.nodes
        excess = self._start_excess(starts)
        best = [float(nodes[(nodes + excess / (1 - level)).argmin()]) for level in levels]
        return np.where(levels, best, -LARGEST)

    def note_starts(self, rows: Tensor) -> None:
        self.starts.copy_(torch.cat([rows, self.starts])[:_STARTS])
        self.start_count += len(rows)

    def follow(self, recent: Transitions, gamma: float, patience: float) -> None:
        """Adapt the units and the nodes to experience. Its returns include the cost of exploring, and `W` does not."""
        nodes = self.critic.nodes
        expected = np.zeros(0)
        if self.critic.is_trained:
            cdf = (1 + self._start_excess().diff() / nodes.diff()).sort().values
            expected = np.interp(np.linspace(0.02, 0.98, 100), cdf.numpy(), middles(nodes).numpy())
        inputs = np.hstack([recent.observations, encode(self.action_space, recent.actions).numpy()])
        self.critic.follow(inputs, recent.rough_returns(gamma), expected, patience)

    @torch.no_grad()
    def _start_excess(self, starts: Tensor | None = None) -> Tensor:
        starts = self.starts[: max(int(self.start_count), 1)] if starts is None else starts
        return self.excesses(starts).amin(dim=1).mean(dim=0)


def objectives(excesses: Tensor) -> Tensor:
    """What an action minimises at each node: its excess, and a little of its mean."""
    return excesses + _MEAN_WEIGHT * excesses[..., :1]
