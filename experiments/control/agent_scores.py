"""Score an agent's policy and critic: a linear actor by its closed form, any other by its own rollouts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distlqr.analytic import CostDistribution, InfiniteCostError, empirical_cost, score
from distlqr.analytic.validation import Array
from distlqr.envs.rollouts import Policy, linear, rollout
from distlqr.experiments.evaluation import Evaluation, assess
from distlqr.experiments.predictors.agent_view import AgentView
from distlqr.experiments.tasks import LinearTask

_SEED = 1
_NEGLECTED = 1e-4  # the discount at which rollouts stop
_EDGE = 0.99  # of the box: from here on an action counts as squashed or clipped
_NOTABLE = 0.005  # the share of clipped steps above which a linear actor's real cost is measured too
RUNAWAY = 1e30
_ROUGH_TOL = 0.03

Truth = tuple[Array, CostDistribution]  # test states and their laws


@dataclass(frozen=True)
class RolloutBudget:
    """For a nonlinear actor: episodes for its cost, and the states and rollouts for its critic's truth.

    `tol` is the CDF error of a linear actor's laws, where they are computed from draws.
    """

    episodes: int = 4096
    states: int = 32
    rollouts: int = 1024
    tol: float = 0.01


@dataclass(frozen=True)
class Rollouts:
    costs: Array
    saturation: float
    remainder: float  # the mean cost past the horizon, if the last step's went on for ever; inf if it is growing


def horizon(states: int, gamma: float) -> int:
    """The steps of a rollout, on a plant with so many `states`."""
    return states + int(np.log(_NEGLECTED) / np.log(gamma))


def run_policy(task: LinearTask, policy: Policy, copies: int, starts: Array | None, limit: Array | float) -> Rollouts:
    """Discounted costs from `starts`, or from the first state's law. Every call meets the same noise."""
    gamma = task.gamma
    steps = horizon(task.dim, gamma)
    options = {} if starts is None else {"x_hat0" if task.observation == "estimate" else "x0": starts}
    saturated = []
    means = []
    costs = np.zeros(copies)
    for t, step in enumerate(rollout(task.environment(copies), policy, steps, options, _SEED)):
        costs += gamma**t * step.cost
        means.append(gamma**t * step.cost.mean())
        saturated.append((np.abs(step.action) >= _EDGE * limit).any(axis=1).mean())
        if not means[-1] < RUNAWAY:
            break
    return Rollouts(costs, sum(saturated) / steps, remainder(means, gamma))


