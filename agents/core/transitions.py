"""What a critic learns from."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .arrays import Array, as_column, as_flags, as_rows, side_by_side
from .returns import given_up, linked_returns, usual_horizon

_READERS = {"costs": as_column, "last": as_flags, "terminated": as_flags}
_STRAY_BREAKS = 0.01  # the share of rows that may fail to join up, in a log that still counts as ordered
_OPTIONAL = ("actions", "terminated", "next_actions")


@dataclass(frozen=True)
class Transitions:
    """`N` steps of one behaviour. Episode after episode is best, but the rows may come in any order.

    Each argument may be an array, a tensor, a pandas object or a list, and is kept as a NumPy array. A target stops at
    a terminal row, at a cut, and wherever the next row does not join up. If over 1% of the rows break off unmarked, or
    most are cut, every target has one step. That is as right, but slower to learn at a `gamma` near 1.

    Attributes
    ----------
    observations, actions, next_observations
        One row for each step. Shape `(N,)` is read as `(N, 1)`.
    costs
        The stage costs, which are minus the rewards.
    last
        True where an episode was cut, as by a time limit. The cost goes on from `next_observations`.
    terminated
        True where the episode ended and nothing follows, whatever `last` says. By default nowhere.
    next_actions
        Only for off-policy data: the action that the policy to be evaluated takes at each next observation.
    """

    observations: Array
    actions: Array
    costs: Array
    next_observations: Array
    last: Array
    terminated: Array | None = None
    next_actions: Array | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None or name not in _OPTIONAL}
        arrays = {name: _READERS.get(name, as_rows)(name, value) for name, value in given.items()}
        vars(self).update(arrays)
        if not len(self):
            raise ValueError("costs is empty; a critic needs at least one step")
        for name, array in arrays.items():
            if len(array) != len(self):
                raise ValueError(f"{name} must have one row for each of the {len(self)} costs, found {len(array)}")
        for name in ("observations", "actions"):
            shape = np.shape(getattr(self, name))
            if f"next_{name}" in arrays and (found := arrays[f"next_{name}"].shape) != shape:
                raise ValueError(f"next_{name} must have the shape of {name}, {shape}; found {found}")

    @classmethod
    def from_rewards(
        cls,
        observations: Any,
        actions: Any,
        rewards: Any,
        next_observations: Any = None,
        terminated: Any = None,
        truncated: Any = None,
        *,
        next_actions: Any = None,
        terminals: Any = None,
        timeouts: Any = None,
        terminations: Any = None,
        truncations: Any = None,
        dones: Any = None,
    ) -> Self:
        """Transitions from a log in the reward sign.

        Parameters
        ----------
        next_observations
            Without them each step leads to the next row's observation, so the rows must be in order. A step after
            which the log was cut is then left out, since what it led to is unknown. So is a terminal step at the time
            limit, or too many would remain. One episode may instead have one more observation than steps.
        terminated, truncated
            True where the episode ended, and where it was cut. By default nowhere.
        terminals, timeouts, terminations, truncations
            D4RL's and d3rlpy's names for those two, and Minari's.
        dones
            In place of `terminated`: true at both kinds of end, as in Stable-Baselines3. `truncated` tells them apart.
        """
        costs = -as_column("rewards", rewards)
        ended = _one_of(len(costs), terminated=terminated, terminals=terminals, terminations=terminations, dones=dones)
        cut = _one_of(len(costs), truncated=truncated, timeouts=timeouts, truncations=truncations)
        last = ended | cut
        if dones is not None:
            if truncated is None and timeouts is None and truncations is None:
                raise ValueError("dones does not tell an end from a time limit: give timeouts too, or give terminated")
            ended &= ~cut
        observations = as_rows("observations", observations)
        if next_observations is None and len(observations) == len(costs) + 1 and not last[:-1].any():
            next_observations = observations[1:]
            observations = observations[:-1]
        if next_observations is not None:
            return cls(observations, actions, costs, next_observations, last, ended, next_actions)

        kind: Any = Shortened if (cut & ~ended).any() else cls
        data: Self = kind(observations, actions, costs, np.roll(observations, -1, axis=0), last, ended, next_actions)
        ends = np.flatnonzero(last)
        last[-1] = True
        known = ended | ~last
        if np.sum(~ended[ends]) > 1:  # one lost step biases nothing
            known[ends] = ~given_up(np.diff(ends, prepend=-1), ended[ends], np.random.default_rng(0))
        if not known.any():
            raise ValueError("every step is the last before a cut, so next_observations must be given")
        return replace(data, last=last | ~np.roll(known, -1))._rows(known)  # noqa: SLF001

    def __len__(self) -> int:
        return len(self.costs)

    def inputs(self) -> tuple[Array, Array]:
        """What a critic is asked about at each step, and after it: observations, beside actions if off-policy."""
        if self.next_actions is None:
            return side_by_side(self.observations), side_by_side(self.next_observations)
        return side_by_side(self.observations, self.actions), side_by_side(self.next_observations, self.next_actions)

    def arrays(self) -> dict[str, Array]:
        """The attributes that are not None, by name."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def first(self, count: int) -> "Transitions":
        """The first `count` steps."""
        return self._rows(slice(count))

    def discounts(self, gamma: float) -> Array:
        """For each row `gamma`, or zero if its episode terminated."""
        return gamma * self._alive()

    def continues(self) -> Array:
        """For each row, whether the next row is its episode's next step: it has not ended, and they join up."""
        found = self.observations.reshape(len(self), -1)[1:]
        expected = self.next_observations.reshape(len(self), -1)[:-1]
        joined = (found == expected).all(axis=1)
        joined[~joined] = np.isclose(found[~joined], expected[~joined], rtol=1e-6, atol=0).all(axis=1)  # which is slow
        return np.asarray(np.append(joined, False) & ~self.last & self._alive())

    def in_order(self) -> bool:
        """Whether the rows form episodes: most that do not terminate are continued, and nearly all the rest cut."""
        continued = self.continues()[:-1]
        alive = self._alive()[:-1]
        unexplained = alive & ~continued & ~self.last[:-1]
        return bool(2 * continued.sum() >= alive.sum() and unexplained.sum() <= _STRAY_BREAKS * len(self))

    def steps_to_go(self) -> Array:
        """For each row, the steps that a target could span from it, its own included.

        They stop at a row that the next does not continue, and before an action that is not the one in `next_actions`.
        """
        stops = ~self.continues()
        if self.next_actions is not None:
            stops |= side_by_side(np.roll(self.actions, -1, axis=0) != self.next_actions).any(axis=1)
        rows = np.arange(len(self))
        ends = np.flatnonzero(stops)
        return np.asarray(ends[ends.searchsorted(rows)] - rows + 1)

    def lookahead(self, gamma: float, steps: int) -> tuple[Array, Array, Array]:
        """For each row: the discounted cost of up to `steps` steps, the discount after them, and their last row.

        They are at most `steps_to_go()`. The discount is zero if the episode terminated.
        """
        rows = np.arange(len(self))
        stop = rows + np.minimum(steps, self.steps_to_go()) - 1
        total = np.zeros(len(self))
        for k in range(int((stop - rows).max()) + 1):
            total += gamma**k * (rows + k <= stop) * self.costs[np.minimum(rows + k, stop)]
        return total, gamma ** (stop - rows + 1.0) * self._alive()[stop], stop

    def rough_returns(self, gamma: float, steps_after_cut: float | None = None) -> Array:
        """Each row's discounted cost under the behaviour, good enough to choose units by.

        The mean cost stands in for what a time limit cut off: for `steps_after_cut` discounted steps, by default as
        many as usually follow. Rows that are not in order are linked up again.
        """
        behaviour = replace(self, next_actions=None)
        discounts = self.discounts(gamma)
        if not self.in_order():
            return linked_returns(*behaviour.inputs(), self.costs, discounts)
        total, discount, _ = behaviour.lookahead(gamma, int(4 * usual_horizon(np.array(gamma))))
        returns: Array = total + discount * self.costs.mean() * (steps_after_cut or usual_horizon(discounts))
        whole = returns[discount == 0]
        if steps_after_cut is None and 2 * len(whole) > len(self):
            return returns.clip(whole.min(), whole.max())  # a guess must not widen a range that is mostly known
        return returns

    def _alive(self) -> Array:
        return np.ones(len(self), bool) if self.terminated is None else ~self.terminated

    def _rows(self, rows: Array | slice) -> Self:
        return replace(self, **{name: value[rows] for name, value in self.arrays().items()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # release 0.2 kept the arrays as they were given


class Shortened(Transitions):
    """Transitions that lack the last step of each cut episode, so that they do not hold its whole return."""


def _one_of(steps: int, **spellings: Any) -> Array:
    """The flags that were given under one of several names, or none."""
    given = [name for name, flags in spellings.items() if flags is not None]
    if len(given) > 1:
        raise ValueError(f"{given[0]} and {given[1]} are two names for one thing; give one of them")
    flags = as_flags(given[0], spellings[given[0]]) if given else np.zeros(steps, bool)
    if len(flags) != steps:
        raise ValueError(f"{given[0]} must have one row for each of the {steps} rewards, found {len(flags)}")
    return flags
