"""`fit_critic`: evaluate a frozen policy, and check the result."""

import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from distlqr.agents import CriticSettings, TDCritic, Transitions
from distlqr.agents.core import batches
from distlqr.agents.core.batches import Batch
from distlqr.agents.core.coding import Coding
from distlqr.agents.core.episodes import Episodes
from distlqr.agents.core.logs import read_episodes
from distlqr.agents.offline import PointCritic
from distlqr.analytic import validation
from distlqr.experiments.check.checks import check_critic, check_episodes
from distlqr.experiments.check.final_actions import actions_like
from distlqr.experiments.check.report import CheckReport
from distlqr.experiments.check.returns import Simulation, Unfaithful, as_episodes, horizon, policy_player
from distlqr.experiments.output.terminal import Reporter, reporting
from distlqr.experiments.predictors import Policy, as_policy, is_model, loaded
from distlqr.experiments.settings import CVAR_LEVEL
from distlqr.experiments.threads import one_thread

from .fitted import FittedCritic
from .sources import is_environment

STEPS = 400_000
_STEPS_PER_UPDATE = 32
_FIRST_EPISODES = 16  # they show how long episodes are
_TRIAL_QUERIES = 16
_EXPLORING_SHARE = 0.15  # of the steps lie in episodes in which some actions are random:
_RANDOM_SHARE = 0.2  # this many
_HELD_OUT = 0.25  # of logged episodes
_LAST_DISCOUNT = 0.05  # of a target
_LONGEST_TARGET = 500
_UNCHECKED = (
    "Nothing has checked this critic, since the logs are not those of this policy: only {:.0%} of their actions are "
    "its own. Where they lack its actions, the critic is a guess. If a random policy made them itself, leave it out."
)


