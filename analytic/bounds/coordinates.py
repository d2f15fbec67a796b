"""A closed loop's norms, in its own coordinates or in ones where it contracts.

The cost is the same in any coordinates `T x`, so the theorems may be applied wherever `norm(T A T^-1) < 1`.
"""

from collections.abc import Iterator

import numpy as np

from distlqr.analytic.linalg import lyapunov, norm, radius
from distlqr.analytic.problem import ClosedLoop
from distlqr.analytic.validation import Array

_MARGINS = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9)  # where between the spectral radius and 1 to aim the norm


class View:
    """A loop, and the size of its first state `x`, in the coordinates `T x`."""

    def __init__(self, loop: ClosedLoop, x: Array, T: Array) -> None:
        inverse = np.linalg.inv(T)
        self.A = T @ loop.A @ inverse
        self.P = inverse.T @ loop.P @ inverse
        self.Q = inverse.T @ loop.Q @ inverse
        self.noise = loop.noise.moments().transform(T)
        self.x_norm = np.linalg.norm(x @ T.T, axis=-1)
        self.rho = norm(self.A)
        self.sigma = float(np.sqrt(self.noise.norm_squared()))


def contracting(loop: ClosedLoop) -> Iterator[Array]:
    """Transforms `T` under which a stable loop contracts, from solutions of `X = W + A'XA / r^2`."""
    size = radius(loop.A)
    scale = np.diag(loop.P)
    if size >= 1:
        return
    # Weighting by the cost's own diagonal makes half of the candidates independent of the states' units.
    for weight in (np.eye(loop.dim), np.diag(np.where(scale > 0, scale, scale.max() or 1.0))):
        for margin in _MARGINS:
            try:
                X = lyapunov(loop.A, weight, (size + margin * (1 - size)) ** -2)
                yield np.linalg.cholesky(X / np.diag(X).max()).T
            except ValueError:
                continue
