"""`estimate_return`: get the episodes' returns, from an environment or from logs."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from distlqr.agents.core.logs import read_returns
from distlqr.analytic import validation
from distlqr.analytic.validation import Array
from distlqr.experiments.check.returns import Step, policy_player
from distlqr.experiments.output.terminal import reporting
from distlqr.experiments.predictors import as_controller, loaded, policy_notes
from distlqr.experiments.settings import CVAR_LEVEL, RISK_EPISODES

from .comparison import RiskComparison
from .report import Question, RiskReport
from .sources import is_environment

_LAST_DISCOUNT = 1e-9  # an episode is followed no further
_LONGEST_EPISODE = 100_000  # if nothing limits it


def estimate_return(
    env: Any,
    policy: Any = None,
    gamma: float = 1.0,
    episodes: int | None = None,
    seed: int = 0,
    *,
    level: float = CVAR_LEVEL,
    limit: float | None = None,
    precision: float | None = None,
    bounds: tuple[float, float] | None = None,
    jobs: int = 1,
    progress: bool | None = None,
) -> Any:
    """The mean, quantiles, CVaR and chances of a policy's return, each with a 95% interval, as a `RiskReport`.

    The return is the sum of an episode's rewards, from the environment's reset to its termination or its time limit.

    Parameters
    ----------
    env
        An environment, as for `check_critic`. Or, with no policy, logs as for `check_episodes`, or a list of returns.
    policy
        A function of a batch of observations, or of those and the time step. A Stable-Baselines3 model or its file,
        which acts deterministically and may be recurrent, or any object with that library's `predict`. A function
        object with `reset()`, which is called before each episode; it gets batches of one. Or a policy that carries a
        budget. A dict or a list of policies gives a `RiskComparison`.
    gamma
        The discount. By default there is none.
    episodes
        How many each policy plays, by default 1,000.
    level, limit, precision
        For the printed table: the CVaR's level, a return whose chance of being undercut to give, and the half-width of
        an interval for which to say how many episodes it needs.
    bounds
        The least and the greatest return that can occur. With them the intervals are guaranteed, and wider.
    jobs, progress
        As for `check_critic`.
    """
    question = _question(gamma, level, limit, precision, bounds)
    if policy is None:
        if is_environment(env):
            raise ValueError(f"policy is needed to play episodes in {env!r:.60}; logs need none")
        if episodes is not None or jobs != 1:
            raise ValueError("episodes and jobs are for an environment and a policy; leave them out for logs")
        return _report(*read_returns(env, question.gamma), question)

    count = validation.count("episodes", RISK_EPISODES if episodes is None else episodes, 1)
    seed = validation.count("seed", seed)
    with reporting(progress) as show:
        play = partial(_played, env, question, count, jobs=validation.count("jobs", jobs, 1), progress=show)
        if not isinstance(policy, Mapping | list | tuple):
            return play(policy, seed)
        policies = dict(policy.items() if isinstance(policy, Mapping) else enumerate(policy))
        validation.count("the number of policies", len(policies), 1)
        reports = {name: play(each, seed + index) for index, (name, each) in enumerate(policies.items())}
    return RiskComparison(reports, question)


def _played(env: Any, question: Question, count: int, policy: Any, seed: int, **options: Any) -> RiskReport:
    gamma = question.gamma
    policy = loaded(policy)
    needed = math.inf if gamma == 1 else math.ceil(math.log(_LAST_DISCOUNT) / math.log(gamma or _LAST_DISCOUNT))

    def returns_of(steps: Iterator[Step]) -> Array:
        returns = np.zeros(count)
        for step in steps:
            returns[step.episodes] -= gamma**step.time * step.costs
            if step.time + 1 < needed and (step.last & ~step.terminated & ~step.truncated).any():
                raise ValueError(
                    f"an episode had not ended after {step.time + 1:,} steps, so it has no return; wrap env in a "
                    "TimeLimit, or give a gamma under 1"
                )
        return returns

    with policy_player(env, as_controller(policy, env, gamma), policy, seed, **options) as player:
        player.follow_for(needed, _LONGEST_EPISODE)
        returns = player.play(count, returns_of)
        notes = [*policy_notes(policy), *player.notes]
        if player.env.has_wrapper_attr("return_rms"):
            notes.insert(0, "env normalises its rewards, so the figures are not in the task's own units.")
    return _report(returns, notes, question)


def _report(returns: Array, notes: list[str], question: Question) -> RiskReport:
    low, high = question.bounds
    rounding = 1e-6 * np.abs(returns).max()
    if returns.min() < low - rounding or returns.max() > high + rounding:
        raise ValueError(
            f"bounds are {low:g} and {high:g}, but the returns run from {returns.min():g} to {returns.max():g}"
        )
    return RiskReport(returns.clip(low, high), question, notes)


def _question(gamma: float, level: float, limit: float | None, precision: float | None, bounds: Any) -> Question:
    gamma = validation.fraction("gamma", gamma, zero=True, one=True)
    if precision is not None and (validation.finite("precision", precision).ndim or precision <= 0):
        raise ValueError(f"precision must be a positive number, found {precision}")
    if limit is not None and validation.finite("limit", limit).ndim:
        raise ValueError(f"limit must be one number, found {limit}")
    ends = np.array([-np.inf, np.inf]) if bounds is None else validation.finite("bounds", bounds)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise ValueError(f"bounds must be the least and the greatest return, found {bounds}")
    return Question(gamma, validation.fraction("level", level), limit, precision, (float(ends[0]), float(ends[1])))
