"""The two checks."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from distlqr.agents.core.episodes import Episodes
from distlqr.analytic import validation
from distlqr.experiments.evaluation import SignWarning
from distlqr.experiments.output.terminal import Reporter, reporting
from distlqr.experiments.predictors import as_normaliser
from distlqr.experiments.settings import CHECK_QUERIES, CVAR_LEVEL

from .agreement import HiddenState, errors_are_own, only_past_the_limit
from .final_actions import with_guessed_actions, with_known_actions
from .judgement import FAILED, UNDECIDED, judge
from .report import CheckReport
from .returns import Branches, Player, Simulation, Unfaithful, policy_player
from .returns.wrappers import refuse_lack, statistics_of
from .statistics import Comparison, compare_branches, compare_logs
from .subject import Subject, read_subject

_EITHER = (
    "Either the environment has a hidden state, or the critic's errors are erratic from state to state. Whole episodes "
    "show no fault. If the observation does hide something, that is all that a critic can do."
)
_PAST_THE_LIMIT = (
    "Rollouts were cut at the time limit. Past it they showed a fault that the steps before it rule out, so "
    "either env changes there, or the critic counts on its ending there. If it should, say limit_ends_return=True."
)
_GIVEN_UP = (
    "The logs lack the action after a cut episode's last step, so that step was given up. This assumes that no "
    "episode was cut because of that step's outcome; give policy= to avoid it."
)
_DEPENDS_ON_CUTS = (
    "The result depends on the action after each cut episode's last step, which the logs lack. These figures use the "
    "action at the most similar logged observation. Give policy= to settle it."
)
_NOTHING_LEFT = (
    "Every episode was cut after one step, and the logs lack the next action, so no return could be finished. Give "
    "policy=, or Transitions with next_actions."
)


def check_critic(
    predict: Any,
    env: Any,
    policy: Any = None,
    gamma: float | None = None,
    rewards: bool | None = None,
    seed: int = 0,
    *,
    level: float = CVAR_LEVEL,
    queries: int = CHECK_QUERIES,
    rollouts: int | None = None,
    jobs: int = 1,
    progress: bool | None = None,
    limit_ends_return: bool = False,
) -> CheckReport:
    """Compare a critic with rollouts that branch from states that its policy visits, in any Gymnasium environment.

    Branches are used only if they agree with the environment's own episodes. Otherwise the report says why, and uses
    whole episodes, as `check_episodes` does.

    Parameters
    ----------
    predict
        `predict(observations, actions)` gets batches as the environment gives them, so a discrete state or action is an
        integer. It returns quantiles or samples, `(values, weights)`, or a torch or SciPy distribution. Or give a
        fitted `TDCritic`, which brings its `gamma`; or one of our agents, or sb3-contrib's QRDQN or TQC, or its file,
        which brings its policy too.
    env
        An id, an environment, or a function that makes one. A `DummyVecEnv` may be inside `VecNormalize`. An
        environment that you pass is reset and stepped, so do not pass one that is being trained on.
    policy
        A function from a batch of observations to a batch of actions, or a Stable-Baselines3 model.
    rewards
        True if the values are returns in the reward sign. By default a function's are costs, and the report on a
        model is in the model's own sign.
    level
        Of the CVaR that a pass vouches for: 0.95 is the mean of the worst 5%.
    queries, rollouts
        The number of visited states, and of rollouts from each. By default there are 32 rollouts, and then 192 if
        those cannot tell and are short. Where nothing is random, two are enough.
    jobs
        Processes that step the environment. They do not change the result.
    progress
        Whether to show a progress bar. By default, in a terminal or a notebook.
    limit_ends_return
        True if the critic counts only the steps before the time limit. By default a truncation cuts an episode, but
        not its return.
    """
    queries = validation.count("queries", queries, 2)
    rollouts = None if rollouts is None else validation.count("rollouts", rollouts, 2)
    seed = validation.count("seed", seed)
    subject = read_subject(predict, policy, gamma, rewards, env, level)
    jobs = validation.count("jobs", jobs, 1)
    if limit_ends_return not in (True, False):
        raise ValueError(f"limit_ends_return must be True or False, found {limit_ends_return!r:.60}")
    said = {
        "The time limit was taken to end the return.": limit_ends_return,
        "Only the first of env's environments was used.": getattr(env, "num_envs", 1) > 1,
    }
    subject = replace(subject, notes=(*subject.notes, *(note for note, holds in said.items() if holds)))
    with reporting(progress) as show, subject_player(subject, env, seed, jobs, limit_ends_return, show) as player:
        return check_simulation(subject, Simulation(player, subject.gamma, queries, rollouts), seed)


def check_episodes(
    predict: Any,
    episodes: Any,
    gamma: float | None = None,
    rewards: bool | None = None,
    seed: int = 0,
    *,
    level: float = CVAR_LEVEL,
    policy: Any = None,
    vec_normalize: Any = None,
) -> CheckReport:
    """Compare a critic with the returns in logged episodes of its policy. They may be cut, uneven or one step long.

    Parameters
    ----------
    predict, rewards, level
        As for `check_critic`.
    episodes
        A Minari dataset, a `Transitions`, or a list of dicts with Minari's keys: `observations` (one more than the
        steps), `actions`, `rewards`, `terminations` and `truncations`. Or a table with a row for each step: a
        DataFrame, a dict of columns, or a CSV or NPZ file.
    policy
        The policy that made the logs, to choose the action after a cut episode's last step. Without it, or a model,
        or `Transitions.next_actions`, that step is given up if the critic depends on the action.
    vec_normalize
        The `VecNormalize` that the critic was trained with, or its file. The logs are of the environment inside it.
    """
    seed = validation.count("seed", seed)
    subject = read_subject(predict, policy, gamma, rewards, as_normaliser(vec_normalize), level)
    logs = subject.read(episodes)
    if policy is not None and logs.final_actions is not None:
        raise ValueError("policy would be ignored, since the logs have next_actions; leave it out")
    rng = np.random.default_rng([seed, 2])
    logs = with_known_actions(logs, subject, rng)
    if logs.final_actions is not None:
        return _log_report(subject, logs, seed, [])

    shortened = logs.stepped_back(rng)
    if not len(shortened.costs):
        return _log_report(subject, logs, seed, [_NOTHING_LEFT])
    if (logs.lengths[~logs.terminated] == logs.lengths.max()).all():  # one time limit made every cut
        return _log_report(subject, shortened, seed, [])
    report = _log_report(subject, shortened, seed, [_GIVEN_UP])
    if not report.findings:
        return report
    # A cut that a step's outcome caused would bias the steps that are kept. So a finding must hold another way too.
    second = _log_report(subject, with_guessed_actions(logs, rng), seed, [], _DEPENDS_ON_CUTS)
    return report if second.findings else second


@contextmanager
def subject_player(
    subject: Subject,
    env: Any,
    seed: int = 0,
    jobs: int = 1,
    limit_ends_return: bool = False,
    show: Reporter | None = None,
) -> Iterator[Player]:
    """A player of the subject's policy, in an environment that suits the subject."""
    if subject.policy is None:
        raise ValueError("policy is needed: give the policy whose returns the critic predicts")
    options: dict[str, Any] = {
        "jobs": jobs,
        "limit_ends_return": limit_ends_return,
        "trained_on": subject.critic.env,
        "progress": show,
    }
    with policy_player(env, subject.policy, subject.actor, seed, **options) as player:
        subject.critic.meet(player.env.observation_space, player.env.action_space)
        refuse_lack(player.env, statistics_of(subject.critic.env), "return_rms")
        yield player


