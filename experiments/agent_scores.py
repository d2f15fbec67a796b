"""Score an agent's policy and critic: a linear actor by its closed form, any other by its own rollouts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distlqr.analytic import CostDistribution, InfiniteCostError, empirical_cost, score
from distlqr.analytic.validation import Array
from distlqr.envs.model_free import Policy, linear, rollout

from .agent_view import AgentView
from .evaluation import Evaluation, assess
from .task import Task

_SEED = 1
_NEGLECTED = 1e-4  # the discount at which rollouts stop
_EDGE = 0.99  # of the box: from here on an action counts as squashed or clipped
_NOTABLE = 0.005  # the share of clipped steps above which a linear actor's real cost is measured too


@dataclass(frozen=True)
class RolloutBudget:
    """For a nonlinear actor: episodes for its cost, and the states and rollouts for its critic's truth."""

    episodes: int = 4096
    states: int = 32
    rollouts: int = 1024


@dataclass(frozen=True)
class Rollouts:
    costs: Array
    saturation: float
    remainder: float  # the mean cost past the horizon, if the last step's went on for ever; inf if it is growing


def run_policy(task: Task, policy: Policy, copies: int, starts: Array | None, limit: Array | float) -> Rollouts:
    """Discounted costs from `starts`, or from the first state's law. Every call meets the same noise."""
    gamma = task.problem.gamma
    steps = task.dim + int(np.log(_NEGLECTED) / np.log(gamma))
    options = {} if starts is None else {"x_hat0" if task.observation == "estimate" else "x0": starts}
    costs, saturated, means = np.zeros(copies), 0.0, []
    for t, (_, actions, cost, _) in enumerate(rollout(task.environment(copies), policy, steps, options, _SEED)):
        costs += gamma**t * cost
        means.append(gamma**t * cost.mean())
        saturated += (np.abs(actions) >= _EDGE * limit).any(axis=1).mean() / steps
        if not means[-1] < 1e30:
            break
    # The discounted stage cost's own recent decay says how much is left; a runaway state makes it slower than gamma.
    lag = max(1, len(means) // 4)
    rate = max(gamma, (means[-1] / means[-1 - lag]) ** (1 / lag)) if len(means) > lag and means[-1 - lag] else gamma
    return Rollouts(costs, saturated, means[-1] * rate / (1 - rate) if rate < 1 and means[-1] < 1e30 else np.inf)


def score_agent(
    view: AgentView, task: Task, limit: Array, level: float, budget: RolloutBudget
) -> tuple[dict[str, Any], Evaluation | None]:
    """The figures, and for a distributional critic of finite cost its evaluation. `task` has the optimal gain."""
    optimum = float(task.loop.moments(task.start)[0])
    own = run_policy(task, view.act, budget.episodes, None, limit)
    figures: dict[str, Any] = {"saturation": own.saturation}
    K = None if task.observation == "augmented" else view.gain
    if K is not None:
        figures |= {"truth": "closed form", "gain": K, "gain_error": float(np.linalg.norm(K - task.gain, 2))}
        try:
            followed = Task(task.problem, K, task.observation, task.states)
        except InfiniteCostError:
            return {**figures, "excess_cost": np.inf}, None
        total = followed.loop.cost(task.start)
        figures |= {"excess_cost": total.mean() / optimum - 1, "cvar": total.cvar(level)}
        if own.saturation > _NOTABLE:
            figures["clipped_excess_cost"] = _sampled_excess(own, task, optimum)[0]
        states, law = task.states, followed.law
    else:
        figures["truth"] = "rollouts"
        if np.isinf(own.remainder):
            return {**figures, "excess_cost": np.inf}, None
        figures["excess_cost"], figures["excess_cost_error"] = _sampled_excess(own, task, optimum)
        figures |= _sampled_cvar(own.costs, level)
        states = task.states[: budget.states]
        starts = np.repeat(states, budget.rollouts, axis=0)
        costs = run_policy(task, view.act, len(starts), starts, limit).costs.reshape(len(states), -1)
        law = empirical_cost(costs)
        # Two halves differ by about twice as much as the whole differs from the truth.
        figures["truth_w1_rel_error"] = score(costs[:, ::2], None, empirical_cost(costs[:, 1::2])).w1_rel.mean() / 2
        figures["truth_mean_error"] = float(np.mean(law.std()) / np.sqrt(budget.rollouts))
    return _with_critic(figures, view, states, law)


def _sampled_excess(own: Rollouts, task: Task, optimum: float) -> tuple[float, float]:
    """The excess cost and its standard error. The optimal gain on the same noise cancels most of that error."""
    best = run_policy(task, linear(task.gain), len(own.costs), None, np.inf)
    extra, rest = own.costs - best.costs, own.remainder - best.remainder
    return (extra.mean() + rest) / optimum, (extra.std(ddof=1) / np.sqrt(len(extra)) + abs(rest)) / optimum


def _sampled_cvar(costs: Array, level: float) -> dict[str, float]:
    threshold = np.quantile(costs, level)
    terms = threshold + np.maximum(costs - threshold, 0) / (1 - level)
    return {"cvar": terms.mean(), "cvar_standard_error": terms.std(ddof=1) / np.sqrt(len(terms))}


def _with_critic(
    figures: dict[str, Any], view: AgentView, states: Array, law: CostDistribution
) -> tuple[dict[str, Any], Evaluation | None]:
    values, weights = view.costs(states)
    error = np.average(values, axis=1, weights=weights) - law.mean()
    figures["value_error"] = float(np.abs(error).mean() / np.mean(law.mean()))
    if not view.distributional:
        return {**figures, "mean_error": float(error.mean())}, None
    evaluation = assess((values, weights), states, law, check_sign=False)
    return {**figures, **evaluation.summary()}, evaluation
