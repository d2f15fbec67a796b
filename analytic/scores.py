"""Distances between a critic's atoms and a true law. They are exact for the atoms: nothing is sampled."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import validation
from .atoms import Atoms
from .law import CostDistribution
from .validation import Array


@dataclass(frozen=True)
class Scores:
    """One figure for each state.

    Attributes
    ----------
    w1, w1_rel
        The 1-Wasserstein distance, and the same over the true interquartile range.
    ks
        The largest gap between the two CDFs.
    cramer
        The square root of the integral of the squared gap.
    mean_error, cvar_error
        The atoms' value minus the true one: negative is optimistic.
    std_ratio
        The atoms' standard deviation over the true one.
    shape_w1_rel
        `w1_rel` once the atoms are shifted to the true mean, so that it counts a wrong shape and not a wrong mean.
    """

    w1: Any
    w1_rel: Any
    ks: Any
    cramer: Any
    mean_error: Any
    std_ratio: Any
    cvar_error: Any
    shape_w1_rel: Any = np.nan

    def means(self) -> dict[str, float]:
        """Each score's mean over the states."""
        return {field.name: float(np.mean(getattr(self, field.name))) for field in fields(Scores)}


def score(values: ArrayLike, weights: ArrayLike | None, law: CostDistribution, *, level: float = 0.95) -> Scores:
    """Score atoms of shape `(S, M)`, in any order, against `S` laws. `level` is that of the CVaR.

    `weights` has the same shape, or is None for equal ones. A single law also takes shape `(M,)`.
    """
    level = validation.fraction("level", level, zero=True)
    atoms, rows, shape = _matched(Atoms.of(values, weights, movable=True), law)
    z = atoms.values
    w = atoms.weights
    law = law.with_rows(rows)
    cumulative = np.minimum(np.cumsum(w, axis=1), 1)
    w1, (F, shortfall, _, F_before) = _wasserstein(z, cumulative, law)

    # Tied atoms make one jump. The CDFs are compared just after the last of them, and just before the first.
    distinct = z[:, :-1] < z[:, 1:]
    edge = np.ones((len(z), 1), bool)
    gaps_after = np.abs(cumulative - F) * np.hstack([distinct, edge])
    gaps_before = np.abs(cumulative - w - F_before) * np.hstack([edge, distinct])

    p = cumulative[:, :-1]
    squared_cramer = (w * (2 * shortfall - z)).sum(axis=1) - (p * (1 - p) * np.diff(z)).sum(axis=1)
    squared_cramer += law.mean_of_minimum(rows)

    iqr = law.ppf(0.75) - law.ppf(0.25)
    shift = np.where(np.isinf(law.mean()), 0, law.mean() - atoms.mean)
    scores = {
        "w1": w1,
        "w1_rel": _ratio(w1, iqr, 0.0),
        "ks": np.maximum(gaps_after, gaps_before).max(axis=1),
        "cramer": np.sqrt(np.maximum(squared_cramer, 0)),
        "mean_error": atoms.mean - law.mean(),
        "std_ratio": _ratio(atoms.std, law.std(), 1.0),
        "cvar_error": atoms.cvar(level) - law.cvar(level),
        "shape_w1_rel": _ratio(_wasserstein(z + shift[:, None], cumulative, law)[0], iqr, 0.0),
    }
    return Scores(**{name: value.reshape(shape)[()] for name, value in scores.items()})


def _wasserstein(z: Array, cumulative: Array, law: CostDistribution) -> tuple[Array, list[Array]]:
    """W1 for each row of the rising atoms `z`, and the law's profile at them."""
    grid = np.broadcast_to(law.rows[:, None], z.shape)
    profile = [each.reshape(z.shape) for each in law.profile(z.ravel(), grid.ravel())]
    F, shortfall, excess, _ = profile
    # Between two atoms the critic's CDF is the constant p, which the true CDF crosses at most once.
    p = cumulative[:, :-1]
    left = z[:, :-1]
    right = z[:, 1:]
    above = F[:, :-1] >= p
    cross = np.where(above, left, right)
    cross_shortfall = np.where(above, shortfall[:, :-1], shortfall[:, 1:])
    inside = ~above & (F[:, 1:] > p)
    cross[inside] = np.clip(law.quantile(p[inside], 1 - p[inside], grid[:, 1:][inside]), left[inside], right[inside])
    cross_shortfall[inside] = law.profile(cross[inside], grid[:, 1:][inside])[1]
    gaps = p * (2 * cross - left - right) + shortfall[:, :-1] + shortfall[:, 1:] - 2 * cross_shortfall
    w1 = np.maximum(shortfall[:, 0] + gaps.sum(axis=1) + excess[:, -1], 0)
    return np.where(np.isinf(law.mean()), np.inf, w1), profile


def best_atoms(
    values: ArrayLike, weights: ArrayLike | None, law: CostDistribution, *, movable: bool | None = None
) -> tuple[Array, Array]:
    """The atoms of the same kind that are nearest to `law` in W1.

    `movable` atoms keep their weights and move to the quantiles in the middle of them. Others stay in place and get
    the best weights. By default atoms are movable if their weights are equal, unless those weights were given beside a
    support that looks fixed: one that all states share, or for a single state an evenly spaced one.
    """
    atoms, rows, shape = _matched(Atoms.of(values, weights, movable), law)
    z = atoms.values
    w = atoms.weights
    law = law.with_rows(rows[:, None])
    if atoms.movable:
        z = law.ppf(np.clip(np.cumsum(w, axis=1) - w / 2, 1e-12, 1 - 1e-12))
    else:
        w = np.maximum(np.diff(law.cdf((z[:, 1:] + z[:, :-1]) / 2), prepend=0, append=1), 0)
    return z.reshape(*shape, -1), w.reshape(*shape, -1)


def ks_distance(first: CostDistribution, second: CostDistribution) -> Any:
    """The largest gap between two laws' CDFs, found on their quantiles and then refined."""
    batch = np.broadcast_shapes(first.shape, second.shape)
    p = np.linspace(1e-6, 1 - 1e-6, 65).reshape(-1, *[1] * len(batch))
    z = np.sort(np.concatenate([np.broadcast_to(law.ppf(p), (len(p), *batch)) for law in (first, second)]), axis=0)
    return maximum(lambda z: np.abs(first.cdf(z) - second.cdf(z)), z)


def maximum(function: Any, z: Array) -> Any:
    """The largest value of `function` on the sorted grid `z` (first axis), zooming in on the best point."""
    best = -np.inf
    for _ in range(4):
        values = function(z)
        best = np.maximum(best, values.max(axis=0))
        peak = values.argmax(axis=0)[None]
        lo, hi = (np.take_along_axis(z, np.clip(peak + side, 0, len(z) - 1), axis=0)[0] for side in (-1, 1))
        z = np.linspace(lo, hi, 13)
    return best


def _matched(atoms: Atoms, law: CostDistribution) -> tuple[Atoms, Array, tuple[int, ...]]:
    """The atoms in rising rows, each row's law, and the shape of the result."""
    shape = atoms.values.shape[:-1]
    if len(shape) > 1 or law.shape not in ((), shape):
        needed = "".join(f"{n}, " for n in law.shape)
        raise ValueError(f"values must have shape ({needed}atoms), found {atoms.values.shape}")
    atoms = (atoms if shape else atoms[None]).rising
    return atoms, np.broadcast_to(law.rows, len(atoms.values)), shape


def _ratio(numerator: Array, denominator: Array, both_zero: float) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((numerator == 0) & (denominator == 0), both_zero, numerator / denominator)
