"""One complex Riccati step of the generating function. `D` has shape `(n, n, len(s))`."""

import numpy as np

from distlqr.analytic.law.chain import Stage
from distlqr.analytic.validation import Array

LARGE = 48  # dimensions from which matrix products beat NumPy's broadcasting
_DIRECTIONS_AT_ONCE = 64


def riccati_step(stage: Stage, D: Array, P: Array, s: Array, pivots: list[Array]) -> Array:
    """Integrate out one stage's noise, one direction at a time, and return `A'DA` for the stage's dynamics `A`.

    The pivots are appended to `pivots`, from which the caller takes the log-determinant. Real matrices multiply a float
    view of `D`.
    """
    if len(D) > LARGE:
        return _large_step(stage, D, P, s, pivots)
    n = len(D)
    directions = stage.root.T * np.sqrt(2)
    At = stage.drift.T
    flat = D.view(float).reshape(n, -1)
    for f, v in zip(directions, (directions @ P)[:, :, None] * s, strict=True):
        parts = v.view(float)
        parts += f.dot(flat).reshape(n, -1)
        pivots.append(1 - f.dot(parts).view(complex))
        D += v[:, None] * (v / pivots[-1])
    return np.asarray(At @ At.dot(flat).reshape(len(At), n, -1)).view(complex)


def _large_step(stage: Stage, D: Array, P: Array, s: Array, pivots: list[Array]) -> Array:
    """The same step, with the directions taken in blocks, so that nearly all its work is matrix products."""
    root = stage.root * np.sqrt(2)
    At = stage.drift.T
    result = np.empty((len(At), len(At), len(s)), complex)
    new_pivots = np.empty((root.shape[1], len(s)), complex)
    for k, factor in enumerate(s):
        M = np.array(D[..., k], order="C")
        for first in range(0, root.shape[1], _DIRECTIONS_AT_ONCE):
            block = slice(first, first + _DIRECTIONS_AT_ONCE)
            Ft = root[:, block].T
            rows = np.flatnonzero(Ft.any(axis=0))  # noise often enters each coordinate apart
            V = real_times(Ft[:, rows], M[rows]) + factor * (Ft[:, rows] @ P[rows])
            new_pivots[block, k], inverse = _ldl(np.eye(len(Ft)) - real_times(Ft, V.T))
            V = inverse @ V
            M += V.T @ (V / new_pivots[block, k, None])
        result[..., k] = real_times(At, real_times(At, M).T)
    pivots += list(new_pivots)
    return result


def real_times(real: Array, M: Array) -> Array:
    """A real matrix times a complex one, at half the cost of a complex product."""
    return np.asarray(real @ np.ascontiguousarray(M).view(float)).view(complex)


def _ldl(S: Array) -> tuple[Array, Array]:
    """The pivots `d` and `L^-1` of `S = L diag(d) L'`. LAPACK would swap rows, and with that the logarithms' branch."""
    rows = np.hstack([S, np.eye(len(S))])
    for j in range(len(S) - 1):
        nonzero = slice(j + 1, len(S) + j + 1)
        rows[j + 1 :, nonzero] -= (rows[j + 1 :, j] / rows[j, j])[:, None] * rows[j, nonzero]
    return np.diagonal(rows), rows[:, len(S) :]
