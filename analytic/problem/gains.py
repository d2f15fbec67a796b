"""Optimal feedback and observer gains."""

import numpy as np
from scipy.linalg import solve_discrete_are

from distlqr.analytic.linalg import lyapunov, norm, radius
from distlqr.analytic.validation import Array


def unreachable_mode(A: Array, B: Array) -> float | None:
    """The size of an eigenvalue of `A`, on or outside the unit circle, that `B` cannot move (the Hautus test)."""
    inputs = B / np.where(B.any(axis=0), np.linalg.norm(B, axis=0), 1) * norm(A)
    for value in np.linalg.eigvals(A):
        pencil = np.hstack([A - value * np.eye(len(A)), inputs])
        if abs(value) >= 1 - 1e-12 and np.linalg.svd(pencil, compute_uv=False)[-1] <= 1e-7 * norm(A):
            return float(abs(value))
    return None


def riccati_gain(A: Array, B: Array, Q: Array, R: Array, N: Array | None = None) -> Array | None:
    """The `K` that minimises the undiscounted cost with `A + B K` stable, or None if none is found."""
    scale = max(norm(Q), norm(R)) or 1.0
    Q = Q / scale
    R = R / scale
    N = np.zeros(B.shape) if N is None else N / scale
    cross = N if N.any() else None
    # SciPy fails on some singular weights. Any stable gain will do as a start for policy iteration.
    for ridge in (0.0, 1e-8, 1.0):
        try:
            weight = R + ridge * np.eye(len(R))
            K = _greedy(A, B, weight, N, solve_discrete_are(A, B, Q + ridge * np.eye(len(Q)), weight, s=cross))
            if radius(A + B @ K) < 1:
                return _policy_iteration(A, B, Q, R, N, K)
        except ValueError:
            continue
    return None


def best_offset(A: Array, B: Array, Q: Array, R: Array, N: Array, K: Array, gamma: float, drift: Array) -> Array:
    """The constant to add to the optimal `K x` when the noise has the mean `drift`.

    The least expected cost is `x'Px + 2 p'x` and a constant, where `p = gamma (A + B K)' (P drift + p)`.
    """
    A_K = A + B @ K
    P = lyapunov(A_K, closed_weight(Q, R, N, K), gamma)
    gradient = np.linalg.solve(np.eye(len(A)) - gamma * A_K.T, P @ drift)  # P drift + p: half the value's gradient
    return minimiser(R + gamma * B.T @ P @ B, gamma * B.T @ gradient[:, None])[:, 0]


def riccati_schedule(
    A: Array, B: Array, Q: Array, R: Array, N: Array, Q_final: Array, gamma: float, horizon: int, drift: Array
) -> tuple[Array, Array]:
    """The optimal gain and offset of each step, when the noise has the mean `drift`.

    Backwards from the end, the least expected cost is `x'Px + 2 p'x` and a constant.
    """
    gains = np.empty((horizon, *B.T.shape))
    offsets = np.empty((horizon, len(R)))
    P = Q_final
    p = np.zeros(len(A))
    for t in reversed(range(horizon)):
        gradient = gamma * (P @ drift + p)
        gains[t] = _greedy(A, B, R, N, gamma * P)
        offsets[t] = minimiser(R + gamma * B.T @ P @ B, B.T @ gradient[:, None])[:, 0]
        A_K = A + B @ gains[t]
        P = closed_weight(Q, R, N, gains[t]) + gamma * A_K.T @ P @ A_K
        P = (P + P.T) / 2
        p = A_K.T @ gradient
        if not np.abs(P).max() < 1e150:
            raise ValueError(f"the least cost overflows float64 over {horizon - t} steps: B cannot hold the plant")
    return gains + 0.0, offsets + 0.0  # adding zero turns -0.0 into 0.0


def closed_weight(Q: Array, R: Array, N: Array, K: Array) -> Array:
    """The stage cost under `u = K x`, as a form in `x`; for a stack of gains, a stack of forms."""
    return np.asarray(Q + K.mT @ R @ K + N @ K + (N @ K).mT)


def minimiser(hessian: Array, gradient: Array) -> Array:
    """The `u` that minimises `u' hessian u + 2 u' gradient`, whatever the actions' units."""
    unit = np.sqrt(np.where(np.diag(hessian) > 0, np.diag(hessian), 1))[:, None]
    return np.asarray(-np.linalg.lstsq(hessian / unit / unit.T, gradient / unit)[0] / unit)


def _greedy(A: Array, B: Array, R: Array, N: Array, P: Array) -> Array:
    """The gain that is greedy for the value `x'Px`."""
    return minimiser(R + B.T @ P @ B, B.T @ P @ A + N.T)


def _policy_iteration(A: Array, B: Array, Q: Array, R: Array, N: Array, K: Array) -> Array:
    for _ in range(50):
        improved = _greedy(A, B, R, N, lyapunov(A + B @ K, closed_weight(Q, R, N, K)))
        if radius(A + B @ improved) >= 1 - 1e-9:
            break
        if np.abs(improved - K).max() <= 1e-12 * np.abs(improved).max():
            return improved
        K = improved
    return K
