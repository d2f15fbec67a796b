"""Read a batch of torch or SciPy distributions as atoms.

Each component is read finely. Neighbouring points are then merged, most where that costs least in W1, so that rare
modes and long tails keep their atoms.
"""

import math
from typing import Any

import numpy as np

from distlqr.analytic import validation
from distlqr.analytic.validation import Array

ATOMS = 1024
_EDGES = (1 - np.cos(np.linspace(0, np.pi, 2049))) / 2
_LEVELS = (_EDGES[1:] + _EDGES[:-1]) / 2
_WEIGHTS = np.diff(_EDGES)
_DRAWS = 2**13  # for a law with no quantile function
_REPEATS = 32  # over which its sorted draws are averaged

Points = tuple[Array, Array]  # values and weights, of shape (points, *batch)


def is_distribution(prediction: Any) -> bool:
    """Whether `prediction` is a distribution, or a list with one for each query."""
    if isinstance(prediction, list | tuple):
        return bool(prediction) and all(hasattr(each, "icdf") or hasattr(each, "ppf") for each in prediction)
    return hasattr(prediction, "icdf") or hasattr(prediction, "ppf")


def distribution_atoms(prediction: Any, states: int) -> tuple[Array, Array]:
    """Values and weights of shape `(states, ATOMS)`."""
    rows: list[Points] = []
    for law in prediction if isinstance(prediction, list | tuple) else [prediction]:
        values, weights = np.broadcast_arrays(
            *(_torch_points(law) if hasattr(law, "batch_shape") else _scipy_points(law))
        )
        if sum(size > 1 for size in values.shape[1:]) > 1:
            raise ValueError(f"a distribution must have the batch shape ({states},), found {values.shape[1:]}")
        rows += zip(values.reshape(len(values), -1).T, weights.reshape(len(values), -1).T, strict=True)
    if len(rows) != states:
        raise ValueError(
            f"a distribution must have the batch shape ({states},), one law for each state; found {len(rows)}"
        )
    merged = [_merged(validation.finite("the distribution's quantiles", z), w) for z, w in rows]
    values, weights = map(np.array, zip(*merged, strict=True))
    return values, validation.probabilities("the distribution's weights", weights)


def _merged(values: Array, weights: Array) -> tuple[Array, Array]:
    """`ATOMS` cells, each at its own mean. W1 is least when the cells hold equal sums of `sqrt(mass * width)`."""
    order = np.argsort(values)
    z = values[order]
    w = weights[order]
    reach = np.append(0, np.cumsum(np.sqrt(np.diff(z) * (w[1:] + w[:-1]))))
    cell = (reach * ((ATOMS - 1) / (reach[-1] or 1))).round().astype(int)
    mass = np.bincount(cell, w, ATOMS)
    moment = np.bincount(cell, w * (z - z[0]), ATOMS)
    means = np.divide(moment, mass, out=np.zeros(ATOMS), where=mass > 0)
    return z[0] + np.maximum.accumulate(means), mass


def _column(values: Array, batch_dimensions: int) -> Array:
    return values.reshape(-1, *[1] * batch_dimensions)


def _scipy_points(law: Any) -> Points:
    if hasattr(law, "components"):
        parts = [_scipy_points(each) for each in law.components]
        weights = [share * w for share, (_, w) in zip(law.weights, parts, strict=True)]
        return np.concatenate([z for z, _ in parts]), np.concatenate(weights)
    quantile = law.ppf if hasattr(law, "ppf") else law.icdf
    dimensions = np.ndim(quantile(0.5))
    return quantile(_column(_LEVELS, dimensions)), _column(_WEIGHTS, dimensions)


def _torch_points(law: Any) -> Points:
    import torch
    from torch import distributions

    if math.prod(law.event_shape) != 1:
        raise ValueError(
            f"a distribution must be of one cost for each state, found the event shape {tuple(law.event_shape)}"
        )
    with torch.no_grad():
        if isinstance(law, distributions.Independent):
            return _torch_points(law.base_dist)
        if isinstance(law, distributions.MixtureSameFamily):
            return _mixture_points(law)
        if isinstance(law, distributions.TransformedDistribution):
            values, weights = _torch_points(law.base_dist)
            if (moved := _transformed(law, values)) is not None:
                return moved, weights
        elif (twin := _scipy_twin(law)) is not None:
            return _scipy_points(twin)
        return _quantile_points(law) or _sampled_points(law)


def _mixture_points(law: Any) -> Points:
    values, weights = _torch_points(law.component_distribution)
    shares = from_torch(law.mixture_distribution.probs)
    batch = law.component_distribution.batch_shape
    shape = (len(values), *[1] * (shares.ndim - len(batch)), *batch)  # the components may be shared by all queries
    weights = np.broadcast_to(weights, values.shape).reshape(shape) * (shares / shares.sum(axis=-1, keepdims=True))
    values = np.broadcast_to(values.reshape(shape), weights.shape)
    return np.concatenate(np.moveaxis(values, -1, 0)), np.concatenate(np.moveaxis(weights, -1, 0))


def _transformed(law: Any, values: Array) -> Array | None:
    """None if the transforms do not take float64 on the CPU."""
    import torch

    try:
        moved = torch.tensor(values)
        for transform in law.transforms:
            moved = transform(moved)
    except RuntimeError:
        return None
    return from_torch(moved)


def _scipy_twin(law: Any) -> Any:
    """The same law in SciPy, for the families whose quantile function torch lacks."""
    from scipy import stats
    from torch import distributions

    if isinstance(law, distributions.StudentT):
        return stats.t(from_torch(law.df), from_torch(law.loc), from_torch(law.scale))
    if isinstance(law, distributions.Gamma):
        return stats.gamma(from_torch(law.concentration), scale=1 / from_torch(law.rate))
    return None


def _quantile_points(law: Any) -> Points | None:
    import torch

    dimensions = len(law.batch_shape) + len(law.event_shape)
    try:
        return from_torch(law.icdf(torch.tensor(_column(_LEVELS, dimensions)))), _column(_WEIGHTS, dimensions)
    except RuntimeError:  # there is no quantile function, or the law is on another device
        return None


def _sampled_points(law: Any) -> Points:
    import torch

    with torch.random.fork_rng():
        torch.manual_seed(0)
        values = np.asarray(sum(np.sort(from_torch(law.sample((_DRAWS,))), axis=0) for _ in range(_REPEATS))) / _REPEATS
    return values, _column(np.full(_DRAWS, 1 / _DRAWS), values.ndim - 1)


def from_torch(tensor: Any) -> Array:
    return np.asarray(tensor.detach().cpu().double().numpy())
