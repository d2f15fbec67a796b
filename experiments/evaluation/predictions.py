"""Whatever a critic returns, as checked atoms."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from distlqr.analytic.scores import checked_atoms, looks_movable
from distlqr.analytic.validation import Array

from .distributions import distribution_atoms, from_torch, is_distribution

_HALF_ROUNDING = 2.0**-6
_LARGEST = 1e100  # the scores square the values, and must not overflow


def takes_arguments(predict: Callable[..., Any], count: int) -> bool:
    """Whether `predict` can be called with `count` arguments, as far as its signature tells."""
    try:
        inspect.signature(predict).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # compiled code has no signature to read
        pass
    return True


def atoms(prediction: Any, states: int) -> tuple[Array, Array, bool]:
    """What a critic returned, as checked float64 values and weights of shape `(states, M)`, and their kind."""
    if is_distribution(prediction):
        return *_bounded(*distribution_atoms(prediction, states)), True
    if isinstance(prediction, tuple) and len(prediction) != 2:
        raise ValueError(f"a prediction is values or (values, weights), found a tuple of {len(prediction)}")
    values, weights = map(to_numpy, prediction if isinstance(prediction, tuple) else (prediction, None))
    one_support = np.ndim(weights) == 2 and np.shape(values) == np.shape(weights)[1:]
    if one_support:
        values = np.broadcast_to(values, np.shape(weights))
    if np.ndim(values) != 2 or len(values) != states:
        raise ValueError(f"values must have shape ({states}, atoms), one row for each state; found {np.shape(values)}")
    if weights is not None:
        weights = _summing_to_one(weights, str(getattr(prediction[1], "dtype", "")))
    return *_bounded(*checked_atoms(values, weights)), not one_support and looks_movable(values, weights)


def _bounded(values: Array, weights: Array) -> tuple[Array, Array]:
    if (largest := np.abs(values).max()) > _LARGEST:
        raise ValueError(f"values must be under {_LARGEST:g} in size, found {largest:.3g}: has the critic diverged?")
    return values, weights


def action_atoms(prediction: Any, states: int, actions: int) -> tuple[Array, Array, bool]:
    """The same for a prediction `(states, actions, M)`. The result has a row for each action of each state in turn."""
    return atoms(by_rows(prediction, states, actions), states * actions)


def by_rows(prediction: Any, states: int, actions: int) -> Any:
    """A prediction `(states, actions, M)` as one of `(states * actions, M)`. A shared support stays as it is."""

    def rows(name: str, array: Any) -> Any:
        # The array keeps its type, which tells how exactly weights must sum to one.
        array = array if hasattr(array, "reshape") else np.asarray(array)
        if len(array.shape) != 3 or tuple(array.shape[:2]) != (states, actions):
            raise ValueError(
                f"{name} must be an array of shape ({states}, {actions}, atoms), by state and action; "
                f"found {tuple(array.shape)}"
            )
        return array.reshape(-1, array.shape[2])

    values, weights = prediction if isinstance(prediction, tuple) and len(prediction) == 2 else (prediction, None)
    if weights is None:
        return rows("values", values)
    shared = np.ndim(to_numpy(values)) == 1
    return values if shared else rows("values", values), rows("weights", weights)


def _summing_to_one(weights: Any, dtype: str) -> Any:
    """Half-precision weights without the rounding in their sum. NumPy has no type that would carry bfloat16's."""
    if "float16" not in dtype:
        return weights
    total = np.sum(weights, axis=-1, keepdims=True, dtype=float)
    return weights / np.where(np.abs(total - 1) < _HALF_ROUNDING, total, 1)


def to_numpy(array: Any) -> Any:
    if hasattr(array, "detach"):
        return from_torch(array)
    return np.asarray(array, dtype=float) if str(getattr(array, "dtype", "")) == "bfloat16" else array
