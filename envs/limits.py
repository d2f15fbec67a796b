"""Default sizes of the action box and of the state limit, from what the optimal policy does."""

from functools import lru_cache

import numpy as np

from distlqr.analytic import Problem
from distlqr.analytic.linalg import radius
from distlqr.analytic.noise import draw
from distlqr.analytic.validation import Array

EPISODE_STEPS = 200
_EPISODES = 256
_ACTION_MARGIN = 1.25
_STATE_MARGIN = 25.0


@lru_cache(maxsize=32)
def default_limits(problem: Problem, observer: bytes | None) -> tuple[Array, Array]:
    """The action and state limits, as margins on the largest values in seeded episodes of the optimal policy.

    Simulation, unlike a multiple of the deviation, also suits bounded and heavy-tailed noise.
    """
    n = problem.state_dim
    L = None if observer is None else np.frombuffer(observer).reshape(n, -1)
    loop = (problem if L is not None else problem.replace(C=None, measurement_noise=None, L=None)).closed_loop(
        problem.optimal_gain(), L
    )
    # A discounted optimum may be unstable; then only the steps that carry cost count.
    steps = EPISODE_STEPS if radius(loop.A) <= 1 else min(EPISODE_STEPS, int(5 / (1 - problem.gamma)))
    rng = np.random.default_rng(0)
    z = np.tile(draw(problem.initial, rng, _EPISODES), loop.dim // n)
    largest_u, largest_x = np.zeros(problem.action_dim), np.zeros(n)
    for _ in range(steps):
        estimate = z if L is None else z[:, :n] - z[:, n:]
        largest_u = np.maximum(largest_u, np.abs(estimate @ loop.K.T).max(axis=0))
        largest_x = np.maximum(largest_x, np.abs(z[:, :n]).max(axis=0))
        z = z @ loop.A.T + draw(loop.noise, rng, _EPISODES)
    return _ACTION_MARGIN * _positive(largest_u), _STATE_MARGIN * _positive(largest_x)


def _positive(sizes: Array) -> Array:
    """Coordinates that the optimal policy never moves borrow the size of the others."""
    return np.where(sizes > 1e-9 * sizes.max(), sizes, sizes.max() or 1.0)
