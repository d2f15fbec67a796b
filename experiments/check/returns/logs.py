"""Logged episodes in one form, whatever they came in."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distlqr.agents.core import batches
from distlqr.agents.core.batches import Batch
from distlqr.agents.core.transitions import Transitions
from distlqr.analytic import validation
from distlqr.analytic.validation import Array

_KEYS = ("observations", "actions", "rewards", "terminations", "truncations")


@dataclass(frozen=True)
class Logs:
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

    def stepped_back(self, rng: np.random.Generator) -> "Logs":
        """End each cut run one step earlier, where its action is known.

        That drops only steps that did not terminate, which would leave too many that did. So a terminal step is
        dropped too, with the chance that a run which survived that many steps was cut there. Under one time limit
        the chance is 1 at the limit and 0 before it.
        """
        counts = np.bincount(self.lengths)
        cut = np.bincount(self.lengths, ~self.terminated)
        longer = len(self.lengths) - np.cumsum(counts)
        hazard = cut / np.maximum(cut + longer, 1)
        shortened = ~self.terminated | (rng.random(len(self.lengths)) < hazard[self.lengths])
        ends = np.flatnonzero(self.last)
        kept = np.ones(len(self.costs), bool)
        kept[ends[shortened]] = False
        remaining = self.lengths > shortened
        last = np.zeros(len(self.costs), bool)
        last[(ends - shortened)[remaining]] = True
        return Logs(
            observations=batches.take(self.observations, kept),
            actions=batches.take(self.actions, kept),
            costs=self.costs[kept],
            episodes=self.episodes[kept],
            last=last[kept],
            terminated=~shortened[remaining],
            final_observations=batches.take(self.observations, ends[remaining]),
            final_actions=batches.take(self.actions, ends[remaining]),
        )


def read_logs(episodes: Any) -> Logs:
    """From a Minari dataset, a `Transitions`, or episodes with Minari's keys."""
    if isinstance(episodes, Transitions):
        return _from_transitions(episodes)
    if hasattr(episodes, "iterate_episodes"):
        episodes = episodes.iterate_episodes()
    if isinstance(episodes, str | Mapping) or not isinstance(episodes, Iterable):
        raise ValueError(
            "episodes must be a Minari dataset (see minari.load_dataset), a Transitions or a list of dicts; "
            f"found {type(episodes).__name__}"
        )
    read = [_episode(f"episodes[{index}]", episode) for index, episode in enumerate(episodes)]
    if not read:
        raise ValueError("episodes is empty; it needs at least one episode")
    observations, actions, rewards, terminated = zip(*read, strict=True)
    lengths = np.array([len(each) for each in rewards])
    every_observation = _joined("observations", observations)
    finals = np.cumsum(lengths + 1) - 1
    last = np.zeros(lengths.sum(), bool)
    last[np.cumsum(lengths) - 1] = True
    return Logs(
        observations=batches.apply(lambda array: np.delete(array, finals, axis=0), every_observation),
        actions=_joined("actions", actions),
        costs=-validation.finite("the episodes' rewards", np.concatenate(rewards)),
        episodes=np.repeat(np.arange(len(read)), lengths),
        last=last,
        terminated=np.array(terminated),
        final_observations=batches.take(every_observation, finals),
    )


def _from_transitions(data: Transitions) -> Logs:
    if data.actions is None:
        raise ValueError("the Transitions have no actions, and predict needs them; give zeros if it ignores them")
    continues = data.continues()
    terminated = np.zeros(len(data), bool) if data.terminated is None else data.terminated.astype(bool)
    last = data.steps_to_go() == 1
    return Logs(
        observations=_as_given(data.observations),
        actions=_as_given(data.actions),
        costs=data.costs.astype(float),
        episodes=np.cumsum(~continues) - ~continues,
        last=last,
        terminated=terminated[last],
        final_observations=_as_given(data.next_observations[last]),
        final_actions=None if data.next_actions is None else _as_given(data.next_actions[last]),
    )


def _as_given(rows: Array) -> Array:
    """`Transitions` keeps a discrete state or action as a column, where an environment gives an integer."""
    return rows[:, 0] if rows.shape[1:] == (1,) and rows.dtype.kind in "iu" else rows


def _episode(name: str, episode: Any) -> tuple[Batch, Batch, Array, bool]:
    """An episode's observations, actions and rewards, and whether it terminated."""
    fields = episode if isinstance(episode, Mapping) else {k: getattr(episode, k) for k in _KEYS if hasattr(episode, k)}
    if missing := [key for key in _KEYS if key not in fields]:
        raise ValueError(f"{name} lacks {missing[0]!r}; an episode needs {', '.join(_KEYS)}")
    rewards = np.ravel(fields["rewards"])
    steps = len(rewards)
    if not steps:
        raise ValueError(f"{name} has no rewards; an episode needs at least one step")
    for key in ("terminations", "truncations"):
        flags = np.ravel(fields[key])
        if len(flags) != steps:
            raise ValueError(f"{name} has {steps} rewards, so it needs {steps} {key}; found {len(flags)}")
        if flags[:-1].any():
            raise ValueError(f"{name} goes on after step {flags.argmax()}, where {key} is true; split it there")
    observations = _batch(name, "observations", fields["observations"], steps, steps + 1)
    actions = _batch(name, "actions", fields["actions"], steps, steps)
    return observations, actions, rewards, bool(np.ravel(fields["terminations"])[-1])


def _batch(name: str, key: str, value: Any, steps: int, rows: int) -> Batch:
    """`value` is a batch already, as Minari keeps it, or a list with an item for each step."""
    if isinstance(value, tuple) and all(np.isscalar(each) for each in value):
        value = list(value)
    try:
        batch = batches.stack(value) if isinstance(value, list) and value else batches.apply(np.atleast_1d, value)
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"the {key} of {name} must all have one form: {error}") from None
    for array in batches.arrays(batch):
        if len(array) != rows:
            raise ValueError(f"{name} has {steps} rewards, so it needs {rows} {key}; found {len(array)}")
    return batch


def _joined(key: str, parts: tuple[Batch, ...]) -> Batch:
    try:
        return batches.join(parts)
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise ValueError(f"the {key} of all episodes must have one form: {error}") from None
