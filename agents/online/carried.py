"""The transitions that a saved model carries, and whether they belong to the task on which it goes on."""

import numpy as np
from stable_baselines3.common.buffers import ReplayBuffer

from distlqr.agents.core.arrays import Array, side_by_side
from distlqr.agents.core.returns import nearest_rows

from . import replay

_MOST_ROWS = 10_000
_MOST_BYTES = 2**21
_USUAL = 0.9  # the quantile of the old rewards' gaps that a new one may exceed only by chance
_GROSS_GAP = 0.3  # two rewards' difference over their sum: nearly a factor of two
_LEAST_OLD_ROWS = 32


def newest(buffer: ReplayBuffer, rows: int) -> dict[str, Array]:
    """Up to `rows` of each environment's latest transitions, one environment after another, for `refill`."""
    columns = replay.columns(buffer)
    row_bytes = sum(column[0].nbytes for column in columns.values())
    rows = min(rows, _MOST_ROWS // buffer.n_envs, _MOST_BYTES // row_bytes)
    columns = {name: column[np.arange(buffer.pos - rows, buffer.pos)] for name, column in columns.items()}
    replay.cut_short(columns["dones"][-1:], columns["timeouts"][-1:])
    return {name: np.concatenate(column.swapaxes(0, 1)) for name, column in columns.items()}


def refill(buffer: ReplayBuffer, kept: dict[str, Array]) -> None:
    """Empty the buffer, and share `kept` out among its environments."""
    buffer.reset()
    rows = min(len(kept["rewards"]) // buffer.n_envs, buffer.buffer_size - 1)
    for name, column in replay.columns(buffer).items():
        latest = kept[name][len(kept[name]) - rows * buffer.n_envs :]
        column[:rows] = latest.reshape(buffer.n_envs, rows, *column.shape[2:]).swapaxes(0, 1)
    buffer.pos = rows
    replay.end_episodes(buffer)


def contradicted(buffer: ReplayBuffer, new: int) -> bool:
    """Whether the rewards of the `new` latest transitions are unlike those of the older ones.

    Each reward is compared with that of the nearest older observation and action. The newer half of the older
    transitions, compared in the same way, shows how large a gap is usual. Only a gross change can be seen so.
    """
    held = buffer.size() * buffer.n_envs
    if held < new + _LEAST_OLD_ROWS:
        return False
    observations, actions, costs, *_ = replay.by_age(buffer, None, np.arange(held))
    inputs = side_by_side(observations, actions)
    asked = (held + new) // 2
    nearest = costs[asked:][nearest_rows(inputs[asked:], inputs[:asked])]
    gaps = np.abs(costs[:asked] - nearest) / (np.abs(costs[:asked]) + np.abs(nearest) + 1e-30)
    return bool(np.median(gaps[:new]) > max(np.quantile(gaps[new:], _USUAL), _GROSS_GAP))
