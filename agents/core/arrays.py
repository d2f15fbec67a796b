"""Users' data as they keep it, turned into checked NumPy arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def as_numbers(name: str, value: Any) -> Array:
    """Finite numbers, from an array, a tensor, a pandas object or a list of rows."""
    try:
        array = _unwrapped(value)
        if array.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be real numbers in rows of equal length, found {value!r:.60}") from None
    if array.ndim == 0:
        raise ValueError(f"{name} must have one row for each step, found the single number {array}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, found non-finite values (NaN or inf)")
    return array


def as_rows(name: str, value: Any) -> Array:
    """A row of numbers for each step. A flat list holds one number for each."""
    array = as_numbers(name, value)
    return array[:, None] if array.ndim == 1 else array


def as_column(name: str, value: Any) -> Array:
    """One float64 for each step, from shape `(n,)` or `(n, 1)`."""
    array = as_numbers(name, value)
    if array.size != len(array):
        raise ValueError(f"{name} must hold one number for each step, found shape {array.shape}")
    return array.ravel().astype(float, copy=False)


def as_flags(name: str, value: Any) -> Array:
    """One bool for each step."""
    column = as_column(name, value)
    others = column[(column != 0) & (column != 1)]
    if len(others):
        raise ValueError(f"{name} must be true or false, or 0 or 1; found {others[0]:g}")
    return column.astype(bool)


def side_by_side(*arrays: Array) -> Array:
    """One matrix of floats, in which row `i` holds all of row `i` of each array."""
    matrix = np.hstack([array.reshape(len(array), -1) for array in arrays])
    return matrix if matrix.dtype in (np.float32, np.float64) else matrix.astype(float)


def _unwrapped(value: Any) -> Array:
    if hasattr(value, "detach"):  # a torch tensor, perhaps on another device or of a type that NumPy lacks
        tensor = value.detach().cpu()
        return np.asarray(tensor.float() if "float16" in str(tensor.dtype) else tensor)
    if isinstance(value, list | tuple) and any(hasattr(row, "detach") for row in value):
        return np.array([_unwrapped(row) for row in value])
    array = np.asarray(value)
    if array.dtype == object and array.ndim:  # a pandas column of arrays, or columns of mixed types
        return np.array([_unwrapped(row) for row in array.tolist()])
    return array.astype(float) if array.dtype.name == "bfloat16" else array
