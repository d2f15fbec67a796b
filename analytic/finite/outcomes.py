"""A transition table in Gymnasium's form, checked and laid out as flat arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from distlqr.analytic.validation import Array

MAX_STATES = 5_000
MAX_OUTCOMES = 500_000
MAX_REWARD = 1e100  # its square must not overflow


@dataclass(frozen=True)
class Outcomes:
    """What can happen in one step from each of `count` origins, which are states or state-action pairs.

    The arrays have one entry for each outcome, and are sorted by `origins`.
    """

    count: int
    origins: Array
    probabilities: Array
    next_states: Array
    costs: Array
    terminated: Array

    def expectation(self, values: Array) -> Array:
        """Each origin's mean of `values`, which has one entry for each outcome."""
        return np.bincount(self.origins, self.probabilities * values, self.count)

    def at_next_state(self, values: Array) -> Array:
        """For each outcome, its next state's entry of `values`, or zero if the episode has ended."""
        return np.where(self.terminated, 0.0, values[self.next_states])

    def matrix(self, states: int) -> Any:
        """The sparse matrix of the probabilities of going on from each origin in each state."""
        entries = self.probabilities * ~self.terminated
        return sparse.csc_matrix((entries, (self.origins, self.next_states)), shape=(self.count, states))

    def mixed(self, choices: Array, shares: Array) -> "Outcomes":
        """New origins, of which the i-th is the old origin `choices[i, j]` with probability `shares[i, j]`."""
        rows, columns = np.nonzero(shares)
        starts = np.searchsorted(self.origins, np.arange(self.count + 1))
        chosen = choices[rows, columns]
        sizes = np.diff(starts)[chosen]
        kept = ranges(starts[chosen], sizes)
        mixture = Outcomes(
            count=len(choices),
            origins=np.repeat(rows, sizes),
            probabilities=self.probabilities[kept] * np.repeat(shares[rows, columns], sizes),
            next_states=self.next_states[kept],
            costs=self.costs[kept],
            terminated=self.terminated[kept],
        )
        return mixture.without_repeats()

    def without_repeats(self) -> "Outcomes":
        """Join the outcomes that differ only in their probabilities."""
        columns = (self.terminated, self.costs, self.next_states, self.origins)
        order = np.lexsort(columns)
        differs = np.any([column[order[1:]] != column[order[:-1]] for column in columns], axis=0)
        starts = np.flatnonzero(np.concatenate([[True], differs]))
        kept = order[starts]
        return Outcomes(
            count=self.count,
            origins=self.origins[kept],
            probabilities=np.add.reduceat(self.probabilities[order], starts),
            next_states=self.next_states[kept],
            costs=self.costs[kept],
            terminated=self.terminated[kept],
        )


def ranges(starts: Array, sizes: Array) -> Array:
    """`range(start, start + size)` for each start and size, end to end."""
    ends = np.cumsum(sizes)
    return np.asarray(np.arange(ends[-1]) + np.repeat(starts - (ends - sizes), sizes))


def read_table(P: Any) -> tuple[int, int, Outcomes]:
    """The numbers of states and actions, and the outcomes, whose origins are `state * actions + action`."""
    states = _entries("P", P, "state", MAX_STATES)
    actions = len(_entries("P[0]", states[0], "action", MAX_OUTCOMES))
    rows: list[tuple[float, ...]] = []
    for state, by_action in enumerate(states):
        listed = _entries(f"P[{state}]", by_action, "action", MAX_OUTCOMES)
        if len(listed) != actions:
            raise ValueError(f"P[{state}] must have {actions} actions, as P[0] has; found {len(listed)}")
        for action, entry in enumerate(listed):
            name = f"P[{state}][{action}]"
            outcomes = _entries(name, entry, "outcome", MAX_OUTCOMES)
            if len(rows) + len(outcomes) > MAX_OUTCOMES:
                raise ValueError(f"P passes the limit of {MAX_OUTCOMES:,} outcomes at {name}")
            checked = [_outcome(f"{name}[{i}]", outcome, len(states)) for i, outcome in enumerate(outcomes)]
            total = sum(outcome[0] for outcome in checked)
            if abs(total - 1) > 1e-5:
                raise ValueError(f"the probabilities in {name} must sum to one, found a sum of {total:.6g}")
            rows += [(state * actions + action, p / total, *rest) for p, *rest in checked if p > 0]
    origins, probabilities, next_states, rewards, terminated = np.array(rows).T
    table = Outcomes(
        count=len(states) * actions,
        origins=origins.astype(int),
        probabilities=probabilities,
        next_states=next_states.astype(int),
        costs=0.0 - rewards,
        terminated=terminated.astype(bool),
    )
    return len(states), actions, table


def _entries(name: str, container: Any, kind: str, limit: int) -> list[Any]:
    """The items of a list, or of a dict whose keys count from 0."""
    is_array = isinstance(container, np.ndarray) and container.ndim > 0
    is_container = isinstance(container, Mapping | Sequence) and not isinstance(container, str | bytes)
    if not (is_array or is_container) or len(container) == 0:
        raise ValueError(f"{name} must be a list or dict with an entry for each {kind}, found {container!r:.60}")
    if len(container) > limit:
        raise ValueError(f"{name} has {len(container):,} {kind}s, past the limit of {limit:,}")
    if isinstance(container, Mapping):
        for key in range(len(container)):
            if key not in container:
                raise ValueError(f"{name}[{key}] is missing; {kind}s must be numbered from 0 to {len(container) - 1}")
    return [container[key] for key in range(len(container))]


def _outcome(name: str, outcome: Any, states: int) -> tuple[float, int, float, bool]:
    try:
        probability, next_state, reward, terminated = outcome
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be (probability, next state, reward, terminated), found {outcome!r:.60}"
        ) from None
    if not (isinstance(probability, Real) and 0 <= float(probability) <= 1 + 1e-5):
        raise ValueError(f"the probability in {name} must be from 0 to 1, found {probability!r:.60}")
    if not (_is_whole(next_state) and 0 <= next_state < states):
        raise ValueError(f"the next state in {name} must be from 0 to {states - 1}, found {next_state!r:.60}")
    if not (isinstance(reward, Real) and reward <= MAX_REWARD and not reward < -MAX_REWARD):
        raise ValueError(f"the reward in {name} must be a number within {MAX_REWARD:g} of 0, found {reward!r:.60}")
    if not (isinstance(terminated, Real | np.bool_) and terminated in (0, 1)):
        raise ValueError(f"terminated in {name} must be True or False, found {terminated!r:.60}")
    return float(probability), int(next_state), float(reward), bool(terminated)


def _is_whole(number: Any) -> bool:
    return isinstance(number, Integral) or (isinstance(number, Real) and math.isfinite(number) and number % 1 == 0)
