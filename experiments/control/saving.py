"""Score a policy by the share that it gets of the possible saving in CVaR."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import Any

import gymnasium
import numpy as np
from gymnasium import wrappers

from distlqr.agents.core.returns import same_discount
from distlqr.analytic import validation
from distlqr.analytic.law import CVaRPolicy
from distlqr.analytic.validation import Array
from distlqr.envs import LQREnv, TableEnv
from distlqr.experiments.output.terminal import number
from distlqr.experiments.predictors import Controller, Moment, as_controller, as_policy, check_spaces, loaded
from distlqr.experiments.settings import CVAR_LEVEL

from .agent_scores import RUNAWAY, excess_terms, horizon, remainder

_EPISODES = (2**12, 2**16)  # the fewest, which serve where there is no optimum to compare with, and the most
_MOST_STEPS = 2**21  # of them all
_SEED = 1
_TOL = 0.04
_HARMLESS = (wrappers.TimeLimit, wrappers.OrderEnforcing, wrappers.PassiveEnvChecker)


@dataclass(frozen=True)
class Saving:
    """A policy's cost beside the best that can be had.

    Attributes
    ----------
    mean, cvar
        Of the policy's whole cost. The CVaR is at `level`.
    error
        Of `cvar`: on a plant the half-width of the rollouts' 95% interval, and on a table an estimate.
    neutral_cvar, optimal_cvar
        Those of the policy of least mean, and of least CVaR. They are None where the optimum is unknown.
    """

    level: float
    mean: float
    cvar: float
    error: float
    neutral_cvar: float | None = None
    optimal_cvar: float | None = None

    @property
    def share(self) -> float | None:
        """1 for the least CVaR, 0 for that of the policy of least mean. None if the saving is within `error`."""
        if self.neutral_cvar is None or self.optimal_cvar is None:
            return None
        possible = self.neutral_cvar - self.optimal_cvar
        return (self.neutral_cvar - self.cvar) / possible if possible > self.error else None

    def __str__(self) -> str:
        text = f"The cost has the mean {number(self.mean)}, and at level {self.level:g} the CVaR {number(self.cvar)}."
        if self.neutral_cvar is None:
            return text
        possible = f"the possible saving, from {number(self.neutral_cvar)} to {number(self.optimal_cvar)}"
        if self.share is None:
            return f"{text}\nIts error of {self.error:.2g} hides {possible}."
        return f"{text}\nThat is {self.share:.0%} of {possible}."


def cvar_saving(env: Any, policy: Any, level: float = CVAR_LEVEL) -> Saving:
    """How much of the possible saving in CVaR a policy gets, on a task whose least CVaR is known.

    The cost is discounted by the task's own `gamma`, and no time limit ends it.

    Parameters
    ----------
    env
        An id such as `"distlqr/Betting-v0"`, any `TableEnv`, or an `LQREnv` with one state.
    policy
        A policy that carries a budget, a function of a batch of observations, or a Stable-Baselines3 model or its
        file. A CVaR agent plays its policy for `level`. On a table a policy must be deterministic, or else be given as
        the probabilities that `FiniteMDP.cost` takes.
    """
    scorer = saving_scorer(env)
    level = validation.fraction("level", level, zero=True)
    if scorer.optimum(level) is None:
        raise ValueError(
            "the least CVaR is known only for tables, and for endless plants with one state and Box actions; "
            "estimate_return gives a policy's CVaR in any environment"
        )
    return scorer.score(loaded(policy), level)


def saving_scorer(env: Any) -> "Scorer":
    if isinstance(env, str):
        return _registered(env)
    while isinstance(env, _HARMLESS):
        env = env.env
    if not isinstance(env, TableEnv | LQREnv):
        raise ValueError(f"env must be a TableEnv or an LQREnv, with no wrapper that may change it; found {env!r:.80}")
    return _TableScorer(env, env.gamma) if isinstance(env, TableEnv) else _PlantScorer(env)


@cache
def _registered(name: str) -> "Scorer":
    try:
        return saving_scorer(gymnasium.make(name))
    except gymnasium.error.Error as error:
        raise ValueError(f"env must be an environment's id, found {name!r}: {error}") from None


class Scorer(ABC):
    """Solves its task once for each level."""

    def __init__(self, env: Any, gamma: float) -> None:
        self.env = env
        self.gamma = gamma
        self.optimum = cache(self._optimum)
        self.neutral_cvar = cache(self._neutral_cvar)

    def score(self, policy: Any, level: float) -> Saving:
        check_spaces(policy, self.env.observation_space, self.env.action_space)
        if hasattr(policy, "budget_policy"):
            policy = policy.budget_policy(level)
        if hasattr(policy, "budget") and not same_discount(getattr(policy, "gamma", self.gamma), self.gamma):
            raise ValueError(f"the policy's gamma is {policy.gamma} but the task's is {self.gamma}; they must be equal")
        figures = self._figures(policy, level)
        optimum = self.optimum(level)
        return Saving(level, *figures, *(() if optimum is None else (self.neutral_cvar(level), optimum.cvar)))

    @abstractmethod
    def _optimum(self, level: float) -> CVaRPolicy | None:
        """The policy of least CVaR, if it is known."""

    @abstractmethod
    def _neutral_cvar(self, level: float) -> float:
        """That of the policy of least mean."""

    @abstractmethod
    def _figures(self, policy: Any, level: float) -> tuple[float, float, float]:
        """The mean, the CVaR and its error."""


class _TableScorer(Scorer):
    env: TableEnv

    def _optimum(self, level: float) -> CVaRPolicy:
        return self.env.mdp.cvar_optimal_policy(level, self.env.start)

    def _neutral_cvar(self, level: float) -> float:
        return self._figures(self.env.mdp.optimal_policy(), level)[1]

    def _figures(self, policy: Any, level: float) -> tuple[float, float, float]:
        """The error is the change from a law half as fine, and the optimum's own."""
        mdp = self.env.mdp
        if hasattr(policy, "budget"):
            fine, rough = (mdp.budget_cost(policy, self.env.start, tol=tol) for tol in (_TOL, 2 * _TOL))
        else:
            table = policy if isinstance(policy, np.ndarray | list) else self._actions(policy)
            fine, rough = (mdp.cost(table, self.env.start, tol=tol / 4) for tol in (_TOL, 2 * _TOL))
        cvar = float(fine.cvar(level))
        optimum = self.optimum(level)
        assert optimum is not None
        return float(fine.mean()), cvar, abs(cvar - float(rough.cvar(level))) + optimum.error

    def _actions(self, policy: Any) -> Array:
        """As probabilities, for each state and any step."""
        mdp = self.env.mdp
        states = np.arange(mdp.n_states)
        seen = states if mdp.horizon is None else np.array([(s, t) for t in range(mdp.horizon) for s in states])
        act = as_policy(policy)
        actions = np.array([np.ravel(act(seen.copy())) for _ in range(8)])
        if (actions != actions[0]).any():
            raise ValueError("the policy is random, so give its probabilities: an array of shape (states, actions)")
        if len(actions[0]) != len(seen):
            raise ValueError(f"the policy must give {len(seen)} actions for as many states, found {len(actions[0])}")
        chosen = np.eye(mdp.n_actions)[validation.indices("the policy's actions", actions[0], mdp.n_actions)]
        return np.asarray(chosen if mdp.horizon is None else chosen.reshape(mdp.horizon, mdp.n_states, -1))


