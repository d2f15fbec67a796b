"""Any finite MDP as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Discrete

from distlqr.analytic import FiniteMDP, validation


class TableEnv(gymnasium.Env[Any, Any]):
    """Plays the table `P` from the state `start`. `P`, `gamma` and `horizon` are as for `FiniteMDP`.

    The observation is the state. With a horizon it is `[state, steps taken]`, and the episode terminates there.

    Attributes
    ----------
    mdp
        The same task as a `FiniteMDP`.
    """

    def __init__(self, P: Any, gamma: float, start: int = 0, horizon: int | None = None) -> None:
        self.mdp = FiniteMDP(P, gamma, horizon=horizon)
        self.P = P
        self.gamma = self.mdp.gamma
        self.start = validation.count("start", start, most=self.mdp.n_states - 1)
        self.action_space = Discrete(self.mdp.n_actions)
        self.observation_space = Discrete(self.mdp.n_states)
        if horizon is not None:
            self.observation_space = Box(np.zeros(2, int), np.array([self.mdp.n_states - 1, horizon]), dtype=np.int64)
        self._state: int | None = None
        self._steps = 0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._state = self.start
        self._steps = 0
        return self._observation(self.start), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._state is None:
            raise ResetNeeded("call reset before step, and again once the episode has terminated")
        if not self.action_space.contains(action):
            raise ValueError(f"the action must be in {self.action_space}, found {action!r}")
        outcomes = self.P[self._state][int(action)]
        levels = np.cumsum([outcome[0] for outcome in outcomes])
        _, state, reward, ends = outcomes[levels.searchsorted(levels[-1] * self.np_random.random(), "right")]
        self._steps += 1
        terminated = bool(ends) or self._steps == self.mdp.horizon
        self._state = None if terminated else int(state)
        return self._observation(int(state)), float(reward), terminated, False, {}

    def _observation(self, state: int) -> Any:
        return state if self.mdp.horizon is None else np.array([state, self._steps])
