"""Laws as lists of atoms, and the distributional Bellman operator on them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from distlqr.analytic.validation import Array

from .outcomes import Outcomes, ranges

_CHUNK = 2**16  # atoms that are worked on at once, so that they stay in the processor's cache
_LEAST_WEIGHT = 1e-200  # lighter atoms are dropped, since subnormal numbers are slow and inexact


@dataclass(frozen=True)
class Atoms:
    """Several laws end to end. The i-th has `sizes[i]` atoms."""

    values: Array
    weights: Array
    sizes: Array

    @classmethod
    def zeros(cls, count: int) -> "Atoms":
        """`count` laws that are certainly zero."""
        return cls(np.zeros(count), np.ones(count), np.ones(count, int))

    @classmethod
    def joined(cls, parts: list["Atoms"]) -> "Atoms":
        return cls(
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.sizes for part in parts]),
        )

    @property
    def starts(self) -> Array:
        return np.asarray(np.cumsum(self.sizes) - self.sizes)

    def second_moments(self) -> Array:
        return np.add.reduceat(self.weights * self.values**2, self.starts)

    def split(self) -> list[tuple[Array, Array]]:
        """The values and weights of each law."""
        cuts = self.starts[1:]
        return list(zip(np.split(self.values, cuts), np.split(self.weights, cuts), strict=True))


@dataclass(frozen=True)
class Bins:
    """Bins of width `step * sqrt(scale^2 + z^2)` at `z`: even near zero, and wider in the tails."""

    step: float
    scale: float

    def merge(self, atoms: Atoms) -> Atoms:
        """Replace each law's atoms in each bin with one at their mean. The result is sorted within each law."""
        bins = np.rint(np.arcsinh(atoms.values / self.scale) / self.step).astype(np.int64)
        lowest = np.minimum.reduceat(bins, atoms.starts)
        spans = np.maximum.reduceat(bins, atoms.starts) - lowest + 1
        first_keys = np.cumsum(spans) - spans
        keys = bins + np.repeat(first_keys - lowest, atoms.sizes)
        if spans.sum() > 8 * len(keys):  # most bins are empty, so number only the others
            used, keys = np.unique(keys, return_inverse=True)
            first_keys = np.searchsorted(used, first_keys)
        weights = np.bincount(keys, atoms.weights)
        totals = np.bincount(keys, atoms.weights * atoms.values)
        kept = np.flatnonzero(weights > _LEAST_WEIGHT)
        sizes = np.diff(np.searchsorted(kept, first_keys), append=len(kept))
        return Atoms(totals[kept] / weights[kept], weights[kept], sizes)


def backup(outcomes: Outcomes, gamma: float, next_laws: Atoms, bins: Bins) -> Atoms:
    """Each origin's law of `cost + gamma * G(next state)`, merged in `bins`. `next_laws` has a law for each state."""
    ended = len(next_laws.sizes)
    next_laws = Atoms.joined([next_laws, Atoms.zeros(1)])
    sources = np.where(outcomes.terminated, ended, outcomes.next_states)
    starts = next_laws.starts[sources]
    sizes = next_laws.sizes[sources]
    first_outcomes = np.searchsorted(outcomes.origins, np.arange(outcomes.count + 1))
    origin_sizes = np.add.reduceat(sizes, first_outcomes[:-1])
    cuts = np.flatnonzero(np.diff(np.cumsum(origin_sizes) // _CHUNK)) + 1
    parts = []
    for first, last in pairwise([0, *cuts, outcomes.count]):
        chunk = slice(first_outcomes[first], first_outcomes[last])
        taken = ranges(starts[chunk], sizes[chunk])
        values = np.repeat(outcomes.costs[chunk], sizes[chunk]) + gamma * next_laws.values[taken]
        weights = np.repeat(outcomes.probabilities[chunk], sizes[chunk]) * next_laws.weights[taken]
        parts.append(bins.merge(Atoms(values, weights, origin_sizes[first:last])))
    return Atoms.joined(parts)
