"""Rough estimates of returns from single steps. Units and supports are chosen by them.

A step's discount is gamma, or zero where its episode terminated.
"""

import numpy as np

from .arrays import Array

_LONGEST_HORIZON = 1000
_SEARCH_DIMENSIONS = 8  # a k-d tree is slow in more
_JITTER = 1e-4  # in standard deviations


def same_discount(first: float, second: float) -> bool:
    """Either may have passed through float32."""
    return bool(abs(first - second) <= 1e-7)


def usual_horizon(discounts: Array) -> float:
    """The number of steps whose cost a return holds."""
    return float(1 / max(1 - discounts.mean(), 1 / _LONGEST_HORIZON))


def least_return(costs: Array, discounts: Array) -> float:
    """No return that is made of such steps is below this: the best of them, repeated for as long as it can be.

    It is minus infinity if a reward can be repeated with no discount.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.nan_to_num(costs / (1 - discounts), nan=0, posinf=np.inf, neginf=-np.inf).min())


def low_end(seen: float, wanted: float, least: float) -> float:
    """Where a support begins. It holds the least return `seen`, and leaves room for a better policy.

    The room reaches to `wanted`, or to zero if that is lower, but never below `least`, which no return can be.
    """
    return min(seen, max(min(wanted, 0), least))


def given_up(lengths: Array, terminated: Array, rng: np.random.Generator) -> Array:
    """Which episodes lose their last step, if every cut one must.

    To drop only steps that did not terminate would leave too many that did. So a terminal step is dropped too, with
    the chance that an episode which survived that many steps was cut there. Under one time limit the chance is 1 at
    the limit and 0 before it.
    """
    cut = np.bincount(lengths, ~terminated)
    longer = len(lengths) - np.cumsum(np.bincount(lengths))
    hazard = cut / np.maximum(cut + longer, 1)
    return np.asarray(~terminated | (rng.random(len(lengths)) < hazard[lengths]))


def nearest_rows(known: Array, asked: Array) -> Array:
    """For each row of `asked`, one of the rows of `known` that are equal to it, or else one that is near."""
    from scipy.spatial import KDTree  # slow to load

    rng = np.random.default_rng(0)
    spread = known.std(axis=0)
    mapping = np.diag(1 / np.where(spread > 0, spread, 1))
    if len(spread) > _SEARCH_DIMENSIONS:
        mapping = mapping @ np.linalg.qr(rng.normal(size=(len(spread), _SEARCH_DIMENSIONS)))[0]

    def placed(rows: Array) -> Array:
        # The jitter makes the choice among equal rows a random one.
        return np.asarray(rows @ mapping + rng.normal(0, _JITTER, (len(rows), mapping.shape[1])))

    return np.asarray(KDTree(placed(known)).query(placed(asked), eps=1)[1])


def linked_returns(inputs: Array, next_inputs: Array, costs: Array, discounts: Array) -> Array:
    """Each step's return, if it goes on with the step whose input is nearest to its next one."""
    successors = nearest_rows(inputs, next_inputs)
    for _ in range(_LONGEST_HORIZON.bit_length()):  # each round doubles the steps that a row sums
        costs = costs + discounts * costs[successors]
        discounts = discounts * discounts[successors]
        successors = successors[successors]
    return costs
