"""The range of costs that a critic with a fixed support must cover."""

import numpy as np

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.returns import least_return, linked_returns, low_end
from distlqr.agents.core.transitions import Transitions

_TAIL = 2e-4  # the share of the returns that may be left above the support
_TAIL_WEIGHT = 0.05  # unless cutting it moves their mean by this share of their mean absolute deviation
_LINKED_ROWS = 20_000
_MARGIN = 0.25  # of the range, below the least of the policy's returns


def support(transitions: Transitions, returns: Array, gamma: float) -> tuple[float, float]:
    """The lowest and the highest cost, given the behaviour's `returns`."""
    lowest = float(returns.min())
    highest = _top(returns)
    if transitions.next_actions is None:
        return lowest, highest

    # The policy may do better or worse than the behaviour ever did, so link the steps up as it would take them.
    costs = transitions.costs
    discounts = transitions.discounts(gamma)
    rows = np.random.default_rng(0).permutation(len(costs))[:_LINKED_ROWS]
    own = linked_returns(*(each[rows] for each in (*transitions.inputs(), costs, discounts)))
    if np.quantile(own, 0.9) > highest:
        highest = _top(own)
    best_seen = min(lowest, own.min())
    return low_end(lowest, best_seen - _MARGIN * (highest - best_seen), least_return(costs, discounts)), highest


def _top(returns: Array) -> float:
    """A long tail is cut, to keep the atoms close together. A rare catastrophe is not."""
    cut = float(np.quantile(returns, 1 - _TAIL))
    lost = np.maximum(returns - cut, 0).mean()
    return cut if lost <= _TAIL_WEIGHT * np.abs(returns - returns.mean()).mean() else float(returns.max())
