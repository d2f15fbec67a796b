"""Whatever a critic returns, as checked `Atoms`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from distlqr.analytic.atoms import Atoms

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


def read_atoms(prediction: Any, states: int, actions: int | None = None, rewards: bool = False) -> Atoms:
    """A prediction for `states`, with a row for each. If `rewards`, it is of returns. `Atoms` stay as they are.

    With `actions` it has the shape `(states, actions, M)`, and gives a row for each action of each state in turn.
    """
    if isinstance(prediction, Atoms):
        return prediction
    if actions is None and is_distribution(prediction):
        atoms = Atoms.of(*distribution_atoms(prediction, states), movable=True)
    else:
        atoms = _from_arrays(prediction, (states,) if actions is None else (states, actions))
    if (largest := np.abs(atoms.values).max()) > _LARGEST:
        raise ValueError(f"values must be under {_LARGEST:g} in size, found {largest:.3g}: has the critic diverged?")
    return atoms.scaled(-1) if rewards else atoms


def to_numpy(array: Any) -> Any:
    if hasattr(array, "detach"):
        return from_torch(array)
    return np.asarray(array, dtype=float) if str(getattr(array, "dtype", "")) == "bfloat16" else array


def _from_arrays(prediction: Any, shape: tuple[int, ...]) -> Atoms:
    if isinstance(prediction, tuple) and len(prediction) != 2:
        raise ValueError(f"a prediction is values or (values, weights), found a tuple of {len(prediction)}")
    values, weights = map(to_numpy, prediction if isinstance(prediction, tuple) else (prediction, None))
    one_support = np.ndim(weights) > 1 and np.shape(values) == np.shape(weights)[-1:]
    if one_support:
        values = np.broadcast_to(values, np.shape(weights))
    if np.shape(values)[:-1] != shape:
        rows = "one row for each state" if len(shape) == 1 else "by state and action"
        raise ValueError(
            f"values must have shape ({', '.join(map(str, shape))}, atoms), {rows}; found {np.shape(values)}"
        )
    count = np.shape(values)[-1]
    if np.shape(weights) == np.shape(values):
        weights = _summing_to_one(weights, str(getattr(prediction[1], "dtype", ""))).reshape(np.prod(shape), count)
    return Atoms.of(np.reshape(values, (np.prod(shape), count)), weights, False if one_support else None)


def _summing_to_one(weights: Any, dtype: str) -> Any:
    """Half-precision weights without the rounding in their sum. NumPy has no type that would carry bfloat16's."""
    if "float16" not in dtype:
        return np.asarray(weights)
    total = np.sum(weights, axis=-1, keepdims=True, dtype=float)
    return np.asarray(weights) / np.where(np.abs(total - 1) < _HALF_ROUNDING, total, 1)
