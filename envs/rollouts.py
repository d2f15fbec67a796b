"""Run a policy on many copies of an environment at once, and add up what it costs."""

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


def scheduled(K: Array) -> Policy:
    """A gain for each step, on observations that end with the number of the step."""

    def policy(observations: Array) -> Array:
        steps = np.minimum(observations[:, -1].astype(int), len(K) - 1)
        return np.asarray(np.einsum("bij,bj->bi", K[steps], observations[:, :-1]))

    return policy


def episodes(
    envs: VectorEnv[Any, Any, Any], policy: Policy, steps: int, options: dict[str, Any], seed: int | None = None
) -> Iterator[tuple[Step, Array]]:
    """Reset `envs` and follow `policy`. Yields each step, and for each copy whether its episode has terminated by then.

    A copy earns nothing after its episode has terminated. No episode may be cut short, since its cost would go on.
    """
    observations = envs.reset(seed=seed, options=options)[0]
    ended = np.zeros(envs.num_envs, bool)
    for t in range(1, steps + 1):
        actions = policy(observations)
        next_observations, rewards, terminated, truncated, _ = envs.step(actions)
        step = Step(observations, actions, np.where(ended, 0, rewards), next_observations)
        ended = ended | terminated
        if t < steps and (truncated & ~ended).any():
            raise ValueError(f"an episode ended after {t} of {steps} steps; raise max_episode_steps or state_limit")
        yield step, ended
        observations = next_observations


def rollout(
    envs: VectorEnv[Any, Any, Any], policy: Policy, steps: int, options: dict[str, Any], seed: int | None = None
) -> Iterator[Step]:
    """The steps of `episodes`."""
    return (step for step, _ in episodes(envs, policy, steps, options, seed))


def discounted_cost(steps: Iterable[Step], gamma: float) -> Array:
    return np.asarray(sum(gamma**t * step.cost for t, step in enumerate(steps)))
