"""The plant, its observer and its spaces, on batches of states. Single and vector environments share it."""

from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from distlqr.analytic import Problem, as_problem, validation
from distlqr.analytic.linalg import quadratic
from distlqr.analytic.noise import draw
from distlqr.analytic.validation import Array

from .limits import box_warning, default_limits

OBSERVATIONS = ("output", "estimate", "augmented")


class Dynamics:
    """A stateless LQR plant. A batch of states is an array with one column for each copy.

    If the problem has a horizon, states and observations end with the number of steps taken.
    """

    observation = "state"
    L: Array | None = None
    _options: tuple[str, ...] = ("x0",)

    def __init__(
        self, problem: Problem | str | Path, action_limit: ArrayLike | None, state_limit: ArrayLike | None
    ) -> None:
        self.problem = problem = as_problem(problem)
        self._n = problem.state_dim
        if action_limit is None or state_limit is None:
            try:
                defaults = default_limits(problem, self._observer_key())
            except ValueError as error:
                raise ValueError(f"{error}. To run it anyway, give action_limit and state_limit") from None
            action_limit = defaults[0] if action_limit is None else action_limit
            state_limit = defaults[1] if state_limit is None else state_limit
        self.action_limit = _limit("action_limit", action_limit, problem.action_dim)
        unlimited = isinstance(state_limit, float) and state_limit == np.inf
        self.state_limit = np.full(self._n, np.inf) if unlimited else _limit("state_limit", state_limit, self._n)

    def box_warning(self) -> str | None:
        return box_warning(self.problem, self._observer_key(), self.action_limit)

    def spaces(self) -> tuple[Box, Space[Any]]:
        """New observation and action spaces. Observations are unbounded because states are never clipped."""
        high = self.action_limit.astype(np.float32)
        bounds = [(-np.inf, np.inf)] * self._observation_dim()
        if self.problem.horizon is not None:
            bounds.append((0, self.problem.horizon))
        lowest, highest = np.array(bounds).T
        return Box(lowest, highest, dtype=np.float64), Box(-high, high)

    def reset(self, rng: np.random.Generator, copies: int, options: dict[str, Any]) -> Array:
        for key in options:
            validation.choice("reset option", key, self._options)
        state = self._start(rng, copies, options)
        return state if self.problem.horizon is None else np.vstack([state, np.zeros(copies)])

    def step(self, rng: np.random.Generator, state: Array, actions: Array) -> tuple[Array, Array, Array]:
        """The next states, the rewards, and which copies passed the state limit. `actions` has one row each."""
        with np.errstate(over="ignore", invalid="ignore"):
            cost = self.problem.stage_cost(state[: self._n].T, actions)
            if self.problem.horizon is None:
                next_state = self._advance(rng, state, actions.T)
            else:
                next_state = np.vstack([self._advance(rng, state[:-1], actions.T), state[-1] + 1])
                if self.problem.Q_final is not None:
                    final_cost = quadratic(next_state[: self._n].T, self.problem.Q_final)
                    cost = cost + np.where(self.at_horizon(next_state), self.problem.gamma * final_cost, 0)
            if not (np.isfinite(cost).all() and np.isfinite(next_state).all()):
                validation.finite("the action", actions)
                raise ValueError("the state or its cost overflows float64: the action or the state is far too large")
        past_limit = (np.abs(next_state[: self._n]) > self.state_limit[:, None]).any(axis=0)
        return next_state, -cost, np.asarray(past_limit)

    def at_horizon(self, state: Array) -> Array:
        """Which copies have taken their last step."""
        if self.problem.horizon is None:
            return np.zeros(state.shape[1], bool)
        return np.asarray(state[-1] >= self.problem.horizon)

    def observe(self, state: Array) -> Array:
        """One row for each copy."""
        if self.problem.horizon is None:
            return self._shown(state).T.copy()
        return np.column_stack([*self._shown(state[:-1]), state[-1]])

    def _shown(self, state: Array) -> Array:
        return state

    def actions(self, actions: ArrayLike, batch: tuple[int, ...]) -> Array:
        """Check the shape of an action, or of a `batch` of them. `step` checks that they are finite."""
        shape = (*batch, self.problem.action_dim)
        try:
            array = np.atleast_1d(np.asarray(actions, dtype=np.float64))
        except (TypeError, ValueError):
            array = validation.finite("the action", actions)
        if array.shape != shape:
            raise ValueError(f"the action must have shape {shape}, found {array.shape}")
        return array

    def _observer_key(self) -> bytes | None:
        """`L` in a form that the cache of default limits can hash."""
        return None if self.L is None else self.L.tobytes()

    def _observation_dim(self) -> int:
        return self._n

    def _start(self, rng: np.random.Generator, copies: int, options: dict[str, Any]) -> Array:
        if options.get("x0") is None:
            return draw(self.problem.initial, rng, copies).T.copy()
        return _columns("x0", options["x0"], self._n, copies)

    def _advance(self, rng: np.random.Generator, state: Array, u: Array) -> Array:
        noise = draw(self.problem.noise, rng, state.shape[1]).T
        return np.asarray(self.problem.A @ state + self.problem.B @ u + noise)


