"""The two checks."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from distlqr.analytic import validation
from distlqr.analytic.validation import Array
from distlqr.experiments.evaluation import SignWarning
from distlqr.experiments.evaluation.predictions import to_numpy
from distlqr.experiments.output.terminal import progress_bars
from distlqr.experiments.settings import CHECK_QUERIES

from .judgement import UNDECIDED, judge
from .report import CheckReport
from .returns import Branches, CannotBranch, Logs, Simulation, batches, open_copies, read_logs
from .returns.batches import Batch
from .returns.simulation import Progress
from .statistics import Comparison, Critic, compare_branches, compare_logs
from .subject import Policy, Subject, check_spaces, read_subject, unwrap_vector

_TRIED_ACTIONS = 1024
_HIDDEN_STATE = (
    "rollouts from one state were narrower than predicted, but the predictions fit once the states are pooled, and "
    "nothing in the observation predicts their errors. That is the mark of a hidden state, or of noise that is drawn "
    "at reset, which all branches would share"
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
    queries: int = CHECK_QUERIES,
    rollouts: int | None = None,
    jobs: int = 1,
    progress: bool | None = None,
) -> CheckReport:
    """Compare a critic with rollouts that branch from states that its policy visits, in any Gymnasium environment.

    If the environment cannot be branched, the report says why and uses whole episodes, as `check_episodes` does.

    Parameters
    ----------
    predict
        `predict(observations, actions)` gets batches as the environment gives them, so a discrete state or action is an
        integer. It returns quantiles or samples, `(values, weights)`, or a torch or SciPy distribution. Or give a
        model: one of our agents, or sb3-contrib's QRDQN or TQC, which brings its own policy and `gamma`.
    env
        An id, an environment, or a function that makes one. A `DummyVecEnv` may be inside `VecNormalize`. An
        environment that you pass is reset and stepped, so do not pass one that is being trained on.
    policy
        A function from a batch of observations to a batch of actions, or a Stable-Baselines3 model.
    rewards
        True if the values are returns in the reward sign. By default a function's are costs, and the report on a
        model is in the model's own sign.
    queries, rollouts
        The number of visited states, and of rollouts from each. By default there are 32 rollouts, and then 192 if
        those cannot tell and are short. Where nothing is random, two are enough.
    jobs
        Processes that step the environment. They do not change the result.
    progress
        Whether to show a progress bar. By default, in a terminal or a notebook.
    """
    queries = validation.count("queries", queries, 2)
    rollouts = None if rollouts is None else validation.count("rollouts", rollouts, 2)
    seed = validation.count("seed", seed)
    env, normaliser = unwrap_vector(env)
    subject = read_subject(predict, policy, gamma, rewards, normaliser)
    if subject.policy is None:
        raise ValueError("policy is needed: give the policy whose returns the critic predicts")
    with open_copies(env, validation.count("jobs", jobs, 1)) as copies, _progress(progress) as show:
        check_spaces([predict, policy], copies.observation_space, copies.action_space)
        simulation = Simulation(copies, subject.policy, subject.gamma, queries, rollouts, seed, show)
        return check_simulation(subject, simulation, seed)


def check_episodes(
    predict: Any,
    episodes: Any,
    gamma: float | None = None,
    rewards: bool | None = None,
    seed: int = 0,
    *,
    policy: Any = None,
) -> CheckReport:
    """Compare a critic with the returns in logged episodes of its policy. They may be cut, uneven or one step long.

    Parameters
    ----------
    predict, rewards
        As for `check_critic`.
    episodes
        A Minari dataset, a `Transitions`, or a list of dicts with Minari's keys: `observations` (one more than the
        steps), `actions`, `rewards`, `terminations` and `truncations`.
    policy
        The policy that made the logs, to choose the action after a cut episode's last step. Without it, or a model,
        or `Transitions.next_actions`, that step is given up if the critic depends on the action.
    """
    seed = validation.count("seed", seed)
    subject = read_subject(predict, policy, gamma, rewards)
    logs = read_logs(episodes)
    if policy is not None and logs.final_actions is not None:
        raise ValueError("policy would be ignored, since the Transitions have next_actions; leave it out")
    logs, notes = _with_final_actions(subject, logs, np.random.default_rng([seed, 2]))
    return _log_report(subject, logs, seed, notes)


def check_simulation(subject: Subject, simulation: Simulation, seed: int) -> CheckReport:
    """Judge by branches, or by whole episodes if branches cannot be had or would be unfair to the critic."""
    rng = np.random.default_rng([seed, 1])
    try:
        branches = simulation.branches
        comparison = compare_branches(subject.critic, branches, rng)
        if judge(comparison, "branches", 1).verdict == UNDECIDED and simulation.more_branches is not None:
            branches = simulation.more_branches
            comparison = compare_branches(subject.critic, branches, rng)
    except CannotBranch as reason:
        return _log_report(subject, simulation.episodes, seed, [_fell_back(str(reason))])
    if _may_be_hidden_state(subject.critic, branches, comparison, seed):
        by_episodes = _log_report(subject, simulation.few_episodes, seed, [])
        if not by_episodes.findings:
            by_episodes = _log_report(subject, simulation.episodes, seed, [_fell_back(_HIDDEN_STATE)])
        if not by_episodes.findings:
            return by_episodes
    queries, rollouts = branches.costs.shape
    return _report(subject, comparison, {"method": "branches", "queries": queries, "rollouts": rollouts}, seed, [])


def _may_be_hidden_state(critic: Critic, branches: Branches, comparison: Comparison, seed: int) -> bool:
    """A hidden state moves part of a right critic's spread from within the queries to between them."""
    if not judge(comparison, "branches", 1).findings or comparison.estimates["spread_ratio"].low <= 0:
        return False
    pooled = compare_branches(critic, branches, np.random.default_rng([seed, 1]), centred=False)
    return set(judge(pooled, "branches", 1).findings) <= {"mean unsteady", "wrong shape"}