def check_simulation(subject: Subject, simulation: Simulation, seed: int) -> CheckReport:
    """Judge by branches if the environment's own episodes bear them out, and otherwise by whole episodes."""
    doubt = if_deterministic = None
    try:
        branches, comparison, notes = _compare_branches(subject, simulation, np.random.default_rng([seed, 1]))
        errors_are_own(subject.critic, branches, simulation.visits, comparison, judge(comparison, "branches", 1))
    except Unfaithful as reason:
        notes = [f"Whole episodes were used in place of branches, because {reason}."]
        if isinstance(reason, HiddenState) and comparison.estimates["spread_ratio"].low <= 0:
            doubt = None if comparison.deterministic else _EITHER
            if_deterministic = comparison if reason.foretold else None
    else:
        queries, rollouts = branches.costs.shape
        data = {"method": "branches", "queries": queries, "rollouts": rollouts}
        return _report(subject, comparison, data, seed, [*notes, *simulation.notes])

    counts = simulation.episode_counts
    for count in sorted(set(counts)):
        episodes = simulation.episodes(count)
        report = _log_report(subject, episodes, seed, [*notes, *simulation.notes], doubt, if_deterministic)
        if report.verdict == FAILED or (count >= counts[1] and (report.passed or doubt)):
            break
    return report


def _compare_branches(
    subject: Subject, simulation: Simulation, rng: np.random.Generator
) -> tuple[Branches, Comparison, list[str]]:
    compare = partial(compare_branches, subject.critic, rng=rng, level=subject.level)
    branches = simulation.branches
    comparison = compare(branches)
    if judge(comparison, "branches", 1).verdict == UNDECIDED and simulation.more_branches is not None:
        branches = simulation.more_branches
        comparison = compare(branches)
    judgement = judge(comparison, "branches", 1)
    if judgement.findings and branches.within_limit is not None:
        within_limit = compare(branches.within_limit)
        if only_past_the_limit(judgement, comparison, within_limit):
            return branches.within_limit, within_limit, [_PAST_THE_LIMIT]
    return branches, comparison, []


def _log_report(
    subject: Subject,
    logs: Episodes,
    seed: int,
    notes: Sequence[str],
    doubt: str | None = None,
    if_deterministic: Comparison | None = None,
) -> CheckReport:
    if logs.final_actions is None:
        comparison = Comparison.of_nothing(subject.level)
    else:
        comparison = compare_logs(subject.critic, logs, subject.gamma, np.random.default_rng([seed, 1]), subject.level)
        comparison = replace(comparison, if_deterministic=if_deterministic or comparison.if_deterministic)
    data = {"method": "episodes", "episodes": len(np.unique(logs.episodes)), "steps": len(logs.costs)}
    return _report(subject, comparison, data, seed, notes, doubt)


def _report(
    subject: Subject,
    comparison: Comparison,
    data: dict[str, Any],
    seed: int,
    notes: Sequence[str],
    doubt: str | None = None,
) -> CheckReport:
    if comparison.mirrored:
        advice = "leave it out if they are costs" if subject.rewards else "use it if they are returns"
        message = f"the sign looks wrong: the predictions would fit far better negated; see rewards=True, and {advice}"
        warnings.warn(message, SignWarning, stacklevel=4)
        notes = [f"T{message[1:]}.", *notes]
    settings = {**data, "gamma": subject.gamma, "level": subject.level, "rewards": subject.rewards, "seed": seed}
    return CheckReport(comparison, settings, [*notes, *subject.notes], doubt)
