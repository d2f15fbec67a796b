"""Algorithm 1: policy evaluation by rollouts, through the Gymnasium interface alone."""

import copy
import warnings
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import iterate
from numpy.typing import ArrayLike

from distlqr.analytic import validation
from distlqr.analytic.validation import Array

from .rollouts import Policy, discounted_cost, linear, rollout, scheduled

_TRIALS = 12  # resets that must agree, which by chance they hardly do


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

    `policy` is a gain `K`, for `u = K obs`, or a function of a batch of observations. For a problem with a horizon it
    may be a gain for each step. `env` must allow `horizon + 1` steps, unless it terminates sooner. It must take the
    reset option `x0`: a few trial resets see to that. The result has shape `(trajectories,)`, or `(S, trajectories)`
    for `S` states.
    """
    gamma = validation.fraction("gamma", gamma, one=True)
    horizon = validation.count("horizon", horizon)
    trajectories = validation.count("trajectories", trajectories, 1)
    envs: VectorEnv[Any, Any, Any] = env if isinstance(env, VectorEnv) else SyncVectorEnv([lambda: env])
    if not callable(policy):
        policy = _gain_policy(policy, envs, getattr(getattr(env.unwrapped, "problem", None), "horizon", None))
    starts = np.atleast_1d(validation.finite("x0", x0))
    if not _shows(envs, np.atleast_2d(starts)):
        _check_reads_x0(envs, np.atleast_2d(starts))
    envs.reset(seed=seed)
    costs = [
        discounted_cost(rollout(envs, policy, horizon + 1, {"x0": x}), gamma)
        for x in np.atleast_2d(starts)
        for _ in range(0, trajectories, envs.num_envs)
    ]
    return np.array(costs).reshape(*starts.shape[:-1], -1)[..., :trajectories]


def _gain_policy(K: ArrayLike, envs: VectorEnv[Any, Any, Any], steps: int | None) -> Policy:
    """`u = K obs`. Where episodes have a number of `steps`, observations end with the time, which picks the gain."""
    m = gymnasium.spaces.flatdim(envs.single_action_space)
    n = gymnasium.spaces.flatdim(envs.single_observation_space)
    gains = validation.finite("the gain K", K)
    if gains.ndim == 3:
        shape = (steps or len(gains), m, n - 1)
        if gains.shape != shape:
            raise ValueError(
                f"a gain K for each step needs observations that end with the time, and the shape {shape}; "
                f"found {gains.shape}"
            )
        return scheduled(gains)
    if steps is None:
        return linear(validation.matrix("the gain K", K, m, n))
    return scheduled(validation.matrix("the gain K", K, m, n - 1)[None])


def _shows(envs: VectorEnv[Any, Any, Any], starts: Array) -> bool:
    """Whether the first observation always begins with `x0` itself."""
    for trial in range(max(len(starts), _TRIALS)):
        x = starts[trial % len(starts)]
        shown = _flat(envs, envs.reset(seed=trial, options={"x0": x})[0])[: x.size]
        if len(shown) < x.size or not np.allclose(shown, x.ravel(), rtol=1e-6, atol=0):
            return False
    return True


def _check_reads_x0(envs: VectorEnv[Any, Any, Any], starts: Array) -> None:
    """Refuse an environment whose first step, from one seed, is the same whatever `x0` is."""
    space = copy.deepcopy(envs.action_space)
    space.seed(0)
    actions = space.sample()

    def first_step(options: dict[str, Any]) -> Array:
        first = _flat(envs, envs.reset(seed=0, options=options)[0])
        observations, rewards, *_ = envs.step(actions)
        return np.concatenate([first, _flat(envs, observations), rewards[:1]])

    repeats = True
    asked = {"x0": starts[0]}
    for other in ({"x0": starts[-1]}, {}, {"x0": starts[0] + 1}):
        try:
            trials = np.array([[first_step(asked), first_step(other)] for _ in range(_TRIALS)])
        except Exception:  # it refuses this x0, so it reads them; any other fault will recur in the rollouts
            return
        steady = (trials == trials[0]).all(axis=(0, 1))
        if (steady & (trials[0, 0] != trials[0, 1])).any():
            return
        repeats &= bool(steady.all())
    advice = "its reset must start from options['x0'], or the costs are those of another state"
    if repeats:
        raise ValueError(f"env ignores x0: {advice}")
    warnings.warn(
        f"env may ignore x0, since it neither shows it nor repeats itself from a seed: {advice}", stacklevel=3
    )


def _flat(envs: VectorEnv[Any, Any, Any], observations: Any) -> Array:
    """The first copy's observation as one row of numbers."""
    first = next(iter(iterate(envs.observation_space, observations)))
    if isinstance(envs.single_observation_space, gymnasium.spaces.Discrete):
        return np.array([first], float)
    return np.array(gymnasium.spaces.flatten(envs.single_observation_space, first), float)