class ObservedDynamics(Dynamics):
    """An LQG plant with its observer. A state stacks `x`, `x_hat` and the output `y`."""

    _options = ("x0", "x_hat0")

    def __init__(
        self,
        problem: Problem | str | Path,
        action_limit: ArrayLike | None,
        state_limit: ArrayLike | None,
        observation: str,
        L: ArrayLike | None,
        settled: bool,
    ) -> None:
        problem = as_problem(problem)
        self.observation = validation.choice("observation", observation, OBSERVATIONS)
        self._C, self._measurement_noise = problem.output()
        self.L = self._L = problem.observer_gain(L)
        problem.check_observer(self._L)
        self._error = problem.estimation_error(self.L) if settled else None
        super().__init__(problem, action_limit, state_limit)

    def _shown(self, state: Array) -> Array:
        x, x_hat, y = np.split(state, [self._n, 2 * self._n])
        if self.observation == "augmented":
            return np.vstack([x, x - x_hat])
        return y if self.observation == "output" else x_hat

    def _observation_dim(self) -> int:
        return {"output": len(self._C), "estimate": self._n, "augmented": 2 * self._n}[self.observation]

    def _start(self, rng: np.random.Generator, copies: int, options: dict[str, Any]) -> Array:
        n = self._n
        x0 = options.get("x0")
        x_hat = None if options.get("x_hat0") is None else _columns("x_hat0", options["x_hat0"], n, copies)
        if x0 is None and self._error is not None:
            x_hat = super()._start(rng, copies, {}) if x_hat is None else x_hat
            x = x_hat + draw(self._error, rng, copies).T
        elif x_hat is not None:
            x = super()._start(rng, copies, options)
        else:
            x0 = draw(self.problem.initial, rng, copies) if x0 is None else np.atleast_1d(validation.finite("x0", x0))
            z = _columns("x0", self.problem.loop_state(x0), 2 * n, copies, f" for [x, x - x_hat] or {n} for x")
            x = z[:n]
            x_hat = x - z[n:]
        return self._measured(rng, x, x_hat)

    def _advance(self, rng: np.random.Generator, state: Array, u: Array) -> Array:
        x, x_hat, y = np.split(state, [self._n, 2 * self._n])
        x_hat = self.problem.A @ x_hat + self.problem.B @ u + self._L @ (y - self._C @ x_hat)
        return self._measured(rng, super()._advance(rng, x, u), x_hat)

    def _measured(self, rng: np.random.Generator, x: Array, x_hat: Array) -> Array:
        return np.vstack([x, x_hat, self._C @ x + draw(self._measurement_noise, rng, x.shape[1]).T])


def _limit(name: str, value: ArrayLike, size: int) -> Array:
    limit = validation.vector(name, value, size)
    if (limit <= 0).any():
        raise ValueError(f"{name} must be positive, found {limit.min()}")
    return limit


def _columns(name: str, value: ArrayLike, size: int, copies: int, meaning: str = "") -> Array:
    """One state, or one for each copy, as a column for each copy."""
    rows = validation.points(name, value, size, meaning)
    if rows.ndim == 2 and len(rows) != copies:
        raise ValueError(f"{name} must be one state or one for each of the {copies} copies, found {len(rows)}")
    return np.broadcast_to(rows, (copies, size)).T.copy()
