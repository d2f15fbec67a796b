"""Each logged episode's whole return."""

from typing import Any

import numpy as np

from distlqr.agents.core.arrays import Array, as_column
from distlqr.agents.core.transitions import Shortened, Transitions

from .reader import Episode, opened


def read_returns(logs: Any, gamma: float) -> tuple[Array, list[str]]:
    """From whatever `read_episodes` takes, or from the returns themselves. With notes on what was left out."""
    if _are_numbers(logs):
        if gamma != 1:
            raise ValueError("gamma would be ignored, since these are the returns already; leave it out")
        return as_column("the returns", logs), []
    data = opened(logs, every_step=True)
    rewards, ends, finished = _steps(data) if isinstance(data, Transitions) else _episodes(data)
    starts = np.append(0, ends[:-1] + 1)
    times = np.arange(len(rewards)) - np.repeat(starts, ends + 1 - starts)
    returns = np.add.reduceat(gamma**times * rewards, starts)
    if finished.all() or not finished.any():
        return returns, []
    note = (
        f"{np.sum(~finished):,} of the {len(finished):,} episodes neither terminated nor were truncated, and were left "
        "out. If that share is large, long episodes are underrepresented."
    )
    return returns[finished], [note]


def _are_numbers(logs: Any) -> bool:
    if isinstance(logs, list | tuple):
        return bool(logs) and all(map(np.isscalar, logs))
    return getattr(logs, "ndim", None) == 1 and logs.dtype != object


def _steps(data: Transitions) -> tuple[Array, Array, Array]:
    """The rewards, each episode's last row, and whether that is flagged as its end."""
    if isinstance(data, Shortened):
        raise ValueError(
            "these Transitions lack the last step of each cut episode, since they had no next_observations; give the "
            "columns themselves, as a dict or a DataFrame"
        )
    ends = np.flatnonzero(~data.continues())
    flagged = data.last | (data.discounts(1.0) == 0)
    if 2 * flagged[ends].sum() < len(ends) - 1 or not (flagged[ends].all() or 2 * len(ends) <= len(data)):
        raise ValueError("the steps do not form episodes; give them in order, or with the columns episode and step")
    return -data.costs, ends, flagged[ends]


def _episodes(episodes: list[Episode]) -> tuple[Array, Array, Array]:
    _, _, rewards, terminated, truncated = zip(*episodes, strict=True)
    ends = np.cumsum([len(each) for each in rewards]) - 1
    return as_column("the episodes' rewards", np.concatenate(rewards)), ends, np.logical_or(terminated, truncated)
