"""Predict a step's residual from what was known at that step. For a right critic nothing can."""

from collections.abc import Iterator

import numpy as np

from distlqr.analytic.validation import Array

_FOLDS = 8
_CHUNK = 4096
_WIDEST = 64  # a wider array is projected down to this, and a discrete one keeps this many of its values
_HIDDEN = 32
_SAMPLE = 2048
_CLIP = 4.0
_RIDGE = 1.0


class Features:
    """The inputs in standard units, their squares, and random ReLU units on them. Discrete inputs are one-hot."""

    def __init__(self, inputs: list[Array], rng: np.random.Generator) -> None:
        self._inputs = [array for array in inputs if array.dtype.kind in "biuf" and array.size]
        sample = rng.choice(len(inputs[0]), min(len(inputs[0]), _SAMPLE), replace=False)
        self._encodings = [_encoding(array[sample], rng) for array in self._inputs]
        columns = self._columns(sample)
        self._centre = columns.mean(axis=0)
        self._scale = _deviation(columns)
        self._squared = np.array([len(np.unique(column)) > 2 for column in columns.T])
        self._weights = rng.normal(size=(columns.shape[1], _HIDDEN)) / np.sqrt(columns.shape[1])
        self._biases = rng.normal(size=_HIDDEN) / 2
        features = self._expanded(sample)
        self._feature_centre = features.mean(axis=0)
        self._feature_scale = _deviation(features)
        self.count = features.shape[1]

    def __getitem__(self, rows: slice) -> Array:
        return np.asarray((self._expanded(rows) - self._feature_centre) / self._feature_scale)

    def _expanded(self, rows: slice | Array) -> Array:
        inputs = np.clip((self._columns(rows) - self._centre) / self._scale, -_CLIP, _CLIP)
        hidden = np.maximum(inputs @ self._weights + self._biases, 0)
        return np.hstack([inputs, inputs[:, self._squared] ** 2, hidden])

    def _columns(self, rows: slice | Array) -> Array:
        columns = []
        for array, (categories, projection) in zip(self._inputs, self._encodings, strict=True):
            part = _flat(array[rows])
            if categories is not None:
                columns.append(part == categories)
            columns.append(part if projection is None else part @ projection)
        return np.hstack(columns)


def held_out_predictions(features: Features, targets: Array, episodes: Array, steps_per_draw: float) -> Array:
    """Ridge predictions of the columns of `targets`, each from the episodes before its own. The first are zero.

    With ordinary cross-validation two folds would each be judged by the other, and their errors would not be
    independent. `steps_per_draw` is how many neighbouring steps hold as much as one independent draw.
    """
    predictions = np.zeros(targets.shape)
    targets = np.clip((targets - targets.mean(axis=0)) / _deviation(targets), -_CLIP, _CLIP)
    gram = _RIDGE * features.count * steps_per_draw * np.eye(features.count)
    moments = np.zeros((features.count, targets.shape[1]))
    for fold in _folds(episodes):
        coefficients = np.linalg.solve(gram, moments)
        for first in range(fold.start, fold.stop, _CHUNK):
            rows = slice(first, min(first + _CHUNK, fold.stop))
            inputs = features[rows]
            predictions[rows] = inputs @ coefficients
            gram += inputs.T @ inputs
            moments += inputs.T @ targets[rows]
    return predictions


def _folds(episodes: Array) -> Iterator[range]:
    """Stretches of whole episodes."""
    bounds = episodes.searchsorted(np.linspace(0, episodes[-1] + 1, _FOLDS + 1))
    return map(range, bounds[:-1], bounds[1:])


def _encoding(sample: Array, rng: np.random.Generator) -> tuple[Array | None, Array | None]:
    """The commonest values of a discrete input, or the projection of a wide one."""
    width = sample[0].size
    if width == 1 and sample.dtype.kind in "iu":
        values, counts = np.unique(sample, return_counts=True)
        return values[np.argsort(-counts)[:_WIDEST]], None
    if width > _WIDEST:
        return None, rng.normal(size=(width, _WIDEST)) / _deviation(_flat(sample))[:, None]
    return None, None


def _flat(array: Array) -> Array:
    return np.asarray(np.nan_to_num(array.reshape(len(array), -1).astype(float), posinf=0, neginf=0))


def _deviation(columns: Array) -> Array:
    """Infinite for a constant column, which standardises it to zero."""
    deviation = columns.std(axis=0)
    return np.asarray(np.where(deviation > 1e-12 * np.abs(columns).max(axis=0), deviation, np.inf))
