"""Batches of observations or actions: an array with a row for each, or dicts and tuples of such arrays."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .arrays import Array

Batch = Any
_CHUNK = 2048


def apply(function: Callable[..., Any], *batches: Batch) -> Batch:
    """Call `function` on the corresponding arrays of `batches`, and keep their structure."""
    first = batches[0]
    if isinstance(first, np.ndarray):  # first, since this runs at every step of every episode
        return function(*batches)
    if isinstance(first, Mapping):
        return {key: apply(function, *(batch[key] for batch in batches)) for key in first}
    if isinstance(first, tuple):
        return tuple(apply(function, *parts) for parts in zip(*batches, strict=True))
    return function(*batches)


def arrays(batch: Batch) -> list[Array]:
    found: list[Array] = []
    apply(found.append, batch)
    return found


def size(batch: Batch) -> int:
    return len(batch if isinstance(batch, np.ndarray) else arrays(batch)[0])


def is_discrete(batch: Batch) -> bool:
    """Whether it is one integer for each row, as a `Discrete` space gives."""
    return isinstance(batch, np.ndarray) and batch.ndim == 1 and batch.dtype.kind in "iu"


def stack(items: Sequence[Any]) -> Batch:
    """A batch of single items. It is a copy, so an environment may reuse its buffers."""
    return apply(lambda *rows: np.array(rows), *items)


def unstack(batch: Batch) -> list[Any]:
    """Single items that share no memory with the batch. A discrete one is a Python integer."""
    if isinstance(batch, np.ndarray):
        return list(batch.tolist() if is_discrete(batch) else batch.copy())
    copied = apply(np.copy, batch)
    return [take(copied, row) for row in range(size(batch))]


def join(batches: Sequence[Batch]) -> Batch:
    return apply(lambda *parts: np.concatenate(parts), *batches)


def take(batch: Batch, rows: Any) -> Batch:
    return apply(lambda array: array[rows], batch)


def put(batch: Batch, rows: Any, values: Batch) -> None:
    apply(lambda array, new: array.__setitem__(rows, new), batch, values)


def chunks(batch: Batch) -> Iterator[tuple[slice, Batch]]:
    """Pieces that are small enough for a network, each with its rows."""
    for first in range(0, size(batch), _CHUNK):
        rows = slice(first, first + _CHUNK)
        yield rows, take(batch, rows)


def alike(first: Batch, second: Batch) -> bool:
    """Whether two items or batches are equal but for rounding."""

    def close(a: Any, b: Any) -> bool:
        if np.asarray(a).dtype.kind != "f" or np.shape(a) != np.shape(b):
            return np.array_equal(a, b)
        return np.allclose(a, b, rtol=1e-6, atol=1e-12, equal_nan=True)

    return all(arrays(apply(close, first, second)))
