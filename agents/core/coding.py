"""Observations or actions as an environment gives them, turned into the rows of numbers that a critic learns from."""

import warnings

import numpy as np

from . import batches
from .arrays import Array, as_rows, side_by_side
from .batches import Batch

_MOST_CATEGORIES = 1024  # an integer with more values is taken for a number


class Coding:
    """Joins the parts of a Dict or Tuple, and makes each discrete one one-hot over the values that `seen` holds."""

    def __init__(self, seen: Batch) -> None:
        self._categories = batches.apply(_categories, seen)

    def __call__(self, batch: Batch) -> Array:
        return side_by_side(*batches.arrays(batches.apply(_coded, self._categories, batch)))


def _categories(part: Array) -> Array | None:
    values = np.unique(part) if batches.is_discrete(part) else None
    return None if values is None or len(values) > _MOST_CATEGORIES else values


def _coded(categories: Array | None, part: Array) -> Array:
    rows = as_rows("states and actions", part)
    if categories is None:
        return rows
    if rows.shape[1:] != (1,):
        raise ValueError(f"a discrete state or action must be one integer, found a batch of shape {rows.shape}")
    one_hot = rows == categories
    if not one_hot.any(axis=1).all():
        warnings.warn(
            "a discrete state or action is not among those of the fit, so its prediction is a guess", stacklevel=1
        )
    return np.asarray(one_hot, np.float32)
