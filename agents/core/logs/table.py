"""A table with a row for each step, as `Transitions`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from distlqr.agents.core.arrays import Array, as_column, as_flags, as_rows, side_by_side
from distlqr.agents.core.transitions import Transitions

from .names import FLAGS, LABELS, roles

_LAYOUT = (
    "A table needs the columns observation (or obs_0, obs_1, ...), action, reward, and terminated or truncated. It may "
    "have next_observation, episode and step"
)


def read_table(names: Sequence[str], columns: Sequence[Any], every_step: bool = False) -> Transitions:
    """With `every_step` the observations may be missing, but no step may be missing or left out."""
    table = {role: _read(role, [(names[i], columns[i]) for i in positions]) for role, positions in roles(names).items()}
    if "rewards" not in table and "costs" in table:
        table["rewards"] = -table["costs"]
    for needed in [("rewards",), (*FLAGS, "episode")] if every_step else [("observations",), ("rewards",), FLAGS]:
        if not table.keys() & needed:
            raise ValueError(f"no column holds the {needed[0]}, among {', '.join(names)[:200]}. {_LAYOUT}")
    if table.keys() & FLAGS == {"dones"} and not every_step:
        raise ValueError("done does not tell an end from a time limit: add truncated, or call it terminated if it is")

    steps = len(table["rewards"])
    for role, column in table.items():
        if len(column) != steps and not (role == "observations" and len(column) == steps + 1):
            raise ValueError(f"{role} must have one row for each of the {steps} rewards, found {len(column)}")
    order, breaks = _in_order(table, steps, every_step)
    table = {role: np.concatenate([column[order], column[steps:]]) for role, column in table.items()}
    nowhere = np.zeros(steps, bool)
    dones = table.get("dones", nowhere)
    truncated = table.get("truncated", nowhere)
    if every_step and not table.keys() >= {"observations", "next_observations"}:
        table["observations"] = np.ones(steps)
        table["next_observations"] = 1.0 - breaks
    says_where_cut = every_step and bool(table.keys() & {"truncated", "dones"})  # other breaks are unfinished episodes
    if every_step and not says_where_cut:
        breaks[-1] = not table.keys() & FLAGS  # with no flags at all, the last episode is as whole as the others
    return Transitions.from_rewards(
        table["observations"],
        table.get("actions"),
        table["rewards"],
        table.get("next_observations"),
        terminated=table.get("terminated", dones & ~truncated),
        truncated=truncated | dones | (breaks & (not says_where_cut)),
        next_actions=table.get("next_actions"),
    )


def _read(role: str, parts: list[tuple[str, Any]]) -> Array:
    name, column = parts[0]
    if role in LABELS:
        labels = np.asarray(column).astype(str)
        if np.isin(labels, ["", "nan", "None", "<NA>"]).any():
            raise ValueError(f"the column {name!r} has empty cells; give it in every row")
        _, first_rows, numbers = np.unique(labels, return_index=True, return_inverse=True)
        return np.asarray(first_rows[numbers])
    if role in (*FLAGS, "rewards", "costs", "step"):
        return (as_flags if role in FLAGS else as_column)(f"the column {name!r}", column)
    arrays = [as_rows(f"the column {name!r}", column) for name, column in parts]
    if len(arrays) == 1:
        return arrays[0]
    joined = side_by_side(*arrays)
    return joined.astype(int) if all(array.dtype.kind in "iu" for array in arrays) else joined


def _in_order(table: dict[str, Array], steps: int, every_step: bool) -> tuple[Array, Array]:
    """The rows episode by episode, and where in that order the next row is not the next step."""
    labels = [table[role] for role in LABELS if role in table]
    keys = np.array([np.zeros(steps), *labels, table.get("step", np.arange(steps))])
    order = np.lexsort(keys[::-1])
    if not np.diff(keys[:, order]).any(axis=0).all():  # the count of steps starts again in each episode
        if "episode" in table:
            raise ValueError("an episode has the same step twice; number the episodes apart, or add a column env")
        order = np.lexsort(keys[-2::-1])
    *changes, strides = np.diff(keys[:, order])
    breaks = np.any(changes, axis=0)
    if "step" in table:
        breaks |= strides <= 0
        gaps = ~breaks & (strides > 1.5 * np.min(strides[~breaks], initial=np.inf))
        if every_step and gaps.any():
            raise ValueError(f"steps are missing after row {order[gaps.argmax()] + 1}, so that return is not known")
        breaks |= gaps
    return order, np.append(breaks, False)
