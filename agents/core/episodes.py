"""Logs or fresh rollouts in one form, for the checks and for a fit."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from . import batches
from .arrays import Array
from .batches import Batch
from .returns import given_up
from .transitions import Transitions


@dataclass(frozen=True)
class Episodes:
    """Steps in runs. A run is a stretch of an episode in which the policy under test chose every action but the first.

    Attributes
    ----------
    observations, actions, costs
        A row for each step.
    episodes
        Each step's episode, as a rising number.
    last
        True on a run's last step.
    terminated, final_observations, final_actions
        A row for each run: whether nothing follows it, and where the policy goes on if something does. Most logs
        lack the final actions.
    """

    observations: Batch
    actions: Batch
    costs: Array
    episodes: Array
    last: Array
    terminated: Array
    final_observations: Batch
    final_actions: Batch | None = None

    @cached_property
    def runs(self) -> Array:
        """Each step's run."""
        return np.asarray(np.cumsum(self.last) - self.last)

    @cached_property
    def lengths(self) -> Array:
        """Each run's number of steps."""
        return np.diff(np.flatnonzero(self.last), prepend=-1)

    def returns(self, gamma: float) -> tuple[Array, Array]:
        """Each step's discounted cost to the end of its run, and the discount on what follows: 0 if nothing does."""
        steps_left = np.flatnonzero(self.last)[self.runs] - np.arange(len(self.costs)) + 1
        costs = self.costs.copy()
        span = 1  # each pass doubles the number of steps that a row has summed
        while len(rows := np.flatnonzero(steps_left > span)):
            costs[rows] += gamma**span * costs[rows + span]
            span *= 2
        return costs, gamma**steps_left * ~self.terminated[self.runs]

    def stepped_back(self, rng: np.random.Generator) -> "Episodes":
        """End each cut run one step earlier, where its action is known."""
        shortened = given_up(self.lengths, self.terminated, rng)
        ends = np.flatnonzero(self.last)
        kept = np.ones(len(self.costs), bool)
        kept[ends[shortened]] = False
        remaining = self.lengths > shortened
        last = np.zeros(len(self.costs), bool)
        last[(ends - shortened)[remaining]] = True
        return Episodes(
            observations=batches.take(self.observations, kept),
            actions=batches.take(self.actions, kept),
            costs=self.costs[kept],
            episodes=self.episodes[kept],
            last=last[kept],
            terminated=~shortened[remaining],
            final_observations=batches.take(self.observations, ends[remaining]),
            final_actions=batches.take(self.actions, ends[remaining]),
        )

    def following(self, name: str) -> Batch:
        """What comes after each step, of `"observations"` or `"actions"`."""
        shifted = batches.apply(lambda array: np.roll(array, -1, axis=0), getattr(self, name))
        batches.put(shifted, self.last, getattr(self, f"final_{name}"))
        return shifted

    def only(self, steps: Array) -> "Episodes":
        """`steps` is true on whole runs."""
        by_run = ("terminated", "final_observations", "final_actions")
        parts = {each.name: getattr(self, each.name) for each in fields(self)}
        rows = {name: steps[self.last] if name in by_run else steps for name in parts}
        return Episodes(**{name: batches.take(part, rows[name]) for name, part in parts.items() if part is not None})

    def transitions(self, code: Callable[[Batch], Array]) -> Transitions:
        """For a critic of states. `code` turns observations into rows of numbers."""
        observations = code(self.observations)
        next_observations = code(self.following("observations"))
        terminated = self.last & self.terminated[self.runs]
        return Transitions(observations, None, self.costs, next_observations, self.last, terminated)  # type: ignore[arg-type]
