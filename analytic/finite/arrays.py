"""Read and check transition and reward arrays in pymdptoolbox's forms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from distlqr.analytic import validation
from distlqr.analytic.validation import Array

from .outcomes import Outcomes
from .table import MAX_OUTCOMES, MAX_REWARD, MAX_STATES


def read_arrays(transitions: Any, rewards: Any) -> tuple[int, int, Outcomes]:
    """The numbers of states and actions, and the outcomes, whose origins are `state * actions + action`."""
    matrices = _transition_matrices(transitions)
    actions = len(matrices)
    states = matrices[0].shape[0]
    paid = []
    for action, (matrix, reward) in enumerate(zip(matrices, _rewards_by_action(rewards, states, actions), strict=True)):
        paid.append(_rewards_at(f"the rewards of action {action}", reward, matrix))
    origins = np.concatenate([matrix.row.astype(int) * actions + action for action, matrix in enumerate(matrices)])
    order = np.argsort(origins, kind="stable")
    outcomes = Outcomes(
        count=states * actions,
        origins=origins[order],
        probabilities=np.concatenate([matrix.data for matrix in matrices])[order],
        next_states=np.concatenate([matrix.col.astype(int) for matrix in matrices])[order],
        costs=0.0 - np.concatenate(paid)[order],
        terminated=np.zeros(len(order), bool),
    )
    return states, actions, outcomes


def _transition_matrices(transitions: Any) -> list[Any]:
    """Each action's matrix, as a sparse list of its positive entries."""
    listed = _items("transitions", transitions)
    if not listed:
        raise ValueError(f"transitions must hold a matrix for each action, found {transitions!r:.60}")
    matrices: list[Any] = []
    outcomes = 0
    for action, item in enumerate(listed):
        name = f"transitions[{action}]"
        given = _numbers(name, item)
        if given.ndim != 2 or given.shape != (matrices[0].shape if matrices else given.shape[::-1]):
            raise ValueError(
                f"transitions must have the shape (A, S, S), with a square matrix for each action; {name} has the "
                f"shape {given.shape}. For an array of shape (S, A, S), pass transitions.swapaxes(0, 1)"
            )
        states = validation.count("the number of states", given.shape[0], 1, MAX_STATES)
        outcomes += int(given.count_nonzero() if sparse.issparse(given) else np.count_nonzero(given))
        validation.count("the number of transitions that can happen", outcomes, most=MAX_OUTCOMES)
        matrix = sparse.coo_array(given.astype(float))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        if not (matrix.data > 0).all():
            raise ValueError(f"{name} must hold probabilities, found {matrix.data.min():.3g}")
        totals = np.bincount(matrix.row, matrix.data, states)
        worst = np.abs(totals - 1).argmax()
        if abs(totals[worst] - 1) > max(1e-5, 2 * validation.precision(np.zeros(0, given.dtype))):
            raise ValueError(f"row {worst} of {name} must sum to one, found a sum of {totals[worst]:.6g}")
        matrix.data = matrix.data / totals[matrix.row]
        matrices.append(matrix)
    return matrices


def _rewards_by_action(rewards: Any, states: int, actions: int) -> list[Any]:
    """A vector or a matrix for each action. One array has a row for each state, and a list an item for each action."""
    items = _items("rewards", rewards)
    is_one_array = getattr(rewards, "ndim", None) == 2
    if not is_one_array and len(items) == actions and np.ndim(_numbers("rewards[0]", items[0])) > 0:
        if states == actions > 1 and isinstance(items[0], list | tuple) and np.ndim(items[0]) == 1:
            raise ValueError(
                "with as many states as actions, rewards in nested lists could be by state or by action; "
                "pass a NumPy array of shape (S, A)"
            )
        return items
    array = _numbers("rewards", items if isinstance(rewards, Mapping) else rewards)
    if array.shape not in ((states, actions), (states,), (states, 1), (1, states)):
        raise ValueError(
            f"rewards must have the shape (S,), (S, A) or (A, S, S), where S is {states} and A is {actions}; "
            f"found {array.shape}"
        )
    array = array.toarray() if sparse.issparse(array) else array
    return list(array.T) if array.shape == (states, actions) else [array] * actions


def _rewards_at(name: str, reward: Any, matrix: Any) -> Array:
    """The reward of each entry of `matrix`. Those of transitions that cannot happen are not looked at."""
    reward = _numbers(name, reward)
    states = matrix.shape[0]
    if reward.shape in ((states,), (states, 1), (1, states)):
        found = (reward.toarray() if sparse.issparse(reward) else reward).ravel()[matrix.row]
    elif reward.shape == matrix.shape:
        found = (sparse.csr_array(reward) if sparse.issparse(reward) else reward)[matrix.row, matrix.col]
    else:
        raise ValueError(f"{name} must have the shape ({states},) or ({states}, {states}), found {reward.shape}")
    found = np.asarray(found, float)
    wrong = np.flatnonzero(~(np.abs(found) <= MAX_REWARD))
    if len(wrong):
        raise ValueError(
            f"{name} must be within {MAX_REWARD:g} of 0, found {found[wrong[0]]:g} in state {matrix.row[wrong[0]]}"
        )
    return found


def _items(name: str, container: Any) -> list[Any]:
    """The items along the first axis of an array, of a list, or of a dict whose keys count from 0."""
    if isinstance(container, Mapping) and set(container) != set(range(len(container))):
        raise ValueError(f"the keys of {name} must count from 0, found {list(container)!r:.60}")
    if sparse.issparse(container):
        if container.ndim < 3:
            return []
        count, rows, columns = container.shape
        stacked = container.reshape((count * rows, columns)).tocsr()
        return [stacked[i * rows : (i + 1) * rows] for i in range(count)]
    is_list = isinstance(container, Mapping | Sequence) and not isinstance(container, str | bytes)
    if not is_list:
        container = np.atleast_1d(np.asarray(container))
    return [container[i] for i in range(len(container))]


def _numbers(name: str, value: Any) -> Any:
    """A sparse array as it is, and anything else as a NumPy array of real numbers."""
    try:
        array = value if sparse.issparse(value) else np.asarray(value)
        if array.dtype.kind == "O" and value is not None:
            array = np.array(array.tolist(), float)
        if array.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be real numbers in rows of equal length, found {value!r:.60}") from None
    return array
