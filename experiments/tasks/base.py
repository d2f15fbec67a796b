"""All that training and scoring a critic need to know of a task."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from distlqr.agents import Transitions
from distlqr.analytic import CostDistribution, validation
from distlqr.analytic.validation import Array
from distlqr.envs.rollouts import Step

MAX_TRANSITIONS = 20_000_000


class Task(ABC):
    """The evaluation of one fixed policy: data to learn from, queries, and the true law of the cost at each.

    Episodes may terminate, and costs may have either sign. A critic meets a discrete state or action as a one-hot row.
    A task is pickled to reach a sweep's workers, so it computes its laws when they are first asked for.

    Attributes
    ----------
    states
        A row for each query.
    actions
        Each query's first action, or None if the task asks for the cost of states.
    """

    gamma: float
    states: Array
    actions: Array | None = None

    @abstractmethod
    def transitions(self, count: int, seed: int) -> Transitions:
        """At most `count` steps of the behaviour, as the critic sees them."""

    @property
    @abstractmethod
    def law(self) -> CostDistribution:
        """The true law of the cost, for each query."""

    @abstractmethod
    def config(self) -> dict[str, Any]:
        """A description for `results.json`. Two tasks that differ must have different ones."""

    @property
    def queries(self) -> tuple[Array, ...]:
        """Fresh copies of the arguments of a critic's `predict`."""
        observations = self.observed(self.states).copy()
        return (observations,) if self.actions is None else (observations, self.actions.copy())

    def observed(self, states: Array) -> Array:
        """What a critic sees of `states`."""
        return states

    def moments(self) -> tuple[Array, Array]:
        """The true means and variances. A task may know them without its laws."""
        return self.law.mean(), self.law.var()


def checked_transitions(count: int) -> int:
    return validation.count("transitions", count, 100, MAX_TRANSITIONS)


def logged(episodes: Iterable[tuple[Step, Array]], count: int) -> Transitions:
    """The first `count` steps of what `rollouts.episodes` yields, episode after episode."""
    steps, flags = zip(*episodes, strict=True)
    ended = np.transpose(flags)
    happened = np.pad(~ended[:, :-1], ((0, 0), (1, 0)), constant_values=True)
    rows = Step(*(np.swapaxes(column, 0, 1)[happened][:count] for column in zip(*steps, strict=True)))
    last = (ended | (np.arange(len(steps)) == len(steps) - 1))[happened][:count]
    last[-1] = True
    terminated = ended[happened][:count] if ended.any() else None
    return Transitions(rows.observation, rows.action, rows.cost, rows.next_observation, last, terminated)
