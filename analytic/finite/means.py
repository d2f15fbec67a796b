"""The mean cost from each state, to the rounding of the costs that this state can meet."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from distlqr.analytic.validation import Array

from .outcomes import Outcomes, distances

MAX_DURATION = 1e9  # mean steps of an undiscounted episode; past it, the linear systems lose too many digits


class DiscountedSums:
    """A function from a figure for each state to its expected discounted sum over an episode from each state."""

    def __init__(self, chain: Outcomes, discount: float) -> None:
        system = sparse.identity(chain.count, format="csc") - discount * chain.matrix(chain.count)
        # The diagonal dominates, so it serves for the pivots. Exchanging rows would leak one state's rounding errors
        # into states that never reach it.
        self._factors = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        self.size = int(self._factors.nnz)

    def __call__(self, figures: Array) -> Array:
        return np.asarray(self._factors.solve(figures))


@dataclass(frozen=True)
class Means:
    """Each origin's mean cost is `rough + correction`. In two parts, large means keep their small differences.

    `sizes` is the mean with every cost taken as positive. Rounding errors are in proportion to it.
    """

    rough: Array
    correction: Array
    sizes: Array

    @classmethod
    def zeros(cls, count: int) -> "Means":
        return cls(*np.zeros((3, count)))

    @classmethod
    def endless(cls, chain: Outcomes, gamma: float) -> "Means":
        """The means when the states follow `chain` until the episode ends."""
        sums = DiscountedSums(chain, gamma)
        rough = sums(chain.expectation(chain.costs))
        return cls(rough, sums(_residuals(chain, gamma, rough, rough)), sums(chain.expectation(np.abs(chain.costs))))

    def back(self, outcomes: Outcomes, gamma: float) -> "Means":
        """The means of the origins of `outcomes`, one step earlier."""
        rough = outcomes.expectation(outcomes.costs) + gamma * outcomes.ahead(self.rough)
        return Means(
            rough=rough,
            correction=_residuals(outcomes, gamma, rough, self.rough) + gamma * outcomes.ahead(self.correction),
            sizes=outcomes.expectation(np.abs(outcomes.costs)) + gamma * outcomes.ahead(self.sizes),
        )

    def td_errors(self, outcomes: Outcomes, gamma: float) -> Outcomes:
        """The outcomes with their TD errors as costs, whose discounted sum is the cost minus its mean."""
        errors = outcomes.centred(outcomes.costs)
        for part in (self.rough, self.correction):
            errors = errors + gamma * outcomes.centred(outcomes.at_next_state(part))
        return replace(outcomes, costs=outcomes.centred(errors))


def _residuals(outcomes: Outcomes, gamma: float, means: Array, next_means: Array) -> Array:
    """What `means` lack to satisfy Bellman's equation. Means are subtracted first, which is exact if they are near."""
    own = means[outcomes.origins]
    return outcomes.expectation(outcomes.costs - (1 - gamma) * own + gamma * (outcomes.at_next_state(next_means) - own))


def with_ends(chain: Outcomes) -> Outcomes:
    """For `gamma = 1`: the chain, ended wherever no cost can follow. It is refused if an episode may go on for ever."""
    costly = np.flatnonzero(chain.any(chain.costs != 0))
    chain = chain.ended_at(np.isinf(distances(chain.links(chain.count).T, costly)))
    endless = np.isinf(distances(chain.links(chain.count).T, chain.origins[chain.terminated]))
    if endless.any():
        raise ValueError(
            f"with gamma=1 every episode must end, and under this policy the rewards from state {endless.argmax()} go "
            "on for ever; give a horizon, or a gamma below 1"
        )
    try:
        durations = DiscountedSums(chain, 1.0)(np.ones(chain.count))
    except RuntimeError:  # the chance of an end is lost in rounding
        durations = np.full(1, np.inf)
    if not ((durations > 0) & (durations < MAX_DURATION)).all():
        raise ValueError(
            f"with gamma=1 episodes must end within {MAX_DURATION:.0e} steps on average, and under this policy some "
            "do not; give a horizon, or a gamma below 1"
        )
    return chain
