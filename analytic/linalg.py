"""The few matrix operations that every law and bound shares."""

import numpy as np

from .validation import EPS, Array


def radius(A: Array) -> float:
    """The spectral radius."""
    return float(np.abs(np.linalg.eigvals(A)).max())


def norm(A: Array) -> float:
    """The spectral norm."""
    return float(np.linalg.norm(A, 2))


def quadratic(x: Array, M: Array) -> Array:
    """`x' M x` for each row of `x`."""
    return np.asarray(np.einsum("...i,...i->...", x @ M, x))


def lyapunov(A: Array, Q: Array, discount: float = 1.0) -> Array:
    """Solve `X = Q + discount A' X A` by doubling the series.

    The series only adds terms, so it keeps small entries accurate when `A` is badly scaled or far from
    normal. SciPy's solvers go through a linear system that is close to singular on just those plants.
    """
    X = Q
    power = A
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(64):
            previous = X
            X = X + discount * power.T.dot(X).dot(power)
            size = float(np.abs(power).max())
            if discount * size * size < EPS and (previous == X).all():
                return np.asarray((X + X.T) / 2)
            if size > 1e20:  # moving a power of two between the factors is exact, and keeps both in range
                shift = 2.0 ** np.frexp(size)[1]
                power = power / shift
                discount = discount * shift * shift
            power = power.dot(power)
            discount = discount * discount
    raise ValueError("the cost overflows: the closed loop is too close to infinite cost for float64")


def factor(cov: Array) -> Array:
    """`F` of full column rank with `F F' = cov`. The rank does not depend on the coordinates' units."""
    scale = np.sqrt(np.maximum(np.diag(cov), 0))
    if not (cov - np.diag(np.diag(cov))).any():
        return np.asarray(np.diag(scale)[:, scale > 0])
    safe = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(cov / np.outer(safe, safe))
    keep = values > 4 * len(cov) * EPS * values[-1]
    return np.asarray(scale[:, None] * vectors[:, keep] * np.sqrt(values[keep]))[:, ::-1]


def rounding(P: Array, directions: Array) -> Array:
    """How large `d' P d` can be by rounding alone, for each column `d`."""
    return np.asarray(64 * EPS * (np.sqrt(np.abs(np.diag(P))) @ np.abs(directions)) ** 2)


def sees(P: Array, directions: Array) -> Array:
    """Whether `d' P d` exceeds rounding, for each column `d`."""
    return np.asarray(quadratic(directions.T, P) > rounding(P, directions))
