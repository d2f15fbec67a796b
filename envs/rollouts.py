"""Run a policy on many copies of a plant at once, and add up what it costs."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import VectorEnv

from distlqr.analytic.validation import Array

Policy = Callable[[Array], Array]


class Step(NamedTuple):
    """One step, or a batch of them."""

    observation: Array
    action: Array
    reward: Any
    next_observation: Array

    @property
    def cost(self) -> Any:
        return -self.reward


def linear(K: Array, offset: Array | float = 0.0) -> Policy:
    return lambda observations: np.asarray(observations @ K.T + offset)


def trajectory(
    advance: Callable[[Array, Array], tuple[Array, Any]], policy: Policy, observations: Array, steps: int
) -> Iterator[Step]:
    """Follow `policy` from `observations`. `advance(observations, actions)` gives the next ones and the rewards."""
    for _ in range(steps):
        actions = policy(observations)
        next_observations, rewards = advance(observations, actions)
        yield Step(observations, actions, rewards, next_observations)
        observations = next_observations


def rollout(
    envs: VectorEnv[Any, Any, Any], policy: Policy, steps: int, options: dict[str, Any], seed: int | None = None
) -> Iterator[Step]:
    """Reset `envs` and follow `policy`. No episode may end early."""
    clock = itertools.count(1)

    def advance(observations: Array, actions: Array) -> tuple[Array, Array]:
        next_observations, rewards, terminated, truncated, _ = envs.step(actions)
        t = next(clock)
        if t < steps and (terminated.any() or truncated.any()):
            raise ValueError(f"an episode ended after {t} of {steps} steps; raise max_episode_steps or state_limit")
        return next_observations, rewards

    return trajectory(advance, policy, envs.reset(seed=seed, options=options)[0], steps)


def discounted_cost(steps: Iterable[Step], gamma: float) -> Array:
    return np.asarray(sum(gamma**t * step.cost for t, step in enumerate(steps)))
