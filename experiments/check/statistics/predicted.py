"""What the comparisons ask of a critic, and of its laws."""

from collections.abc import Iterator

import numpy as np

from distlqr.agents.core import batches
from distlqr.agents.core.batches import Batch
from distlqr.analytic.atoms import Atoms
from distlqr.analytic.validation import Array
from distlqr.experiments.predictors import Predictor


def predicted(critic: Predictor, observations: Batch, actions: Batch) -> Atoms:
    """A law for each query. Discrete queries repeat, and are asked once."""
    queries = (observations, actions) if critic.takes_actions else (observations,)
    parts = batches.arrays(queries)
    if not all(map(batches.is_discrete, parts)):
        return critic(*batches.apply(np.copy, queries))
    rows = np.zeros(len(parts[0]), int)
    for part in parts:
        codes = np.unique(part, return_inverse=True)[1]
        _, distinct, rows = np.unique(rows * len(rows) + codes, return_index=True, return_inverse=True)
    return critic(*batches.take(queries, distinct))[rows]


def in_chunks(critic: Predictor, observations: Batch, actions: Batch) -> Iterator[tuple[slice, Atoms]]:
    for rows, queries in batches.chunks((observations, actions)):
        yield rows, predicted(critic, *queries)


def continuations(
    critic: Predictor, observations: Batch, actions: Batch, needed: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """A draw of the cost that follows each query, and its mean and spread. They are zero where not `needed`."""
    draws, means, spreads = np.zeros((3, len(needed)))
    wanted = np.flatnonzero(needed)
    for rows, laws in in_chunks(critic, *batches.take((observations, actions), wanted)):
        chosen = wanted[rows]
        draws[chosen] = laws.quantiles(rng.random((len(chosen), 1)))[:, 0]
        means[chosen] = laws.mean
        spreads[chosen] = laws.spread
    return draws, means, spreads


def top_level(laws: Atoms) -> float:
    """The highest level that the atoms stand for. Of `M` quantiles, the last is at `1 - 1 / 2M`."""
    return 1 - 0.5 / laws.levels if laws.equally_weighted else 1.0


def levels_of(laws: Atoms, costs: Array, resolution: float, rng: np.random.Generator) -> Array:
    """Where `costs` fall in their laws: uniform on (0, 1) if the laws are right, even with point masses.

    The cost and the law are both blurred by the same small uniform noise. That breaks ties at random, and keeps a
    point mass that is slightly off from giving levels of only 0 and 1.
    """
    blur = (0.1 * laws.spread + resolution)[:, None]
    blurred = costs + blur * rng.uniform(-1, 1, costs.shape)
    return np.asarray(np.clip((laws.shortfall(blurred + blur) - laws.shortfall(blurred - blur)) / (2 * blur), 0, 1))
