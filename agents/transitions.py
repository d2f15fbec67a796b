"""What a critic learns from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Transitions:
    """`N` steps of one policy, episode after episode.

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
    """

    observations: Array
    actions: Array
    costs: Array
    next_observations: Array
    last: Array
    terminated: Array | None = None

    def __post_init__(self) -> None:
        steps = len(self.costs)
        for name, value in vars(self).items():
            if value is not None and (steps == 0 or len(value) != steps):
                raise ValueError(f"{name} must have one row for each of the {steps} costs, found {len(value)}")
            if value is not None and not np.isfinite(value).all():
                raise ValueError(f"{name} must be finite, found non-finite values (NaN or inf)")

    def __len__(self) -> int:
        return len(self.costs)

    def lookahead(self, gamma: float, steps: int) -> tuple[Array, Array, Array]:
        """For each row: the discounted cost of up to `steps` steps, the discount after them, and their last row.

        The steps stop at the episode's end. The discount is zero if it terminated there.
        """
        rows = np.arange(len(self))
        ends = np.append(np.flatnonzero(self.last), len(self) - 1)
        stop = np.minimum(rows + steps - 1, ends[ends.searchsorted(rows)])
        total = np.zeros(len(self))
        for k in range(int((stop - rows).max()) + 1):
            total += gamma**k * (rows + k <= stop) * self.costs[np.minimum(rows + k, stop)]
        alive = 1.0 if self.terminated is None else ~self.terminated[stop].astype(bool)
        return total, gamma ** (stop - rows + 1.0) * alive, stop

    def rough_returns(self, gamma: float) -> Array:
        """Each row's discounted cost, with the mean cost standing in for what a time limit cut off."""
        horizon = min(1 / max(1 - gamma, 1e-9), 1000)
        total, discount, _ = self.lookahead(gamma, int(4 * horizon))
        return np.asarray(total + discount * self.costs.mean() * horizon)
