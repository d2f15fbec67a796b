"""Laws as lists of atoms, and the distributional Bellman operator on them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distlqr.analytic.validation import Array

from .outcomes import Outcomes, ranges

MAX_ATOMS = 15_000_000  # in one set of laws, which keeps a call within about 1 GB
_CHUNK = 2**16  # atoms that are worked on at once, so that they stay in the processor's cache
_LARGE_ORIGIN = 2**20  # an origin that leads to more atoms than this is merged piece by piece
_LEAST_WEIGHT = 1e-200  # lighter atoms are dropped, since subnormal numbers are slow and inexact


@dataclass(frozen=True)
class AtomLists:
    """Several laws end to end. The i-th has `sizes[i]` atoms."""

    values: Array
    weights: Array
    sizes: Array

    @classmethod
    def zeros(cls, count: int) -> "AtomLists":
        """`count` laws that are certainly zero."""
        return cls(np.zeros(count), np.ones(count), np.ones(count, int))

    @classmethod
    def joined(cls, parts: list["AtomLists"]) -> "AtomLists":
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

    def times(self, factor: float) -> "Bins":
        """Bins that are `factor` times as wide."""
        return Bins(factor * self.step, self.scale)

    def merge(self, atoms: AtomLists) -> AtomLists:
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
        return AtomLists(totals[kept] / weights[kept], weights[kept], sizes)


def backup(outcomes: Outcomes, gamma: float, next_laws: AtomLists, bins: Bins, most_work: float) -> AtomLists:
    """Each origin's law of `cost + gamma * G(next state)`, merged in `bins`. `next_laws` has a law for each state.

    Wider bins are used where that is needed to read at most `most_work` atoms, and to keep at most `MAX_ATOMS`.
    """
    wider = bins
    while backup_work(outcomes, next_laws) > max(most_work, len(outcomes.costs)):
        wider = wider.times(1.5)
        next_laws = wider.merge(next_laws)
    wider = bins
    parts = []
    kept = 0
    for part in _merged_parts(outcomes, gamma, next_laws, bins):
        parts.append(part if wider is bins else wider.merge(part))
        kept += len(parts[-1].values)
        while kept > MAX_ATOMS:
            wider = wider.times(1.5)
            parts = [wider.merge(each) for each in parts]
            kept = sum(len(each.values) for each in parts)
    return AtomLists.joined(parts)


def backup_work(outcomes: Outcomes, next_laws: AtomLists) -> int:
    """The number of atoms that a backup reads."""
    return int(np.where(outcomes.terminated, 1, next_laws.sizes[outcomes.next_states]).sum())


def _merged_parts(outcomes: Outcomes, gamma: float, next_laws: AtomLists, bins: Bins) -> Iterator[AtomLists]:
    """The laws of `backup`, for a few origins at a time."""
    starts = next_laws.starts[outcomes.next_states]
    sizes = np.where(outcomes.terminated, 1, next_laws.sizes[outcomes.next_states])

    def atoms(first: int, last: int) -> tuple[Array, Array]:
        """The values and weights that these outcomes lead to."""
        chunk = slice(first, last)
        taken = ranges(starts[chunk], sizes[chunk])
        next_values = next_laws.values[taken]
        next_weights = next_laws.weights[taken]
        endings = (np.cumsum(sizes[chunk]) - 1)[outcomes.terminated[chunk]]
        next_values[endings] = 0
        next_weights[endings] = 1
        values = np.repeat(outcomes.costs[chunk], sizes[chunk]) + gamma * next_values
        return values, np.repeat(outcomes.probabilities[chunk], sizes[chunk]) * next_weights

    firsts = outcomes.firsts
    origin_sizes = np.add.reduceat(sizes, firsts[:-1])
    for first, last in chunks(origin_sizes, _CHUNK):
        if origin_sizes[first] <= _LARGE_ORIGIN:
            yield bins.merge(AtomLists(*atoms(firsts[first], firsts[last]), origin_sizes[first:last]))
            continue
        law = AtomLists(np.zeros(0), np.zeros(0), np.zeros(1, int))
        for piece in chunks(sizes[firsts[first] : firsts[last]], _LARGE_ORIGIN):
            values, weights = atoms(*(firsts[first] + piece))
            law = bins.merge(
                AtomLists(np.append(law.values, values), np.append(law.weights, weights), law.sizes + len(values))
            )
        yield law


def chunks(sizes: Array, total: int) -> Array:
    """The first and the last index of runs whose `sizes` add up to about `total`. A larger item is a run by itself."""
    large = np.flatnonzero(sizes > total)
    cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // total)) + 1
    edges = np.unique(np.concatenate([[0, len(sizes)], cuts, large, large + 1]))
    return np.column_stack([edges[:-1], edges[1:]])
