"""Bounds on the W1 distance between a predicted law and a true one, from a few draws of the true one."""

import numpy as np

from distlqr.analytic.atoms import Atoms
from distlqr.analytic.validation import Array


def w1_bounds(laws: Atoms, draws: Array) -> tuple[Array, Array]:
    """For sorted `draws` of shape `(queries, n)`, two figures whose expectations lie below and above the true W1.

    W1 is the integral of `sign(F - G) (F - G)`, for the predicted CDF `F` and the true one `G`. With the draws' CDF
    for `G` it is too high on average, by convexity. If each draw is judged with the sign that the other draws give,
    it is too low on average, since no sign does better than the true one. That figure averages zero if `F` is `G`.
    """
    count = draws.shape[1]
    extremes = laws.quantiles(np.array([[0.0, 1.0]]))
    ends = np.hstack([np.minimum(extremes[:, :1], draws[:, :1]), draws, np.maximum(extremes[:, 1:], draws[:, -1:])])
    left = ends[:, :-1]
    right = ends[:, 1:]
    integrals = laws.shortfall(ends)

    def signed_area(threshold: Array, height: Array | float) -> Array:
        """The integral of `sign(F - threshold) (F - height)` between each two neighbouring draws."""
        crossing = np.clip(laws.quantiles(threshold[None]), left, right)
        at_crossing = laws.shortfall(crossing)
        above = integrals[:, 1:] - at_crossing - height * (right - crossing)
        below = at_crossing - integrals[:, :-1] - height * (crossing - left)
        return np.asarray(above - below)

    below = np.arange(count + 1)  # the number of draws under each stretch
    share = below / count
    left_out = share * signed_area((below - 1) / (count - 1), 1) + (1 - share) * signed_area(below / (count - 1), 0)
    return left_out.sum(axis=1), signed_area(share, share).sum(axis=1)


def point_w1(draws: Array) -> Array:
    """The W1 of the true median. The draws' own median gives too little, and that of the other draws too much."""
    count = draws.shape[1]
    own = np.abs(draws - np.median(draws, axis=1, keepdims=True)).mean(axis=1)
    gap = draws[:, (count + 1) // 2] - draws[:, count // 2 - 1]
    return np.asarray(own + gap / (8 if count % 2 else 4))