def remainder(means: list[float], gamma: float) -> float:
    """What is left after the discounted stage costs `means`. A runaway state makes them decay slower than `gamma`."""
    lag = max(1, len(means) // 4)
    rate = gamma
    if len(means) > lag and means[-1 - lag]:
        rate = max(gamma, (means[-1] / means[-1 - lag]) ** (1 / lag))
    return means[-1] * rate / (1 - rate) if rate < 1 and means[-1] < RUNAWAY else np.inf


def checked_optimum(task: LinearTask) -> float:
    """The least expected cost from the first state's law. `task` must have the optimal gain."""
    problem = task.problem
    optimum = float(problem.closed_loop(task.loop.K, offset=problem.optimal_offset()).moments(task.start)[0])
    if not 0 < optimum < np.inf:
        raise ValueError(f"excess cost is relative to the optimal expected cost, and that is {optimum}")
    return optimum


class AgentScorer:
    """Scores agents on `task`, which has the optimal gain. `limit` is half the width of their action box."""

    def __init__(self, task: LinearTask, limit: Array, budget: RolloutBudget) -> None:
        self._task = task
        self._limit = limit
        self._budget = budget
        self._offset = task.problem.optimal_offset()
        self._optimum = checked_optimum(task)

    def score(self, view: AgentView, level: float, last: bool = True) -> tuple[dict[str, Any], Evaluation | None]:
        """The figures, and for a distributional critic of finite cost its evaluation. `level` is the CVaR's.

        Before the `last` scoring, laws that need draws are computed for fewer states and more roughly, and the
        CVaR then comes from the rollouts.
        """
        own = run_policy(self._task, view.act, self._budget.episodes, None, self._limit)
        K = None if self._task.observation == "augmented" else view.gain
        figures, truth = self._by_rollouts(view, own, level) if K is None else self._by_closed_form(K, own, level, last)
        figures = {"saturation": own.saturation, **figures}
        if truth is None:
            return figures, None
        states, law = truth
        atoms = view(states)
        figures |= mean_figures(atoms.mean, law)
        if not view.distributional:
            return figures, None
        evaluation = assess(atoms, states, law, check_sign=False)
        return figures | evaluation.summary(), evaluation

    def excess_cost(self, policy: Policy) -> float:
        """Of any policy, by rollouts."""
        own = run_policy(self._task, policy, self._budget.episodes, None, self._limit)
        return np.inf if np.isinf(own.remainder) else self._sampled_excess(own)[0]

    def _by_closed_form(self, K: Array, own: Rollouts, level: float, last: bool) -> tuple[dict[str, Any], Truth | None]:
        task = self._task
        budget = self._budget
        figures = {"truth": "closed form", "gain": K, "gain_error": float(np.linalg.norm(K - task.gain, 2))}
        exact = task.loop.noise.is_gaussian
        tol = budget.tol if last else max(budget.tol, _ROUGH_TOL)
        try:
            followed = LinearTask(
                task.problem, K, task.observation, task.states[: None if exact or last else budget.states]
            )
        except InfiniteCostError:
            return {**figures, "excess_cost": np.inf}, None
        figures["excess_cost"] = followed.loop.moments(task.start)[0] / self._optimum - 1
        if exact and task.start.is_gaussian:
            figures["cvar"] = followed.loop.cost(task.start).cvar(level)
        elif last:
            figures["cvar"] = followed.loop.cost(task.start, tol=tol).cvar(level)
        else:
            figures |= _sampled_cvar(own.costs, level)
        if own.saturation > _NOTABLE:
            figures["clipped_excess_cost"] = self._sampled_excess(own)[0]
        return figures, (followed.states, followed.law_within(None if exact else tol))

    def _by_rollouts(self, view: AgentView, own: Rollouts, level: float) -> tuple[dict[str, Any], Truth | None]:
        figures: dict[str, Any] = {"truth": "rollouts"}
        if np.isinf(own.remainder):
            return {**figures, "excess_cost": np.inf}, None
        figures["excess_cost"], figures["excess_cost_error"] = self._sampled_excess(own)
        figures |= _sampled_cvar(own.costs, level)
        states = self._task.states[: self._budget.states]
        rollouts = self._budget.rollouts
        starts = np.repeat(states, rollouts, axis=0)
        costs = run_policy(self._task, view.act, len(starts), starts, self._limit).costs.reshape(len(states), -1)
        law = empirical_cost(costs)
        # Two halves differ by about twice as much as the whole differs from the truth.
        figures["truth_w1_rel_error"] = score(costs[:, ::2], None, empirical_cost(costs[:, 1::2])).w1_rel.mean() / 2
        figures["truth_mean_error"] = float(np.mean(law.std()) / np.sqrt(rollouts))
        return figures, (states, law)

    @cached_property
    def _best(self) -> Rollouts:
        return run_policy(self._task, linear(self._task.gain, self._offset), self._budget.episodes, None, np.inf)

    def _sampled_excess(self, own: Rollouts) -> tuple[float, float]:
        """The excess cost and its standard error. The optimal policy on the same noise cancels most of that error."""
        extra = own.costs - self._best.costs
        rest = own.remainder - self._best.remainder
        error = extra.std(ddof=1) / np.sqrt(len(extra)) + abs(rest)
        return (extra.mean() + rest) / self._optimum, error / self._optimum


def excess_terms(costs: Array, level: float) -> Array:
    """Terms whose mean is the CVaR (Rockafellar and Uryasev), so that their spread gives its error."""
    threshold = np.quantile(costs, level)
    return np.asarray(threshold + np.maximum(costs - threshold, 0) / (1 - level))


def _sampled_cvar(costs: Array, level: float) -> dict[str, float]:
    terms = excess_terms(costs, level)
    return {"cvar": terms.mean(), "cvar_standard_error": terms.std(ddof=1) / np.sqrt(len(terms))}


def mean_figures(means: Array, law: CostDistribution) -> dict[str, float]:
    """What can be said of any critic, distributional or not."""
    error = means - law.mean()
    return {"value_error": float(np.abs(error).mean() / np.abs(law.mean()).mean()), "mean_error": float(error.mean())}
