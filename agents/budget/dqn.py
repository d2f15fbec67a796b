"""The least CVaR with Discrete actions. Saved models name `CVaRDQNPolicy`: keep it here."""

from typing import Any, ClassVar, Unpack

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv
from torch import Tensor

from distlqr.agents.online import EpsilonGreedy, Options

from .algorithm import BudgetAlgorithm
from .critic import locate
from .policy import ExcessPolicy, objectives


class CVaRDQNPolicy(ExcessPolicy):
    """Compares every action. Its critic gets the action as a one-hot input."""

    action_space: spaces.Discrete[Any]

    def candidates(self, rows: Tensor, rng: torch.Generator | None) -> Tensor:
        return torch.eye(int(self.action_space.n)).expand(len(rows), -1, -1)

    def choose(self, rows: Tensor, budgets: Tensor) -> Tensor:
        # An exact score asks about each state with many budgets, and one pass of the critic serves them all.
        new = torch.cat([torch.tensor([True]), (rows[1:] != rows[:-1]).any(dim=1)])
        curves = objectives(self.excesses(rows[new]))
        own = new.cumsum(dim=0) - 1
        cells, shares = locate(self.critic.nodes, budgets)
        found = torch.lerp(curves[own, :, cells], curves[own, :, cells + 1], shares[:, None])
        return int(self.action_space.start) + found.argmin(dim=1)


class CVaRDQN(EpsilonGreedy, BudgetAlgorithm):
    """Q-learning for the least CVaR of the whole cost, which is minus the return. One training serves every level.

    `budget_policy(level)` gives the policy. `predict` has no budget, so it is risk-neutral.

    It takes the tasks that `DistributionalDQN` takes, and runs on the CPU. Other arguments are Stable-Baselines3's,
    with the defaults `learning_rate=5e-3`, `train_freq=8`, `tau=0.05`, `learning_starts=1000` and
    `buffer_size=100_000`. `policy_kwargs` may have `net_arch`, `activation_fn` and `n_budgets`, which is 128.

    Parameters
    ----------
    policy
        `"MlpPolicy"`, or for Dict observations `"MultiInputPolicy"`.
    exploration, exploration_steps
        As for `DistributionalDQN`. It explores more, since it must see the rare outcomes of every action.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {
        "MlpPolicy": CVaRDQNPolicy,
        "MultiInputPolicy": CVaRDQNPolicy,
    }
    _for_boxes = "CVaRActorCritic"
    _stretches = 8  # a good policy's own data no longer show what a mistake costs

    def __init__(
        self,
        policy: str | type[CVaRDQNPolicy],
        env: GymEnv | str | None,
        *,
        exploration: float = 0.3,
        exploration_steps: int = 20_000,
        _init_setup_model: bool = True,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(policy, env, options)
        self.exploration = exploration
        self.exploration_steps = exploration_steps
        if _init_setup_model:
            self._setup_model()
