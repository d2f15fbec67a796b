"""What a critic learns from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Transitions:
    """`N` steps of one behaviour, episode after episode.

    Attributes
    ----------
    observations, actions, next_observations
        One row for each step.
    costs
        The stage costs, which are minus the rewards.
    last
        True on an episode's last step.
    terminated
        True where nothing follows. By default nowhere: a time limit cuts an episode but does not end its cost.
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
        steps = len(self.costs)
        for name, value in vars(self).items():
            if value is not None and (steps == 0 or len(value) != steps):
                raise ValueError(f"{name} must have one row for each of the {steps} costs, found {len(value)}")
            if value is not None and not np.isfinite(value).all():
                raise ValueError(f"{name} must be finite, found non-finite values (NaN or inf)")
        if self.next_actions is not None and np.shape(self.next_actions) != np.shape(self.actions):
            shapes = np.shape(self.actions), np.shape(self.next_actions)
            raise ValueError(f"next_actions must have the shape of actions, {shapes[0]}; found {shapes[1]}")

    def __len__(self) -> int:
        return len(self.costs)

    def inputs(self) -> tuple[Array, Array]:
        """What a critic is asked about at each step, and after it: observations, beside actions if off-policy."""
        if self.next_actions is None:
            return self.observations, self.next_observations
        return np.hstack([self.observations, self.actions]), np.hstack([self.next_observations, self.next_actions])

    def first(self, count: int) -> "Transitions":
        """The first `count` steps."""
        return replace(self, **{name: value[:count] for name, value in vars(self).items() if value is not None})

    def steps_to_go(self) -> Array:
        """For each row, the steps that a target could span from it, its own included.

        They stop at the episode's end, and before an action that is not the one in `next_actions`.
        """
        ended = self.last.astype(bool)
        if self.next_actions is not None:
            ended[:-1] |= (self.actions[1:] != self.next_actions[:-1]).reshape(len(self) - 1, -1).any(axis=1)
        rows = np.arange(len(self))
        ends = np.append(np.flatnonzero(ended), len(self) - 1)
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
        alive = 1.0 if self.terminated is None else ~self.terminated[stop].astype(bool)
        return total, gamma ** (stop - rows + 1.0) * alive, stop

    def rough_returns(self, gamma: float) -> Array:
        """Each row's discounted cost under the behaviour, with the mean cost for what a time limit cut off."""
        horizon = min(1 / max(1 - gamma, 1e-9), 1000)
        total, discount, _ = replace(self, next_actions=None).lookahead(gamma, int(4 * horizon))
        return np.asarray(total + discount * self.costs.mean() * horizon)
