"""The plant with a few discrete actions, whose optimal action values are still exactly known."""

from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, Space
from numpy.typing import ArrayLike

from distlqr.analytic import ClosedLoop, Problem, as_problem, validation
from distlqr.analytic.validation import Array

from .dynamics import Dynamics
from .single import LQREnv
from .vector import LQRVectorEnv

GAP = 0.3
_NORMAL_IQR = 1.349


class DiscreteDynamics(Dynamics):
    """Action `a` plays the optimal `u` plus `offsets[a]`, which adds `excess[a]` to the expected cost in any state."""

    def __init__(self, problem: Problem | str | Path, gap: float, state_limit: ArrayLike | None) -> None:
        problem = as_problem(problem)
        problem.check_endless("the task with discrete actions")
        if problem.C is not None:
            raise ValueError("discrete actions need a fully observed problem, and this one has an output matrix C")
        if validation.finite("gap", gap).ndim or gap <= 0:
            raise ValueError(f"gap must be a positive number of standard deviations, found {gap}")
        self.loop = problem.closed_loop(problem.optimal_gain(), offset=problem.optimal_offset())
        curvature = np.diag(problem.R + problem.gamma * problem.B.T @ self.loop.P @ problem.B)
        if (curvature <= 0).any():
            raise ValueError(f"action {curvature.argmin()} has no effect on the cost, so no offset along it is worse")
        excess = gap * _cost_spread(self.loop)
        m = problem.action_dim
        directions = np.vstack([-np.eye(m), np.zeros(m), np.eye(m)])
        self.offsets = directions * np.sqrt(excess / curvature) + 0.0  # adding zero turns -0.0 into 0.0
        self.optimal_action = m
        self.excess = np.where(self.offsets.any(axis=1), excess, 0.0)
        super().__init__(problem, None, state_limit)

    def spaces(self) -> tuple[Box, Space[Any]]:
        return super().spaces()[0], Discrete(len(self.offsets))

    def controls(self, states: Array, actions: Array) -> Array:
        """The `u` that each action plays in each state, one row each."""
        return np.asarray(states @ self.loop.K.T + self.loop.offset + self.offsets[actions])

    def step(self, rng: np.random.Generator, state: Array, actions: Array) -> tuple[Array, Array, Array]:
        return super().step(rng, state, self.controls(state.T, actions))

    def actions(self, actions: ArrayLike, batch: tuple[int, ...]) -> Array:
        array = np.asarray(actions)
        if array.shape != batch:
            raise ValueError(f"the action must have shape {batch}, found {array.shape}")
        if array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= len(self.offsets):
            raise ValueError(f"an action must be a whole number from 0 to {len(self.offsets) - 1}, found {array}")
        return array


def _cost_spread(loop: ClosedLoop) -> float:
    """The deviation of the cost from the origin, or without noise from the first state's law.

    Where that is infinite, it is the deviation of a normal law with the same interquartile range.
    """
    for start in (np.zeros(loop.dim), loop.problem.initial):
        mean, variance = loop.moments(start)
        if np.isinf(variance):
            law = loop.cost(start)
            return float(law.ppf(0.75) - law.ppf(0.25)) / _NORMAL_IQR
        if variance > (1e-9 * mean) ** 2:
            return float(np.sqrt(variance))
    raise ValueError("gap is in standard deviations of the optimal cost, and that cost does not vary at all")


class _Offsets:
    dynamics: Any

    @property
    def offsets(self) -> Array:
        """`(2 m + 1, m)`: minus each action axis, then zero, then plus each axis."""
        return np.array(self.dynamics.offsets)

    @property
    def optimal_action(self) -> int:
        """The middle action, whose offset is zero."""
        return int(self.dynamics.optimal_action)


class DiscreteLQREnv(_Offsets, LQREnv):
    """`LQREnv` in which action `a` plays `u = K x + optimal_offset() + offsets[a]`, with the optimal gain `K`.

    The zero offset is optimal in every state, so the task tests the learning of values and not of a policy. With `m`
    action axes there are `2 m + 1` offsets: minus each axis, zero, and plus each axis. An offset `d` adds `d'(R + gamma
    B'PB) d` to the expected cost, and its action value is `loop.cost(x, K x + k + d)`. Without noise, `gap` is in
    deviations of the cost from `initial`; where the deviation is infinite, the interquartile range over 1.349 stands
    in.

    Parameters
    ----------
    gap
        What each other action adds to the expected cost, in standard deviations of the optimal cost from the origin.
    """

    def __init__(
        self,
        problem: Problem | str | Path = "data-center",
        gap: float = GAP,
        state_limit: ArrayLike | None = None,
        render_mode: None = None,
    ) -> None:
        self._use(DiscreteDynamics(problem, gap, state_limit), render_mode)


class DiscreteLQRVectorEnv(_Offsets, LQRVectorEnv):
    """`num_envs` copies of `DiscreteLQREnv`."""

    _single = DiscreteLQREnv
