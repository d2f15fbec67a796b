"""The linear gain of least CVaR."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distlqr.analytic.law import AccuracyWarning, NoiseStream, Stage
from distlqr.analytic.linalg import lyapunov, quadratic
from distlqr.analytic.noise import Noise
from distlqr.analytic.validation import Array

from .closed_loop import ClosedLoop
from .plant import InfiniteCostError

_STORED_NUMBERS = 2**25  # of noise, kept for the whole search
_PENALTY = 1e3  # stands for infinite cost, in units of the starting CVaR, so that the line search backs off


def minimise_cvar(loop: ClosedLoop, x: ArrayLike | Noise, level: float, seed: int) -> Array:
    """The gain of least CVaR from `x`, by a local search from `loop`'s."""
    from scipy.optimize import minimize

    chain, start = loop.chain(x, None, None)
    if start.ndim != 1:
        raise ValueError(f"x must be one state or a Noise, found a batch of shape {start.shape}")
    scale = float(chain.mean_and_var(start)[0])
    if np.isinf(scale):
        raise ValueError("the noise has no variance, so every gain has infinite CVaR")
    if scale == 0:
        return loop.K
    exact = chain.is_gaussian
    sampled = None if exact else _sampled_cvar(loop, list(chain.head), start, chain.steps_to(1e-4), level, seed)

    # In these coordinates the mean cost has unit curvature, whatever the plant's units.
    state_moment = lyapunov(
        loop.A.T, chain.body.moments.cov[:-1, :-1] / (1 - loop.gamma) + np.outer(start, start), loop.gamma
    )
    left = _inverse_root(loop.problem.R + loop.gamma * loop.B.T @ loop.P @ loop.B)
    right = _inverse_root(loop.seen @ state_moment @ loop.seen.T / scale)

    def gain(step: Array) -> Array:
        return np.asarray(loop.K + left @ step.reshape(loop.K.shape) @ right)

    def objective(step: Array) -> Any:
        try:
            candidate = ClosedLoop(loop.problem, gain(step), loop.L)
        except InfiniteCostError:
            penalty = _PENALTY * (1 + step @ step)
            return penalty if exact else (penalty, 2 * _PENALTY * step)
        if sampled is None:
            return candidate.cost(x).cvar(level) / scale
        value, gradient = sampled(candidate)
        return value / scale, (left @ gradient @ right).ravel() / scale

    options = {"gtol": 1e-5 if exact else 2e-4, "maxiter": 200}
    result = minimize(objective, np.zeros(loop.K.size), jac="3-point" if exact else True, options=options)
    if np.abs(result.jac).max() > 1e-2:
        warnings.warn(f"the search for the gain did not converge: {result.message}", AccuracyWarning, 3)
    return gain(result.x)


def _inverse_root(M: Array) -> Array:
    values, vectors = np.linalg.eigh(M)
    return np.asarray(vectors / np.sqrt(np.maximum(values, 1e-6 * values[-1] or 1.0)) @ vectors.T)


def _sampled_cvar(
    loop: ClosedLoop, head: list[Stage], start: Array, horizon: int, level: float, seed: int
) -> Callable[[ClosedLoop], tuple[float, Array]]:
    """The CVaR on fixed draws as a function of the loop, with its gradient in `K` by the adjoint method."""
    paths = 2 ** int(np.clip(np.log2(_STORED_NUMBERS / (horizon * loop.dim)), 8, 18))
    stages = [*head, *[Stage(loop.A, loop.Q, loop.gamma, loop.noise)] * horizon]
    noises = list(NoiseStream(stages, np.random.default_rng(seed)).take(paths))
    first = start + (noises.pop(0) if head else np.zeros((paths, 1)))
    tail_size = max(1, round(paths * (1 - level)))
    gamma = loop.gamma

    def evaluate(loop: ClosedLoop) -> tuple[float, Array]:
        z = first
        costs = np.zeros(paths)
        for t, w in enumerate(noises):
            costs += gamma**t * quadratic(z, loop.Q)
            z = z @ loop.A.T + w
        costs += gamma**horizon * quadratic(z, loop.P)
        # Only the costliest paths have a gradient. Run them again, keeping their states, and then go backwards.
        tail = np.argpartition(costs, paths - tail_size)[-tail_size:]
        states = [first[tail]]
        for w in noises:
            states.append(states[-1] @ loop.A.T + w[tail])
        adjoint = gamma**horizon * states.pop() @ loop.P
        gradient = np.zeros(loop.K.shape)
        for t, z in reversed(list(enumerate(states))):
            observed = z @ loop.seen.T
            stage_gradient = gamma**t * observed @ loop.K.T @ loop.problem.R + gamma**t * z @ loop.N
            gradient += (stage_gradient + adjoint @ loop.B).T @ observed
            adjoint = gamma**t * z @ loop.Q + adjoint @ loop.A
        return float(costs[tail].mean()), 2 * gradient / tail_size

    return evaluate