def fit_critic(
    env: Any,
    policy: Any = None,
    gamma: float | None = None,
    seed: int = 0,
    *,
    steps: int | None = None,
    explore: bool | None = None,
    level: float = CVAR_LEVEL,
    limit_ends_return: bool = False,
    head: Any = "split",
    settings: CriticSettings | None = None,
    jobs: int = 1,
    progress: bool | None = None,
) -> FittedCritic:
    """Fit the law of a frozen policy's cost from every state and action, and check it on returns that it has not seen.

    Parameters
    ----------
    env
        An environment, as for `check_critic`; or logs, as for `check_episodes`. A quarter of those is held out.
    policy
        As for `check_critic`. With logs it is by default the one that made them. Another's cannot be checked.
    gamma
        The discount. A model brings its own.
    steps, explore
        How many steps to play, by default 400,000; and whether a few take a random action, as they do by default.
        Without those the critic knows only the policy's own actions.
    head, settings
        As for `TDCritic`. By default targets run until the discount is 0.05, or the policy's actions stop. Where
        nothing is random, the default head gives way to a network that predicts a single cost.
    level, limit_ends_return, jobs, progress
        As for `check_critic`.
    """
    policy = loaded(policy)
    gamma = policy.gamma if gamma is None and is_model(policy) else gamma
    if gamma is None or validation.finite("gamma", gamma).ndim:
        raise ValueError(f"gamma is needed: give the discount of the return, found {gamma}")
    level = validation.fraction("level", level)
    seed = validation.count("seed", seed)
    if not is_environment(env):
        if (steps, explore, limit_ends_return, jobs) != (None, None, False, 1):
            raise ValueError(
                "steps, explore, limit_ends_return and jobs are for an environment; leave them out for logs"
            )
        critic = _td_critic(head, gamma, seed, settings or CriticSettings())
        with reporting(progress) as show:
            return _from_logs(read_episodes(env), None if policy is None else as_policy(policy), critic, level, show)
    if policy is None:
        raise ValueError(f"policy is needed to play episodes in {env!r:.60}; logs need none")

    steps = validation.count("steps", STEPS if steps is None else steps, 1)
    usual = CriticSettings(updates=max(steps // _STEPS_PER_UPDATE, CriticSettings.updates))
    critic = _td_critic(head, gamma, seed, settings or usual)
    options: dict[str, Any] = {"jobs": jobs, "limit_ends_return": limit_ends_return}
    with reporting(progress) as show:
        data = _played(env, policy, steps, explore is not False, 2 * seed + 2**20, progress=show, **options)

    def checked(learner: TDCritic | PointCritic) -> tuple[FittedCritic, CheckReport]:
        with reporting(progress) as show:
            fitted = _fit(learner, critic.settings.updates, data, show)
        own: dict[str, Any] = {"rewards": True, "seed": seed + 2**21, "level": level, "progress": progress}
        fitted.report = check_critic(fitted, env, policy, **own, **options)
        return fitted, fitted.report

    if head != "split" or not _branches_are_alike(env, policy, gamma, seed, **options):
        return checked(critic)[0]
    point, report = checked(PointCritic(gamma, seed, critic.settings.updates, critic.settings.n_steps or 1))
    if report.passed:
        return point
    law, second = checked(critic)  # noise that is rare, or drawn at the reset, leaves the branches alike too
    return law if second.passed or report.findings else point


def _td_critic(head: Any, gamma: float, seed: int, settings: CriticSettings) -> TDCritic:
    length = min(horizon(gamma, _LAST_DISCOUNT), _LONGEST_TARGET) if 0 < gamma <= 1 else 1
    return TDCritic(head, gamma, seed, replace(settings, n_steps=settings.n_steps or length))


def _branches_are_alike(env: Any, policy: Any, gamma: float, seed: int, **options: Any) -> bool:
    with policy_player(env, as_policy(policy, env), policy, seed + 2**22, **options) as player:
        try:
            return Simulation(player, gamma, _TRIAL_QUERIES, rollouts=2).branches.identical
        except Unfaithful:
            return False


def _played(
    env: Any, policy: Any, steps: int, explore: bool, seed: int, **options: Any
) -> list[tuple[Episodes, Batch]]:
    """Episodes, each set with the policy's action after each step."""
    act = as_policy(policy, env)
    with policy_player(env, act, policy, seed, **options) as player:
        own = [player.play(_FIRST_EPISODES, as_episodes)]
        episodes = steps * _FIRST_EPISODES / len(own[0].costs)
        if (more := round(episodes * (1 - explore * _EXPLORING_SHARE)) - _FIRST_EPISODES) > 0:
            own.append(player.play(more, as_episodes))
        exploring = _exploring(act, player.env.action_space, seed)
    data = [(each, each.following("actions")) for each in own]
    if explore:
        with policy_player(env, exploring, policy, seed + 1, **options) as player:
            explored = player.play(math.ceil(episodes * _EXPLORING_SHARE), as_episodes)
            data.append((explored, _next_actions(explored, act)[0]))
    return data


def _exploring(act: Policy, space: Any, seed: int) -> Policy:
    space = copy.deepcopy(space)
    space.seed(seed)
    rng = np.random.default_rng(seed)

    def mixed(observations: Batch) -> Batch:
        count = batches.size(observations)
        actions = actions_like(batches.stack([space.sample()]), act, observations)
        for row in np.flatnonzero(rng.random(count) < _RANDOM_SHARE):
            batches.put(actions, row, space.sample())
        return actions

    return mixed


def _next_actions(logs: Episodes, act: Policy) -> tuple[Batch, float]:
    """The policy's action after each step, and how often it is the logged one. Rounding is no difference."""
    logged = batches.apply(lambda actions: np.roll(actions, -1, axis=0), logs.actions)
    alive = ~(logs.last & logs.terminated[logs.runs])
    chosen = batches.apply(np.copy, logged)
    if alive.any():
        batches.put(chosen, alive, actions_like(logged, act, batches.take(logs.following("observations"), alive)))

    def close(first: Any, second: Any) -> Any:
        return np.isclose(first, second, rtol=0, atol=1e-4 * np.std(first)).reshape(len(first), -1).all(axis=1)

    same = np.all(batches.arrays(batches.apply(close, logged, chosen)), axis=0)
    batches.put(chosen, same, batches.take(logged, same))
    return chosen, float(same[~logs.last].mean()) if not logs.last.all() else 1.0


def _from_logs(
    logs: Episodes, act: Policy | None, critic: TDCritic, level: float, show: Reporter | None
) -> FittedCritic:
    rng = np.random.default_rng(critic.seed)
    if act is not None:
        next_actions, agreement = _next_actions(logs, act)
        logs = replace(logs, final_actions=batches.take(next_actions, logs.last))
    else:
        agreement = 1 - np.mean(logs.last[:-1] & (np.diff(logs.episodes) == 0)) if len(logs.costs) > 1 else 1
        logs = logs if logs.final_actions is not None else logs.stepped_back(rng)
        if not len(logs.costs):
            raise ValueError("every episode was cut after one step, and the logs lack the next action; give policy")
        next_actions = logs.following("actions")
    if agreement < 0.999:
        fitted = _fit(critic, critic.settings.updates, [(logs, next_actions)], show)
        fitted.notes += (_UNCHECKED.format(math.floor(100 * agreement) / 100),)
        warnings.warn(fitted.notes[-1], stacklevel=3)
        return fitted

    names = np.unique(logs.episodes)
    validation.count("the number of episodes", len(names), 2)
    held_out = np.isin(logs.episodes, rng.choice(names, math.ceil(_HELD_OUT * len(names)), replace=False))
    kept = logs.only(~held_out), batches.take(next_actions, ~held_out)
    fitted = _fit(critic, critic.settings.updates, [kept], show, logs)
    fitted.report = check_episodes(fitted, logs.only(held_out), rewards=True, seed=critic.seed, level=level)
    return fitted


def _fit(
    critic: TDCritic | PointCritic,
    updates: int,
    data: list[tuple[Episodes, Batch]],
    show: Reporter | None,
    *others: Episodes,
) -> FittedCritic:
    """The discrete states and actions of `others` get their columns too."""
    seen = [*(episodes for episodes, _ in data), *others]
    states = Coding(batches.join([part for each in seen for part in (each.observations, each.final_observations)]))
    actions = Coding(batches.join([*(each.actions for each in seen), *(following for _, following in data)]))
    parts = [
        episodes.transitions(states).arrays()
        | {"actions": actions(episodes.actions), "next_actions": actions(following)}
        for episodes, following in data
    ]
    transitions = Transitions(**batches.join(parts))
    callback: Callable[[int, float], None] | None = show and (lambda done, _: show("fitting", done, updates))
    with one_thread():
        critic.fit(transitions, callback)
    return FittedCritic(critic, (states, actions), notes=() if critic.warning is None else (f"{critic.warning}.",))
