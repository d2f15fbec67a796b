"""The action after a cut episode's last step. The critic needs it to finish the return, and most logs lack it."""

from dataclasses import replace
from typing import Any

import numpy as np

from distlqr.agents.core import batches
from distlqr.agents.core.arrays import side_by_side
from distlqr.agents.core.batches import Batch
from distlqr.agents.core.episodes import Episodes
from distlqr.agents.core.returns import nearest_rows
from distlqr.analytic.validation import Array
from distlqr.experiments.predictors import Policy, Predictor
from distlqr.experiments.predictors.forms import to_numpy

from .statistics import predicted
from .subject import Subject

_TRIED_ACTIONS = 1024
_SEARCHED_NUMBERS = 10**7  # of the observations among which a near one is looked for


def with_known_actions(logs: Episodes, subject: Subject, rng: np.random.Generator) -> Episodes:
    """The logs with their final actions, if the policy gives them or they do not matter. Otherwise as they are."""
    if logs.final_actions is not None:
        return logs
    last_actions = batches.take(logs.actions, logs.last)
    cut = ~logs.terminated
    if cut.any() and subject.policy is not None:
        chosen = actions_like(last_actions, subject.policy, batches.take(logs.final_observations, cut))
        return replace(logs, final_actions=batches.take(chosen, np.maximum(np.cumsum(cut) - 1, 0)))
    if not cut.any() or _ignores_actions(subject.critic, logs, rng):
        return replace(logs, final_actions=last_actions)
    return logs


def with_guessed_actions(logs: Episodes, rng: np.random.Generator) -> Episodes:
    """The logs with final actions that were taken at similar observations."""

    def numbers(observations: Batch) -> Array:
        parts = [part for part in batches.arrays(observations) if part.dtype.kind in "biuf"]
        return np.nan_to_num(side_by_side(np.zeros(batches.size(observations)), *parts), posinf=0, neginf=0)

    finals = numbers(logs.final_observations)
    searched = rng.permutation(len(logs.costs))[: _SEARCHED_NUMBERS // finals.shape[1] + 1]
    nearest = searched[nearest_rows(numbers(batches.take(logs.observations, searched)), finals)]
    return replace(logs, final_actions=batches.take(logs.actions, nearest))


def actions_like(logged: Batch, policy: Policy, observations: Batch) -> Batch:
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


def _ignores_actions(critic: Predictor, logs: Episodes, rng: np.random.Generator) -> bool:
    """Whether the predictions after cut runs are the same for several logged actions, including a rare one."""
    runs = rng.permutation(np.flatnonzero(~logs.terminated))[:_TRIED_ACTIONS]
    observations = batches.take(logs.final_observations, runs)
    parts = [part.reshape(len(part), -1) for part in batches.arrays(logs.actions)]
    other = int(np.argmax(sum((part != part[0]).sum(axis=1) for part in parts)))
    tried = [np.zeros_like(runs), np.full_like(runs, other), *rng.integers(len(logs.costs), size=(2, len(runs)))]
    laws = [predicted(critic, observations, batches.take(logs.actions, rows)) for rows in tried]
    summaries = [np.array([law.mean, law.spread, law.cvar(0.95)]) for law in laws]
    return all(np.array_equal(summaries[0], summary) for summary in summaries[1:])
