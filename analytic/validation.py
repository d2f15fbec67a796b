"""Turn users' arguments into checked float64 values, or say what is wrong with them."""

import difflib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)
MAX_HORIZON = 10_000


def finite(name: str, value: ArrayLike) -> Array:
    """Return a read-only float64 copy of `value`, which must hold finite real numbers."""
    try:
        raw = np.asarray(value)
        if raw.dtype.kind not in "biufO" or value is None:
            raise TypeError
        array = raw.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be real numbers in rows of equal length, found {value!r:.60}") from None
    if array.size == 0:
        raise ValueError(f"{name} is empty; it needs at least one number")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, found {'NaN' if np.isnan(array).any() else 'inf'}")
    array.flags.writeable = False
    return array


def matrix(name: str, value: ArrayLike, rows: int | None = None, cols: int | None = None) -> Array:
    """Check a matrix. A scalar is a multiple of the identity; a flat list is the row or column that fits."""
    array = finite(name, value)
    found = array.shape
    if array.ndim == 0:
        array = array * np.eye(rows or cols or 1, cols or rows or 1)
    elif array.ndim == 1:
        array = array[:, None] if rows == len(array) and cols in (None, 1) else array[None, :]
    if array.ndim != 2 or rows not in (None, array.shape[0]) or cols not in (None, array.shape[1]):
        raise ValueError(f"{name} must have shape ({rows or 'any'}, {cols or 'any'}), found {found}")
    array.flags.writeable = False
    return array


def square(name: str, value: ArrayLike, size: int | None = None) -> Array:
    array = matrix(name, value, size, size)
    if array.shape[0] != array.shape[1]:
        raise ValueError(f"{name} must be square, found shape {np.shape(value)}")
    return array


def precision(value: ArrayLike) -> float:
    """The relative rounding error of the type that `value` came in."""
    dtype = np.asarray(value).dtype
    return max(float(np.finfo(dtype).eps), EPS) if dtype.kind == "f" else EPS


def semidefinite(name: str, value: ArrayLike, size: int | None = None, eps: float | None = None) -> Array:
    """Check a symmetric positive semidefinite matrix, allowing for the rounding `eps`, by default its type's."""
    array = square(name, value, size)
    eps = eps or precision(value)
    scale = np.abs(array).max()
    gap = np.abs(array - array.T).max()
    rounding = min(8 * len(array) * eps, 0.01)
    if gap > max(1e-9, rounding) * scale:
        raise ValueError(f"{name} must be symmetric, found a gap of {gap:.3g}")
    array = (array + array.T) / 2
    least = np.linalg.eigvalsh(array)[0]
    diagonal = not (array - np.diag(np.diag(array))).any()
    if least < -max(1e-12, 0 if diagonal else rounding) * scale:
        raise ValueError(f"{name} must be positive semidefinite, found the eigenvalue {least:.3g}")
    return finite(name, array if eps == EPS or diagonal else _without_rounding(array, eps))


def _without_rounding(array: Array, eps: float) -> Array:
    """Zero the eigenvalues that are only the rounding of a low-precision type, so that in float64 the rank is right."""
    values, vectors = np.linalg.eigh(array)
    if values[0] < 0:
        array = array - (vectors * np.minimum(values, 0)) @ vectors.T
    unit = np.sqrt(np.maximum(np.diag(array), 0))
    divisor = np.where(unit > 0, unit, 1)
    values, vectors = np.linalg.eigh(array / np.outer(divisor, divisor))
    kept = values > min(2 * eps * values[-1], 1e-3)
    if not kept.all():
        root = unit[:, None] * vectors[:, kept] * np.sqrt(values[kept])
        array = root @ root.T
    return np.asarray((array + array.T) / 2)


def vector(name: str, value: ArrayLike, size: int | None = None) -> Array:
    """Check a vector. A scalar fills it."""
    array = finite(name, value)
    if array.ndim == 0:
        return np.full(size or 1, array)
    if array.ndim != 1 or size not in (None, len(array)):
        raise ValueError(f"{name} must be a vector{f' of length {size}' if size else ''}, found shape {array.shape}")
    return array


def points(name: str, value: ArrayLike, size: int, meaning: str = "") -> Array:
    """Check one vector of shape `(size,)` or a batch of shape `(S, size)`."""
    array = np.atleast_1d(finite(name, value))
    if array.ndim > 2 or array.shape[-1] != size:
        raise ValueError(f"{name} must have length {size}{meaning}, or shape (S, {size}); found shape {array.shape}")
    return array


def fraction(name: str, value: float, *, zero: bool = False, one: bool = False) -> float:
    """Check a number in (0, 1). `zero` and `one` allow those ends."""
    array = finite(name, value)
    if array.ndim or not (0 < array < 1 or (zero and array == 0) or (one and array == 1)):
        raise ValueError(f"{name} must be a number in {'[' if zero else '('}0, 1{']' if one else ')'}, found {value}")
    return float(array)


def count(name: str, value: object, least: int = 0, most: int | None = None) -> int:
    """Check a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number, {least} or more; found {value!r}")
    if most is not None and value > most:
        raise ValueError(f"{name} is {value:,}, past the limit of {most:,}")
    return int(value)


def indices(name: str, value: ArrayLike, count: int) -> Array:
    """Check whole numbers from 0 to `count - 1`."""
    array = finite(name, value)
    wrong = (array != np.rint(array)) | (array < 0) | (array >= count)
    if wrong.any():
        raise ValueError(f"{name} must be whole numbers from 0 to {count - 1}, found {array[wrong].flat[0]:g}")
    return array.astype(int)


def probabilities(name: str, value: ArrayLike) -> Array:
    """Check weights along the last axis, and remove the rounding that a low-precision type leaves in their sum."""
    array = np.atleast_1d(finite(name, value))
    if (array < 0).any():
        raise ValueError(f"{name} must not be negative, found {array.min():.3g}")
    total = array.sum(axis=-1, keepdims=True)
    worst = total.flat[np.abs(total - 1).argmax()]
    if abs(worst - 1) > max(1e-5, 2 * precision(value)):
        raise ValueError(f"{name} must sum to one, found a sum of {worst:.6g}")
    return np.asarray(array / total)


def choice(what: str, name: object, choices: Iterable[str]) -> str:
    """Return `name` if it is one of `choices`; otherwise list them and suggest the nearest."""
    known = list(choices)
    if isinstance(name, str) and name in known:
        return name
    lowered = {option.lower(): option for option in known}
    near = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    hint = f" (did you mean {lowered[near[0]]!r}?)" if near else ""
    raise ValueError(f"unknown {what} {name!r}{hint}; the choices are {', '.join(known)}")