class _PlantScorer(Scorer):
    """By rollouts. All policies meet the same noise, so two whose figures are known cancel most of the error."""

    env: LQREnv

    def __init__(self, env: LQREnv) -> None:
        super().__init__(env, env.problem.gamma)
        self._optimal_costs = cache(lambda level: self._costs(self.optimum(level)))

    def _optimum(self, level: float) -> CVaRPolicy | None:
        problem = self.env.problem
        solvable = problem.state_dim == 1 and problem.C is None and problem.horizon is None
        if not solvable or not isinstance(self.env.action_space, gymnasium.spaces.Box):
            return None
        return problem.cvar_optimal_policy(level, problem.initial)

    def _neutral_cvar(self, level: float) -> float:
        problem = self.env.problem
        loop = problem.closed_loop(problem.optimal_gain(), offset=problem.optimal_offset())
        return float(loop.cost(problem.initial).cvar(level))

    def _figures(self, policy: Any, level: float) -> tuple[float, float, float]:
        costs = self._costs(policy)
        if np.isinf(costs).any():
            return np.inf, np.inf, 0.0
        terms = excess_terms(costs, level)
        optimum = self.optimum(level)
        neutral = self.optimum(0.0)
        if optimum is not None and neutral is not None:
            usual = self._optimal_costs(0.0)
            misses = [
                excess_terms(self._optimal_costs(level), level) - optimum.cvar,
                excess_terms(usual, level) - self.neutral_cvar(level),
            ]
            terms = _controlled(terms, np.column_stack(misses))
            costs = _controlled(costs, usual[:, None] - neutral.cvar)
        error = 1.96 * terms.std(ddof=1) / np.sqrt(len(terms)) + getattr(optimum, "error", 0)
        return float(costs.mean()), float(terms.mean()), float(error)

    def _costs(self, policy: Any) -> Array:
        dynamics = self.env.dynamics
        problem = dynamics.problem
        act = as_controller(policy, None, self.gamma)
        if getattr(act, "one_at_a_time", False):
            raise ValueError("the policy keeps one episode's state, so it cannot act on batches; use estimate_return")
        steps = problem.horizon or horizon(problem.state_dim, self.gamma)
        episodes = int(np.clip(_MOST_STEPS // steps, *_EPISODES)) if self.optimum(0.0) else _EPISODES[0]
        rng = np.random.default_rng(_SEED)
        state = dynamics.reset(rng, episodes, {})
        slots = np.arange(episodes)
        rewards = np.zeros(episodes)
        costs = np.zeros(episodes)
        means = []
        for time in range(steps):
            seen = dynamics.observe(state)
            actions = act(seen, Moment(time, slots, -rewards)) if isinstance(act, Controller) else act(seen)
            state, rewards, _ = dynamics.step(rng, state, dynamics.actions(actions, (episodes,)))
            costs -= self.gamma**time * rewards
            means.append(-(self.gamma**time) * rewards.mean())
            if not means[-1] < RUNAWAY:
                return costs + np.inf
        return costs if problem.horizon else costs + remainder(means, self.gamma)


def _controlled(terms: Array, controls: Array) -> Array:
    """The `terms` less what their regression on the columns of `controls` explains. Those have the true mean zero."""
    slopes = np.linalg.lstsq(controls - controls.mean(axis=0), terms - terms.mean(), rcond=1e-6)[0]
    return np.asarray(terms - controls @ slopes)
