"""Reading and mending a Stable-Baselines3 replay buffer."""

import numpy as np
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.vec_env import VecNormalize

from distlqr.agents.core.errors import NonFiniteLossError
from distlqr.agents.core.transitions import Array, Transitions

_STRETCH = 1500  # transitions from which units are chosen
_KEPT, _KEPT_BYTES = 10_000, 2**21  # the most that a saved model carries
_COLUMNS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def end_episodes(buffer: ReplayBuffer) -> None:
    """Mark the running episodes as cut short, or n-step returns would run on into the next ones."""
    if buffer.size():
        _cut_short(buffer.dones[buffer.pos - 1], buffer.timeouts[buffer.pos - 1])


def newest(buffer: ReplayBuffer) -> dict[str, Array]:
    """The latest transitions, one environment after another, for `refill`."""
    columns = {name: getattr(buffer, name) for name in _COLUMNS}
    row_bytes = sum(column[0].nbytes for column in columns.values())
    rows = np.arange(buffer.pos - min(buffer.size(), _KEPT // buffer.n_envs, _KEPT_BYTES // row_bytes), buffer.pos)
    columns = {name: column[rows] for name, column in columns.items()}
    _cut_short(columns["dones"][-1:], columns["timeouts"][-1:])
    return {name: np.concatenate(column.swapaxes(0, 1)) for name, column in columns.items()}


def refill(buffer: ReplayBuffer, kept: dict[str, Array]) -> None:
    """Share `kept` out among the environments of an empty buffer."""
    rows = min(len(kept["rewards"]) // buffer.n_envs, buffer.buffer_size - 1)
    for name, column in kept.items():
        latest = column[len(column) - rows * buffer.n_envs :]
        getattr(buffer, name)[:rows] = latest.reshape(buffer.n_envs, rows, *column.shape[1:]).swapaxes(0, 1)
    buffer.pos = rows
    end_episodes(buffer)


def _cut_short(dones: Array, timeouts: Array) -> None:
    running = dones == 0
    dones[running] = timeouts[running] = 1


def reward_unit(normaliser: VecNormalize | None) -> float:
    """What `normaliser` divides the rewards by at present."""
    return 1.0 if normaliser is None else float(normaliser.unnormalize_reward(np.ones(1))[0])


def stretches(buffer: ReplayBuffer, normaliser: VecNormalize | None, count: int) -> Transitions:
    """Transitions as the networks see them, one environment after another.

    They are `count` stretches spread over the buffer, the last of which is the newest.
    """
    length = min(buffer.size(), max(_STRETCH // buffer.n_envs, 100))
    count = min(count, buffer.size() // length)
    ages = np.linspace(0, buffer.size() - length, count).astype(int)[::-1]
    rows = (buffer.pos - ages[:, None] + np.arange(-length, 0)).ravel()

    def unrolled(stored: Array) -> Array:
        return stored.swapaxes(0, 1).reshape(len(rows) * buffer.n_envs, -1)

    observations, rewards = buffer.observations[rows], buffer.rewards[rows]
    if normaliser is not None:
        observations, rewards = np.asarray(normaliser.normalize_obs(observations)), normaliser.normalize_reward(rewards)
    observations, costs = unrolled(observations), -reward_unit(normaliser) * unrolled(rewards)[:, 0].astype(float)
    _check_finite(costs, observations)
    last = buffer.dones[rows] > 0
    terminated = last & (buffer.timeouts[rows] == 0)
    last[length - 1 :: length] = True
    actions = unrolled(buffer.actions[rows])
    return Transitions(observations, actions, costs, observations, unrolled(last)[:, 0], unrolled(terminated)[:, 0])


def by_age(buffer: ReplayBuffer, normaliser: VecNormalize | None, ages: Array) -> tuple[Array, ...]:
    """The observations, actions, costs, terminations and next observations of transitions. The newest has age 0.

    The observations are as the networks see them, and the costs in the task's units.
    """
    rows, columns = np.divmod(buffer.pos * buffer.n_envs - 1 - ages, buffer.n_envs)
    seen = [stored[rows, columns] for stored in (buffer.observations, buffer.next_observations)]
    if normaliser is not None:
        seen = [np.asarray(normaliser.normalize_obs(each)) for each in seen]
    observations, following = (each.reshape(len(ages), -1) for each in seen)
    costs = -buffer.rewards[rows, columns]
    _check_finite(costs, observations, following)
    terminated = buffer.dones[rows, columns] * (1 - buffer.timeouts[rows, columns])
    return observations, buffer.actions[rows, columns], costs, terminated, following


def _check_finite(*arrays: Array) -> None:
    if not all(np.isfinite(each).all() for each in arrays):
        raise NonFiniteLossError("the loss would be non-finite: a reward or an observation is NaN or inf")
