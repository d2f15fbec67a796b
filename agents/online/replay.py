"""Reading and mending a Stable-Baselines3 replay buffer."""

import copy
from typing import Any

import numpy as np
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples
from stable_baselines3.common.vec_env import VecNormalize

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.errors import NonFiniteLossError
from distlqr.agents.core.transitions import Transitions

from .observations import encode

_STRETCH = 1500  # transitions from which units are chosen
_OBSERVED = ("observations", "next_observations")


def sample(buffer: ReplayBuffer, normaliser: VecNormalize | None, size: int, share: float) -> ReplayBufferSamples:
    """A batch from the newest `share` of the buffer, with the rewards as the task gave them.

    Stable-Baselines3 cannot draw observations of shape `()`, so it is shown them with shape `(1,)`.
    """
    if any(column.ndim == 2 for name, column in columns(buffer).items() if name.startswith(_OBSERVED)):
        buffer = copy.copy(buffer)
        for name in vars(buffer).keys() & _OBSERVED:
            setattr(buffer, name, _each_part(np.atleast_3d, getattr(buffer, name)))
    if normaliser is not None:  # it would scale the rewards, and clip the rare ones that make the tail
        normaliser = copy.copy(normaliser)
        normaliser.norm_reward = False
    if share == 1:
        return buffer.sample(size, env=normaliser)
    ages = np.random.randint(np.ceil(share * buffer.size()), size=size)  # noqa: NPY002
    return buffer._get_samples((buffer.pos - 1 - ages) % buffer.buffer_size, normaliser)  # noqa: SLF001


def columns(buffer: ReplayBuffer) -> dict[str, Array]:
    """The buffer's arrays `(rows, environments, ...)` by name. A Dict observation has one for each of its keys."""
    found: dict[str, Array] = {}
    for name in (*_OBSERVED, "actions", "rewards", "dones", "timeouts"):
        stored = getattr(buffer, name, {})
        found |= {f"{name}.{key}": part for key, part in stored.items()} if isinstance(stored, dict) else {name: stored}
    return found


def end_episodes(buffer: ReplayBuffer) -> None:
    """Mark the running episodes as cut short, or n-step returns would run on into the next ones."""
    if buffer.size():
        cut_short(buffer.dones[buffer.pos - 1], buffer.timeouts[buffer.pos - 1])


def cut_short(dones: Array, timeouts: Array) -> None:
    running = dones == 0
    dones[running] = timeouts[running] = 1


def stretches(buffer: ReplayBuffer, normaliser: VecNormalize | None, count: int) -> Transitions:
    """Transitions as the networks see them, one environment after another.

    They are `count` stretches spread over the buffer, the last of which is the newest.
    """
    length = min(buffer.size(), max(_STRETCH // buffer.n_envs, 100))
    count = min(count, buffer.size() // length)
    ages = np.linspace(0, buffer.size() - length, count).astype(int)[::-1]
    rows = (buffer.pos - ages[:, None] + np.arange(-length, 0)).ravel()
    places = np.tile(rows, buffer.n_envs), np.repeat(np.arange(buffer.n_envs), len(rows))

    observations = _observed(buffer, buffer.observations, places, normaliser)
    costs = -buffer.rewards[places]
    _check_finite(costs, observations)
    last = buffer.dones[places] > 0
    terminated = last & (buffer.timeouts[places] == 0)
    last[length - 1 :: length] = True
    # A buffer that saves memory has no next observations. Those of the `last` rows are wrong here, and are not read.
    return Transitions(observations, buffer.actions[places], costs, np.roll(observations, -1, 0), last, terminated)


def by_age(buffer: ReplayBuffer, normaliser: VecNormalize | None, ages: Array) -> tuple[Array, ...]:
    """The observations, actions, costs, terminations and next observations of transitions. The newest has age 0.

    The observations are as the networks see them, and the costs in the task's units.
    """
    places = np.divmod(buffer.pos * buffer.n_envs - 1 - ages, buffer.n_envs)
    observations = _observed(buffer, buffer.observations, places, normaliser)
    next_observations = _observed(buffer, buffer.next_observations, places, normaliser)
    costs = -buffer.rewards[places]
    _check_finite(costs, observations, next_observations)
    terminated = buffer.dones[places] * (1 - buffer.timeouts[places])
    return observations, buffer.actions[places], costs, terminated, next_observations


def _observed(buffer: ReplayBuffer, stored: Any, places: tuple[Array, Array], normaliser: VecNormalize | None) -> Array:
    batch = _each_part(lambda part: part[places], stored)
    if normaliser is not None:
        batch = normaliser.normalize_obs(batch)
    return encode(buffer.observation_space, batch, keep_double=True).numpy()


def _each_part(function: Any, stored: Array | dict[str, Array]) -> Any:
    return {key: function(part) for key, part in stored.items()} if isinstance(stored, dict) else function(stored)


def _check_finite(*arrays: Array) -> None:
    if not all(np.isfinite(each).all() for each in arrays):
        raise NonFiniteLossError("the loss would be non-finite: a reward or an observation is NaN or inf")
