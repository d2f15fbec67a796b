"""Algorithm 1: policy evaluation by rollouts, through the Gymnasium interface alone."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv
from numpy.typing import ArrayLike

from distlqr.analytic import validation
from distlqr.analytic.validation import Array

from .rollouts import Policy, discounted_cost, linear, rollout


def sample_costs(
    env: gymnasium.Env[Any, Any] | VectorEnv[Any, Any, Any],
    policy: Policy | ArrayLike,
    x0: ArrayLike,
    *,
    gamma: float,
    horizon: int,
    trajectories: int,
    seed: int = 0,
) -> Array:
    """Draws of `sum_{t=0}^{horizon} gamma^t cost_t` from `x0`; their empirical CDF is the paper's estimate.

    `policy` is a gain `K`, for `u = K obs`, or a function of a batch of observations. `env` takes the reset
    option `x0` and must allow `horizon + 1` steps, unless it terminates sooner. The result has shape
    `(trajectories,)`, or `(S, trajectories)` for `S` states.
    """
    gamma = validation.fraction("gamma", gamma)
    horizon = validation.count("horizon", horizon)
    trajectories = validation.count("trajectories", trajectories, 1)
    envs: VectorEnv[Any, Any, Any] = env if isinstance(env, VectorEnv) else SyncVectorEnv([lambda: env])
    if not callable(policy):
        sizes = (gymnasium.spaces.flatdim(space) for space in (envs.single_action_space, envs.single_observation_space))
        policy = linear(validation.matrix("the gain K", policy, *sizes))
    starts = np.atleast_1d(validation.finite("x0", x0))
    envs.reset(seed=seed)
    costs = [
        discounted_cost(rollout(envs, policy, horizon + 1, {"x0": x}), gamma)
        for x in np.atleast_2d(starts)
        for _ in range(0, trajectories, envs.num_envs)
    ]
    return np.array(costs).reshape(*starts.shape[:-1], -1)[..., :trajectories]
