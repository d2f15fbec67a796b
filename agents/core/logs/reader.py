"""Tell what form logs have, and read a list of episodes or a `Transitions`."""

import os
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from distlqr.agents.core import batches
from distlqr.agents.core.arrays import Array, as_column, as_flags
from distlqr.agents.core.batches import Batch
from distlqr.agents.core.episodes import Episodes
from distlqr.agents.core.transitions import Transitions

from .files import SUFFIXES, read_columns
from .table import read_table

_KEYS = ("observations", "actions", "rewards", "terminations", "truncations")

Episode = tuple[Batch, Batch, Array, bool, bool]  # those, with the last step's two flags


def read_episodes(logs: Any, needs_actions: bool = True) -> Episodes:
    """From a Minari dataset, episodes with Minari's keys, a `Transitions`, or a table of steps or its file."""
    if isinstance(logs, Episodes):
        return logs
    data = opened(logs)
    if isinstance(data, Transitions):
        return _from_transitions(data, needs_actions)
    observations, actions, rewards, terminated, _ = zip(*data, strict=True)
    lengths = np.array([len(each) for each in rewards])
    every_observation = _joined("observations", observations)
    finals = np.cumsum(lengths + 1) - 1
    last = np.zeros(lengths.sum(), bool)
    last[np.cumsum(lengths) - 1] = True
    return Episodes(
        observations=batches.apply(lambda array: np.delete(array, finals, axis=0), every_observation),
        actions=_joined("actions", actions),
        costs=-as_column("the episodes' rewards", np.concatenate(rewards)),
        episodes=np.repeat(np.arange(len(data)), lengths),
        last=last,
        terminated=np.array(terminated),
        final_observations=batches.take(every_observation, finals),
    )


def opened(logs: Any, every_step: bool = False) -> Transitions | list[Episode]:
    """`every_step` is as for `read_table`."""
    if isinstance(logs, str | os.PathLike) and Path(logs).suffix.lower() in SUFFIXES:
        try:
            return opened(read_columns(Path(logs)), every_step)
        except (ValueError, OSError, zipfile.BadZipFile) as error:
            raise ValueError(f"{logs}: {error}") from None
    if hasattr(logs, "reset_index") and any(logs.index.names):  # pandas may keep the episode and step there
        logs = logs.reset_index(drop=bool(set(logs.index.names) & set(logs.columns)))
    if isinstance(logs, Mapping) or hasattr(logs, "columns"):
        names = list(getattr(logs, "columns", logs))
        return read_table(list(map(str, names)), [logs[name] for name in names], every_step)
    if isinstance(logs, Transitions):
        return logs
    if hasattr(logs, "iterate_episodes"):
        logs = logs.iterate_episodes()
    if isinstance(logs, str) or not isinstance(logs, Iterable):
        raise ValueError(
            "episodes must be a Minari dataset (see minari.load_dataset), a list of dicts, a Transitions, a DataFrame, "
            f"or a CSV or NPZ file; found {logs!r:.60}"
        )
    episodes = [_episode(f"episodes[{index}]", episode) for index, episode in enumerate(logs)]
    if not episodes:
        raise ValueError("episodes is empty; it needs at least one episode")
    return episodes


def _from_transitions(data: Transitions, needs_actions: bool) -> Episodes:
    if data.actions is None and needs_actions:
        raise ValueError("the logs have no actions, and predict needs them; give zeros if it ignores them")
    continues = data.continues()
    terminated = np.zeros(len(data), bool) if data.terminated is None else data.terminated.astype(bool)
    last = data.steps_to_go() == 1
    return Episodes(
        observations=_as_given(data.observations),
        actions=np.zeros(len(data), int) if data.actions is None else _as_given(data.actions),
        costs=data.costs.astype(float),
        episodes=np.cumsum(~continues) - ~continues,
        last=last,
        terminated=terminated[last],
        final_observations=_as_given(data.next_observations[last]),
        final_actions=None if data.next_actions is None else _as_given(data.next_actions[last]),
    )


def _as_given(rows: Array) -> Array:
    """`Transitions` keeps a discrete state or action as a column, where an environment gives an integer."""
    return rows[:, 0] if rows.shape[1:] == (1,) and rows.dtype.kind in "iu" else rows


def _episode(name: str, episode: Any) -> Episode:
    fields = episode if isinstance(episode, Mapping) else {k: getattr(episode, k) for k in _KEYS if hasattr(episode, k)}
    if missing := [key for key in _KEYS if key not in fields]:
        raise ValueError(f"{name} lacks {missing[0]!r}; an episode needs {', '.join(_KEYS)}")
    rewards = np.ravel(fields["rewards"])
    steps = len(rewards)
    if not steps:
        raise ValueError(f"{name} has no rewards; an episode needs at least one step")
    for key in ("terminations", "truncations"):
        flags = as_flags(f"the {key} of {name}", np.ravel(fields[key]))
        if len(flags) != steps:
            raise ValueError(f"{name} has {steps} rewards, so it needs {steps} {key}; found {len(flags)}")
        if flags[:-1].any():
            raise ValueError(f"{name} goes on after step {flags.argmax()}, where {key} is true; split it there")
    observations = _batch(name, "observations", fields["observations"], steps, steps + 1)
    actions = _batch(name, "actions", fields["actions"], steps, steps)
    return observations, actions, rewards, bool(np.ravel(fields["terminations"])[-1]), bool(flags[-1])


def _batch(name: str, key: str, value: Any, steps: int, rows: int) -> Batch:
    """`value` is a batch already, as Minari keeps it, or a list with an item for each step."""
    if isinstance(value, tuple) and all(np.isscalar(each) for each in value):
        value = list(value)
    try:
        batch = batches.stack(value) if isinstance(value, list) and value else batches.apply(np.atleast_1d, value)
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"the {key} of {name} must all have one form: {error}") from None
    for array in batches.arrays(batch):
        if len(array) != rows:
            raise ValueError(f"{name} has {steps} rewards, so it needs {rows} {key}; found {len(array)}")
    return batch


def _joined(key: str, parts: tuple[Batch, ...]) -> Batch:
    try:
        return batches.join(parts)
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise ValueError(f"the {key} of all episodes must have one form: {error}") from None
