"""Default sizes of the action box and of the state limit, from what the optimal policy does."""

from functools import lru_cache

import numpy as np

from distlqr import EPISODE_STEPS
from distlqr.analytic import Problem
from distlqr.analytic.linalg import radius
from distlqr.analytic.noise import draw
from distlqr.analytic.validation import Array

_EPISODES = 256
_ACTION_MARGIN = 1.25
_STATE_MARGIN = 25.0
_TOO_WIDE = 2.0  # times the default action limit


@lru_cache(maxsize=32)
def default_limits(problem: Problem, observer: bytes | None) -> tuple[Array, Array]:
    """The action and state limits, as margins on the largest values in seeded episodes of the optimal policy.

    Simulation, unlike a multiple of the deviation, also suits bounded and heavy-tailed noise.
    """
    if observer is None:
        problem = problem.replace(C=None, measurement_noise=None, L=None)
    L = None if observer is None else np.frombuffer(observer).reshape(problem.state_dim, -1)
    loop = problem.closed_loop(problem.optimal_gain(), L, offset=problem.optimal_offset(L))
    if problem.horizon is None:
        # A discounted optimum may be unstable; then only the steps that carry cost count.
        steps = EPISODE_STEPS if radius(loop.A) <= 1 else min(EPISODE_STEPS, int(5 / (1 - problem.gamma)))
        schedule = [(loop.A, loop.K, loop.offset)] * steps
    else:
        schedule = list(zip(loop.A, loop.K, loop.offset, strict=True))
    rng = np.random.default_rng(0)
    z = problem.loop_state(draw(problem.initial, rng, _EPISODES))
    largest_u = np.zeros(problem.action_dim)
    largest_x = np.zeros(problem.state_dim)
    for A, K, offset in schedule:
        largest_u = np.maximum(largest_u, np.abs(z @ (K @ loop.seen).T + offset).max(axis=0))
        largest_x = np.maximum(largest_x, np.abs(z[:, : problem.state_dim]).max(axis=0))
        z = z @ A.T + loop.B @ offset + draw(loop.noise, rng, _EPISODES)
    return _ACTION_MARGIN * _positive(largest_u), _STATE_MARGIN * _positive(largest_x)


def box_warning(problem: Problem, observer: bytes | None, action_limit: Array) -> str | None:
    """A warning if the action box is far wider than the default one, and otherwise None."""
    try:
        default = default_limits(problem, observer)[0]
    except ValueError:  # there is no optimal policy to compare with
        return None
    widest = int(np.argmax(action_limit / default))
    if action_limit[widest] <= _TOO_WIDE * default[widest]:
        return None
    return (
        f"the action box is far too wide: action_limit is {action_limit[widest]:.3g} where {default[widest]:.3g} holds "
        "the optimal actions. Agents explore in proportion to the box, which blurs their critics, so leave "
        "action_limit at its default"
    )


def _positive(sizes: Array) -> Array:
    """Give the coordinates that the optimal policy never moves the largest size of the others."""
    return np.where(sizes > 1e-9 * sizes.max(), sizes, sizes.max() or 1.0)
