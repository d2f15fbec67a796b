"""The Gymnasium environments for one copy of a plant."""

import warnings
from pathlib import Path
from typing import Any

import gymnasium
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from distlqr import EPISODE_STEPS
from distlqr.aliases import ReadsOldPickles
from distlqr.analytic import Problem
from distlqr.analytic.validation import Array

from .dynamics import Dynamics, ObservedDynamics
from .rollouts import Step


class HasDynamics(ReadsOldPickles):
    """The attributes that single and vector environments both take from their `Dynamics`."""

    def _set_dynamics(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.problem = dynamics.problem
        self.action_limit = dynamics.action_limit
        self.state_limit = dynamics.state_limit
        self.observation_mode = dynamics.observation
        self.L = dynamics.L

    @property
    def box_warning(self) -> str | None:
        """A warning if the action box is far too wide to learn in. Our agents and the callback pass it on."""
        return self.dynamics.box_warning()


class LQREnv(HasDynamics, gymnasium.Env[Array, Array]):
    """`x' = A x + B u + v`, with minus the stage cost as the reward. Nothing is clipped.

    `reset(options={"x0": x})` sets the first state. Both limits truncate, so that a learner bootstraps and diverging
    earns nothing. By default they are 1.25 times the optimal policy's largest action and 25 times its largest state, in
    256 seeded episodes. An action that is not finite, or whose cost overflows, raises an error and leaves the state
    alone.

    Only a problem's `horizon` terminates an episode. The observation then ends with the number of steps taken, and the
    last reward includes the final cost, discounted once. `gymnasium.make` adds a time limit of 200 steps, so pass it
    `max_episode_steps=-1` for a longer horizon.

    Parameters
    ----------
    problem
        A `Problem`, a preset's name or a problem file.
    action_limit
        Half the width of the action box. By default the box just holds the optimal policy.
    state_limit
        A state with a coordinate past it truncates the episode. `inf` turns that off.

    Attributes
    ----------
    last_step
        The plant's latest step, before any wrapper changed it.
    """

    last_step: Step | None = None

    def __init__(
        self,
        problem: Problem | str | Path = "data-center",
        action_limit: ArrayLike | None = None,
        state_limit: ArrayLike | None = None,
        render_mode: None = None,
    ) -> None:
        self._use(Dynamics(problem, action_limit, state_limit), render_mode)

    def _use(self, dynamics: Dynamics, render_mode: str | None) -> None:
        if render_mode is not None:  # a TypeError is what Stable-Baselines3 expects, to try again without it
            raise TypeError(f"there is nothing to render, so render_mode must be None; found {render_mode!r}")
        self._set_dynamics(dynamics)
        self.observation_space, self.action_space = dynamics.spaces()
        self._state: Array | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        horizon = self.problem.horizon or 0
        if self._state is not None and self._state[-1, 0] == EPISODE_STEPS < horizon:
            warnings.warn(
                f"the last episode stopped after {EPISODE_STEPS} of its {horizon} steps, at gymnasium.make's default "
                "time limit; pass max_episode_steps=-1",
                stacklevel=2,
            )
        self._state = self.dynamics.reset(self.np_random, 1, options or {})
        return self.dynamics.observe(self._state)[0], {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if self._state is None or self.dynamics.at_horizon(self._state)[0]:
            raise ResetNeeded("call reset before step, and again at the horizon")
        u = self.dynamics.actions(action, ())
        observation = self.dynamics.observe(self._state)[0]
        self._state, reward, truncated = self.dynamics.step(self.np_random, self._state, u[None])
        next_observation = self.dynamics.observe(self._state)[0]
        self.last_step = Step(observation, u.copy(), float(reward[0]), next_observation.copy())
        terminated = bool(self.dynamics.at_horizon(self._state)[0])
        return next_observation, float(reward[0]), terminated, bool(truncated[0]) and not terminated, {}


class LQGEnv(LQREnv):
    """The same plant seen through `y = C x + s`, with an observer running beside it.

    The reset options are `x0`, either `x` or `[x, x - x_hat]`, and `x_hat0`.

    Parameters
    ----------
    observation
        `"output"` for `y`, `"estimate"` for `x_hat`, or `"augmented"` for `[x, x - x_hat]`.
    L
        The observer gain, by default `problem.observer_gain()`.
    settled
        By default `x` starts from `problem.initial` and `x_hat` from zero. With `settled`, `x_hat` starts from
        `problem.initial` and the estimation error from its steady state.
    """

    def __init__(
        self,
        problem: Problem | str | Path = "data-center-lqg",
        action_limit: ArrayLike | None = None,
        state_limit: ArrayLike | None = None,
        observation: str = "output",
        L: ArrayLike | None = None,
        settled: bool = False,
        render_mode: None = None,
    ) -> None:
        self._use(ObservedDynamics(problem, action_limit, state_limit, observation, L, settled), render_mode)
