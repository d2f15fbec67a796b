"""The task of evaluating a linear policy on a linear plant."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from distlqr.agents import Transitions
from distlqr.analytic import ClosedLoop, CostDistribution, Gaussian, Noise, Problem, as_problem, validation
from distlqr.analytic.files import problem_table
from distlqr.analytic.noise import Joint, draw
from distlqr.analytic.validation import Array
from distlqr.envs import LQGVectorEnv, LQRVectorEnv
from distlqr.envs.rollouts import Policy, episodes, linear
from distlqr.experiments.settings import PLAIN, Budget, Conditions

from .base import Task, checked_transitions, logged
from .warp import unwarp, warp

_STATES_SEED = 240110240
MAX_STATES = 100_000


def policy_loop(problem: Problem, K: ArrayLike | None, conditions: Conditions) -> ClosedLoop:
    """The closed loop of the policy that is evaluated. `K` is by default the optimal gain."""
    noise = Gaussian(conditions.policy_noise**2) if conditions.policy_noise else None
    return problem.closed_loop(problem.optimal_gain() if K is None else K, offset=conditions.offset, action_noise=noise)


class LinearTask(Task):
    """Policy evaluation of the gain `K`, by default the optimal one.

    For LQG, `observation` is `"augmented"` (the default) or `"estimate"`, and the observer has settled.
    `states` is the number of test states to draw, or the states themselves. With `actions`, or with behaviour noise
    in `conditions`, each query is a state and a first action.
    """

    def __init__(
        self,
        problem: Problem,
        K: ArrayLike | None = None,
        observation: str | None = None,
        states: int | ArrayLike = Budget.states,
        conditions: Conditions = PLAIN,
        actions: ArrayLike | None = None,
    ) -> None:
        problem.check_endless("scoring a critic")
        self.problem = problem
        self.gamma = problem.gamma
        self.conditions = conditions
        self.loop = policy_loop(problem, K, conditions)
        known = ("state",) if problem.C is None else ("augmented", "estimate")
        self.observation = validation.choice("observation for this problem", observation or known[0], known)
        self.dim = self.loop.dim if self.observation == "augmented" else problem.state_dim
        if np.ndim(states) == 0:
            count = validation.count("states", states, 1, MAX_STATES)
            start = self.start if self.observation == "augmented" else problem.initial
            states = draw(start, np.random.default_rng(_STATES_SEED), count)
        self.states = np.atleast_2d(validation.points("states", states, self.dim))
        self.actions = self._drawn_actions() if actions is None else self._checked_actions(actions)

    @classmethod
    def from_config(
        cls, config: Mapping[str, Any], states: ArrayLike | None = None, actions: ArrayLike | None = None
    ) -> Self:
        """The task that `config()` described, optionally with other queries."""
        conditions = Conditions(**{each.name: config[each.name] for each in fields(Conditions) if each.name in config})
        states = config["states"] if states is None else states
        return cls(
            as_problem(config["problem"]), config.get("gain"), config.get("observation"), states, conditions, actions
        )

    @cached_property
    def start(self) -> Noise:
        """The law of the loop's first state."""
        if self.loop.L is None:
            return self.problem.initial
        both = Joint(self.problem.initial, self.problem.estimation_error(self.loop.L))
        return both.transform(np.kron([[1, 1], [0, 1]], np.eye(self.problem.state_dim)))

    @cached_property
    def law(self) -> CostDistribution:
        return self.law_within(None)

    def law_within(self, tol: float | None) -> CostDistribution:
        """The true laws, to this error in the CDF."""
        cost = self.loop.cost_given_estimate if self.observation == "estimate" else self.loop.cost
        return cost(self.states, self.actions, tol=tol)

    def moments(self) -> tuple[Array, Array]:
        if self.observation == "estimate":
            return super().moments()
        return self.loop.moments(self.states, self.actions)

    def transitions(self, count: int, seed: int) -> Transitions:
        steps = min(self.episode_steps, checked_transitions(count))
        conditions = self.conditions
        noise = conditions.policy_noise if conditions.behaviour_noise is None else conditions.behaviour_noise
        behaviour = self.policy(noise, np.random.default_rng([seed, 1]))
        data = logged(episodes(self.environment(-(-count // steps)), behaviour, steps, {}, seed), count)
        policy = self.policy(conditions.policy_noise, np.random.default_rng([seed, 2]))
        return replace(
            data,
            observations=self.observed(data.observations),
            next_observations=self.observed(data.next_observations),
            next_actions=None if conditions.behaviour_noise is None else policy(data.next_observations),
        )

    def observed(self, states: Array) -> Array:
        return warp(states, self._sizes) if self.conditions.warp else states

    def unobserved(self, observations: Array) -> Array:
        return unwarp(observations, self._sizes) if self.conditions.warp else observations

    def policy(self, noise: float = 0.0, rng: np.random.Generator | None = None) -> Policy:
        """`K x` and the offset, plus Gaussian noise of that deviation from `rng`."""
        plain = linear(self.gain, self.loop.offset)
        if not noise or rng is None:
            return plain
        return lambda states: plain(states) + noise * rng.standard_normal((len(states), self.problem.action_dim))

    @property
    def gain(self) -> Array:
        """The policy as a gain on the observation."""
        K = self.loop.K
        return np.hstack([K, -K]) if self.observation == "augmented" else K

    @property
    def episode_steps(self) -> int:
        """The length of an episode of training data: long enough to hold 98% of the discount."""
        steps = round(4 / (1 - self.problem.gamma))
        return min(steps, self.conditions.longest_episode or steps)

    def environment(self, copies: int) -> LQRVectorEnv:
        """Copies of the plant with no time limit and no state limit."""
        free: dict[str, Any] = {"max_episode_steps": None, "state_limit": np.inf, "action_limit": 1.0}
        if self.loop.L is None:
            return LQRVectorEnv(copies, problem=self.problem, **free)
        return LQGVectorEnv(copies, problem=self.problem, observation=self.observation, settled=True, **free)

    def config(self) -> dict[str, Any]:
        return {
            "problem": problem_table(self.problem),
            "gain": self.loop.K.tolist(),
            "observation": self.observation,
            "states": len(self.states),
            **self.conditions.table(),
        }

    @cached_property
    def _sizes(self) -> Array:
        variances = np.diag(self.start.moments().cov)[: self.dim]
        return np.sqrt(np.where(variances > 0, variances, 1))

    def _drawn_actions(self) -> Array | None:
        conditions = self.conditions
        if conditions.behaviour_noise is None:
            return None
        noise = conditions.behaviour_noise if conditions.query_noise is None else conditions.query_noise
        return self.policy(noise, np.random.default_rng([_STATES_SEED, 1]))(self.states)

    def _checked_actions(self, actions: ArrayLike) -> Array:
        checked = np.atleast_2d(validation.points("actions", actions, self.problem.action_dim))
        if len(checked) != len(self.states):
            raise ValueError(
                f"actions must have one row for each of the {len(self.states)} states, found {len(checked)}"
            )
        return checked
