"""The nonlinear simulators as Gymnasium environments."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from distlqr.analytic import validation
from distlqr.analytic.validation import Array

from .nonlinear import NONLINEAR


class SimulatorEnv(gymnasium.Env[Array, Array]):
    """`distlqr/Climb-v0`, `Wells-v0` or `Wealth-v0`. The reward is minus the cost, and actions are clipped to the box.

    `gamma` and `policy(observations)` are the discount and the policy that exam version 2 evaluates.
    """

    def __init__(self, name: str, render_mode: None = None) -> None:
        self._simulator = NONLINEAR[validation.choice("simulator", name, NONLINEAR)]
        self.gamma = self._simulator.gamma
        self.policy = self._simulator.policy
        self.observation_space = Box(np.array(self._simulator.low), np.array(self._simulator.high), dtype=np.float64)
        self.action_space = Box(-1, 1, (1,))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self._states = self._simulator.start(1, self.np_random.random)
        return self._states[0].copy(), {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        actions = validation.vector("the action", action, 1).clip(-1, 1)[None]
        self._states, costs, terminated = self._simulator.step(self._states, actions, self.np_random.random)
        return self._states[0].copy(), -float(costs[0]), bool(terminated[0]), False, {}
