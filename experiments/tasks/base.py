"""All that training and scoring a critic need to know of a task."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from distlqr.agents import Transitions
from distlqr.analytic import CostDistribution, validation
from distlqr.analytic.files import check_keys, read_npz
from distlqr.analytic.validation import Array
from distlqr.envs.rollouts import Step

MAX_TRANSITIONS = 20_000_000
_QUERY_NAMES = ("observations", "actions")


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

    @cached_property
    @abstractmethod
    def law(self) -> CostDistribution:
        """The true law of the cost, for each query. One that is known already may be assigned."""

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

    def files(self, count: int, seed: int) -> dict[str, dict[str, Any]]:
        """What a critic in another stack gets, by file name."""
        data = self.transitions(count, seed)
        return {
            "transitions.npz": {**data.arrays(), "rewards": -data.costs, "gamma": self.gamma},
            "queries.npz": dict(zip(_QUERY_NAMES, self.queries, strict=False)),
        }

    def answers(self, folder: Path, stamp: int | None = None) -> dict[str, Array]:
        """The `predictions.npz` beside `files`. The queries, and any that it repeats, must be this task's."""
        arrays = read_prediction(folder / "predictions.npz", "values")
        for file, found in (("queries.npz", read_npz(folder / "queries.npz")), ("predictions.npz", arrays)):
            if stamp is not None and np.any(found.get("stamp", stamp) != stamp):
                raise ValueError(f"{folder / file} is for another task or seed: its stamp is not this folder's")
            repeated = {"observations": found.get("states"), **found}
            for name, asked in zip(_QUERY_NAMES, self.queries, strict=False):
                if (copy := repeated.get(name)) is not None and not is_near(copy, asked):
                    raise ValueError(f"{folder / file} is for other queries: its {name} are not this task's")
        return arrays


def read_prediction(path: Path, *required: str) -> dict[str, Array]:
    arrays = read_npz(path)
    try:
        check_keys(arrays, required, sorted({"states", *_QUERY_NAMES, "weights", "movable", "stamp"} - {*required}))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return arrays


def is_near(found: Array, wanted: Array) -> bool:
    """Whether two sets of queries are the same, allowing for float32."""
    return found.shape == wanted.shape and np.allclose(found, wanted, rtol=0, atol=1e-5 * np.abs(wanted).max())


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
