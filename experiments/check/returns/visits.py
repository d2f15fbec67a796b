"""A few random steps of each episode, which take little memory however long it is."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distlqr.agents.core import batches
from distlqr.agents.core.batches import Batch
from distlqr.analytic.validation import Array

from .playing import Step
from .tapes import numbers

VISITS = 32  # of each episode
_LARGEST_FEATURES = 256


@dataclass(frozen=True)
class Visits:
    """Steps of `E` episodes, each drawn uniformly from its episode.

    Attributes
    ----------
    times, costs, discounts
        Of shape `(E, VISITS)`: when the visit was, the cost from there to the end, and the discount on what follows.
    observations, actions, outcomes
        A row for each visit, episode after episode. An outcome is the step's cost, and the change of its `features`.
    lengths, final_observations, final_actions
        A row for each episode.
    """

    times: Array
    costs: Array
    discounts: Array
    observations: Batch
    actions: Batch
    outcomes: Array
    lengths: Array
    final_observations: Batch
    final_actions: Batch

    @property
    def distinct(self) -> Array:
        """The rows that are not repeats."""
        count = len(self.times)
        return np.asarray(np.unique(self.times * count + np.arange(count)[:, None], return_index=True)[1])


def draw_visits(count: int, gamma: float, rng: np.random.Generator, steps: Iterator[Step]) -> Visits:
    """A reader for `Player.play`. Step `t` takes the place of a visit with the chance `1 / t`."""
    times = np.zeros((count, VISITS), int)
    costs, discounts = np.zeros((2, count, VISITS))
    lengths = np.zeros(count, int)
    visited: Batch = None
    final: Batch = None
    for step in steps:
        rows = step.episodes
        chosen, visits = np.nonzero(rng.random((len(rows), VISITS)) * (step.time + 1) < 1)
        places = rows[chosen], visits
        if len(chosen):
            changes = features(step.next_observations) - features(step.observations)
            found = (step.observations, step.actions, np.column_stack([step.costs, changes]))
            visited = _put(visited, count * VISITS, rows[chosen] * VISITS + visits, batches.take(found, chosen))
            times[places], costs[places], discounts[places] = step.time, 0, 1
        costs[rows] += discounts[rows] * step.costs[:, None]
        discounts[rows] *= gamma * ~step.terminated[:, None]
        if step.last.any():
            lengths[rows] = step.time + 1
            ends = batches.take((step.next_observations, step.next_actions), step.last)
            final = _put(final, count, rows[step.last], ends)
    observations, actions, outcomes = visited
    return Visits(times, costs, discounts, observations, actions, outcomes, lengths, *final)


def features(batch: Batch) -> Array:
    """A row of finite numbers for each item. Of a large array, such as an image, it holds a part."""
    parts = [part[:, :: part.shape[1] // _LARGEST_FEATURES + 1] for part in numbers(batch)]
    rows = np.column_stack([np.zeros(batches.size(batch)), *parts])
    return np.where(np.isfinite(rows), rows, 0)


def _put(store: Batch, size: int, rows: Array, values: Batch) -> Batch:
    """`store` with `values` in its `rows`. It is made if it is None, and its types widen if they must."""

    def put(array: Array, new: Array) -> Array:
        array = array.astype(np.result_type(array, new), copy=False)
        array[rows] = new
        return array

    return batches.apply(put, batches.take(values, np.zeros(size, int)) if store is None else store, values)