def _fell_back(reason: str) -> str:
    return f"Whole episodes were used in place of branches, because {reason}."


def _with_final_actions(subject: Subject, logs: Logs, rng: np.random.Generator) -> tuple[Logs, list[str]]:
    """The logs with an action after each cut run, where the critic can take over; and notes on how it was found."""
    if logs.final_actions is not None:
        return logs, []
    last_actions = batches.take(logs.actions, logs.last)
    cut = ~logs.terminated
    if cut.any() and subject.policy is not None:
        chosen = _actions_like(last_actions, subject.policy, batches.take(logs.final_observations, cut))
        return replace(logs, final_actions=batches.take(chosen, np.maximum(np.cumsum(cut) - 1, 0))), []
    if not cut.any() or _ignores_actions(subject.critic, logs, rng):
        return replace(logs, final_actions=last_actions), []
    shortened = logs.stepped_back(rng)
    if not len(shortened.costs):
        return logs, [_NOTHING_LEFT]
    note = (
        "The logs lack the action after a cut episode's last step, so that step was given up. This assumes that no "
        "episode was cut because of that step's outcome; give policy= to avoid it."
    )
    return shortened, [note] if len(np.unique(logs.lengths[cut])) > 1 or logs.lengths[cut][0] == 1 else []


def _actions_like(logged: Batch, policy: Policy, observations: Batch) -> Batch:
    """The policy's actions, with the type and shape of logged ones."""

    def shaped(like: Array, actions: Any) -> Array:
        return np.asarray(to_numpy(actions), like.dtype).reshape(-1, *like.shape[1:])

    actions = batches.join([batches.apply(shaped, logged, policy(chunk)) for _, chunk in batches.chunks(observations)])
    if batches.size(actions) != batches.size(observations):
        raise ValueError(
            f"policy must give an action for each of {batches.size(observations)} observations, found "
            f"{batches.size(actions)}"
        )
    return actions


def _ignores_actions(critic: Critic, logs: Logs, rng: np.random.Generator) -> bool:
    """Whether the predictions after cut runs are the same for several logged actions, including a rare one."""
    runs = rng.permutation(np.flatnonzero(~logs.terminated))[:_TRIED_ACTIONS]
    observations = batches.take(logs.final_observations, runs)
    parts = [part.reshape(len(part), -1) for part in batches.arrays(logs.actions)]
    other = int(np.argmax(sum((part != part[0]).sum(axis=1) for part in parts)))
    tried = [np.zeros_like(runs), np.full_like(runs, other), *rng.integers(len(logs.costs), size=(2, len(runs)))]
    laws = [critic(observations, batches.take(logs.actions, rows)) for rows in tried]
    summaries = [np.array([law.mean, law.spread, law.cvar]) for law in laws]
    return all(np.array_equal(summaries[0], summary) for summary in summaries[1:])


def _log_report(subject: Subject, logs: Logs, seed: int, notes: Sequence[str]) -> CheckReport:
    if logs.final_actions is None:
        comparison = Comparison.of_nothing()
    else:
        comparison = compare_logs(subject.critic, logs, subject.gamma, np.random.default_rng([seed, 1]))
    data = {"method": "episodes", "episodes": len(np.unique(logs.episodes)), "steps": len(logs.costs)}
    return _report(subject, comparison, data, seed, notes)


def _report(
    subject: Subject, comparison: Comparison, data: dict[str, Any], seed: int, notes: Sequence[str]
) -> CheckReport:
    if comparison.mirrored:
        advice = "leave it out if they are costs" if subject.rewards else "use it if they are returns"
        message = f"the sign looks wrong: the predictions would fit far better negated; see rewards=True, and {advice}"
        warnings.warn(message, SignWarning, stacklevel=4)
        notes = [f"T{message[1:]}.", *notes]
    settings = {**data, "gamma": subject.gamma, "rewards": subject.rewards, "seed": seed}
    return CheckReport(comparison, settings, [*notes, *subject.notes])


@contextmanager
def _progress(wanted: bool | None) -> Iterator[Progress]:
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules if wanted is None else wanted):
        yield lambda what, done, total: None
        return
    with progress_bars() as bars:
        bar = bars.add_task("starting", total=None)
        yield lambda what, done, total: bars.update(bar, description=what, completed=done, total=total)
