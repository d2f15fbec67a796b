"""The inverse questions: how many terms, steps and trajectories a tolerance needs."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from distlqr.analytic import validation
from distlqr.analytic.problem import ClosedLoop

from .theorems import Bound, dkw_log, sampling_bound, truncation_bound

_HORIZON_SHARE = 0.01  # of the tolerance: a step costs far less than a trajectory


class SamplingPlan(NamedTuple):
    """The `horizon` and the number of `trajectories` for `sample_costs`."""

    horizon: int
    trajectories: int


def terms_needed(loop: ClosedLoop, x: ArrayLike, tolerance: float, *, weighted: bool = True) -> int:
    """The least `terms` at which Theorem 4's bound is within `tolerance`, at every state of a batch."""
    tolerance = validation.fraction("tolerance", tolerance)
    bound_at = partial(truncation_bound, loop, x, weighted=weighted)
    return least_steps(bound_at, lambda bound: np.max(bound.value), tolerance, loop)[0]


def samples_needed(
    loop: ClosedLoop, x: ArrayLike, tolerance: float, delta: float, *, one_sided: bool = False, weighted: bool = True
) -> SamplingPlan:
    """A horizon and a number of trajectories at which Theorem 5's bound is within `tolerance`.

    The horizon is the least that spends 1% of the tolerance; the trajectories are the fewest for the rest.
    """
    tolerance = validation.fraction("tolerance", tolerance)
    log_term = dkw_log(delta, one_sided)

    def truncation(bound: Bound) -> float:
        return float(np.max(bound.constants["truncation"]))

    bound_at = partial(sampling_bound, loop, x, trajectories=1, delta=delta, weighted=weighted)
    horizon, bound = least_steps(bound_at, truncation, _HORIZON_SHARE * tolerance, loop)
    return SamplingPlan(horizon, int(np.ceil(log_term / (2 * (tolerance - truncation(bound)) ** 2))))


def least_steps(
    bound_at: Callable[[int], Bound], size: Callable[[Bound], Any], target: float, loop: ClosedLoop
) -> tuple[int, Bound]:
    """The least `N` with `size(bound_at(N)) <= target`, for a bound that falls about like `gamma^N`."""
    loop.problem.check_endless("each of the paper's bounds")
    steps = loop.dim + int(np.log(target) / np.log(loop.gamma)) + 2
    failing = 0  # the largest N known to miss the target
    passing = None  # the smallest N known to meet it, and its bound
    while passing is None or passing[0] > failing + 1:
        bound = bound_at(steps)
        if bound.violated and passing is None:
            raise ValueError(f"the theorem does not apply: {'; '.join(bound.violated)}")
        value = np.inf if bound.violated else size(bound)
        if value <= target:
            passing = steps, bound
        else:
            failing = steps
        guess = steps - np.log(np.clip(value / target, 1e-300, 1e300)) / np.log(loop.gamma)
        steps = int(np.clip(np.ceil(guess), failing + 1, np.inf if passing is None else passing[0] - 1))
    return passing
