"""Play a policy that carries a budget in a plain Gymnasium loop."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector.utils import concatenate, create_empty_array

from distlqr.analytic import validation
from distlqr.analytic.law import BudgetPolicy


class BudgetWrapper(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Keeps `policy`'s budget from the rewards, so that a loop needs only `env.step(env.action())`.

    `policy` comes from a `cvar_optimal_policy` or an agent's `budget_policy`. Any other needs a first `budget`, a
    `gamma` and `act(observations, budgets)`.

    Attributes
    ----------
    budget
        What is left, in the units of the present step.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], policy: BudgetPolicy) -> None:
        super().__init__(env)
        if not all(hasattr(policy, name) for name in ("budget", "gamma", "act")):
            raise ValueError(
                f"policy must have a budget, a gamma and act, as model.budget_policy(level) has; found {policy!r:.60}"
            )
        self.policy = policy
        self.budget = float(policy.budget)
        self._gamma = validation.fraction("policy.gamma", policy.gamma, one=True)  # type: ignore[attr-defined]
        self._observation: Any = None

    def action(self) -> Any:
        """The policy's action, for the latest observation and the budget."""
        if self._observation is None:
            raise ResetNeeded("call reset before action")
        space = self.observation_space
        empty: Any = create_empty_array(space, 1)
        batch = concatenate(space, [self._observation], empty)
        return self.policy.act(batch, np.array([self.budget]))[0]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._observation, info = self.env.reset(seed=seed, options=options)
        self.budget = float(self.policy.budget)
        return self._observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        self._observation, reward, terminated, truncated, info = self.env.step(action)
        self.budget = (self.budget + float(reward)) / self._gamma
        return self._observation, reward, terminated, truncated, info
