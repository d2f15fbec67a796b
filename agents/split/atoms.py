"""The few atoms that stand for a continuous law."""

import numpy as np

from distlqr.agents.core.arrays import Array


def nearest_atoms(points: Array, levels: Array, count: int) -> tuple[Array, Array]:
    """The values and weights (S, count) nearest in W1 to laws with the CDFs `levels` at rising `points` (S, M).

    Such atoms are as dense as the square root of the density, and each is the median of the mass it stands for.
    """
    values, weights = np.empty((2, len(points), count))
    for row, (curve, cdf) in enumerate(zip(points, levels, strict=True)):
        progress = np.append(0, np.sqrt((np.diff(curve) * np.diff(cdf)).clip(min=1e-300)).cumsum())
        edges = np.interp(np.linspace(0, progress[-1], count + 1), progress, cdf)
        edges[0] = 0
        edges[-1] = 1
        values[row] = np.interp((edges[:-1] + edges[1:]) / 2, cdf, curve)
        weights[row] = np.diff(edges)
    return values, weights
