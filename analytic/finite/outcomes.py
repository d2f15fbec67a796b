"""The outcomes of one step, laid out as flat arrays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from distlqr.analytic.validation import Array


@dataclass(frozen=True)
class Outcomes:
    """What can happen in one step from each of `count` origins, which are states or state-action pairs.

    The arrays have one entry for each outcome, and are sorted by `origins`.
    """

    count: int
    origins: Array
    probabilities: Array
    next_states: Array
    costs: Array
    terminated: Array

    @property
    def firsts(self) -> Array:
        """The index of each origin's first outcome, and at the end the number of outcomes."""
        return np.searchsorted(self.origins, np.arange(self.count + 1))

    @property
    def smallest_cost(self) -> float:
        """The least size of a cost that is not zero, which is the table's own unit; 1 if all are zero."""
        return float(np.abs(self.costs[self.costs != 0]).min()) if self.costs.any() else 1.0

    def any(self, flags: Array) -> Array:
        """Whether any outcome of each origin has its entry of `flags` set."""
        return np.bincount(self.origins[flags], minlength=self.count) > 0

    def expectation(self, values: Array) -> Array:
        """Each origin's mean of `values`, which has one entry for each outcome."""
        return np.bincount(self.origins, self.probabilities * values, self.count)

    def centred(self, values: Array) -> Array:
        """`values` less each origin's mean of them. That is exactly zero where an origin's values are all the same."""
        starts = self.firsts[:-1]
        means = self.expectation(values).clip(np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts))
        return np.asarray(values - means[self.origins])

    def at_next_state(self, values: Array) -> Array:
        """For each outcome, its next state's entry of `values`, or zero if the episode has ended."""
        return np.where(self.terminated, 0.0, values[self.next_states])

    def ahead(self, values: Array) -> Array:
        """Each origin's mean of `values` at the next state."""
        return self.expectation(self.at_next_state(values))

    def matrix(self, states: int) -> Any:
        """The sparse matrix of the probabilities of going on from each origin in each state."""
        entries = self.probabilities * ~self.terminated
        return sparse.csc_matrix((entries, (self.origins, self.next_states)), shape=(self.count, states))

    def links(self, states: int) -> Any:
        """The sparse graph of the steps that can happen. The origins are grouped evenly by state."""
        going_on = ~self.terminated
        ends = (self.origins[going_on] // (self.count // states), self.next_states[going_on])
        return sparse.csr_matrix((np.ones(going_on.sum()), ends), shape=(states, states))

    def ended_at(self, origins: Array) -> "Outcomes":
        """The same, except that the episode ends at no cost at the `origins` that are flagged."""
        flags = origins[self.origins]
        return replace(self, costs=np.where(flags, 0.0, self.costs), terminated=self.terminated | flags)

    def of(self, origins: Array) -> "Outcomes":
        """The outcomes of some origins, which are numbered anew."""
        return self.mixed(origins[:, None], np.ones((len(origins), 1)))

    def mixed(self, choices: Array, shares: Array) -> "Outcomes":
        """New origins, of which the i-th is the old origin `choices[i, j]` with probability `shares[i, j]`."""
        rows, columns = np.nonzero(shares)
        starts = self.firsts
        chosen = choices[rows, columns]
        sizes = np.diff(starts)[chosen]
        kept = ranges(starts[chosen], sizes)
        mixture = Outcomes(
            count=len(choices),
            origins=np.repeat(rows, sizes),
            probabilities=self.probabilities[kept] * np.repeat(shares[rows, columns], sizes),
            next_states=self.next_states[kept],
            costs=self.costs[kept],
            terminated=self.terminated[kept],
        )
        return mixture.without_repeats()

    def under(self, policy: Array) -> "Outcomes":
        """From the outcomes of state-action pairs, those of each state under the probabilities `policy`."""
        return self.mixed(np.arange(policy.size).reshape(policy.shape), policy)

    def without_repeats(self) -> "Outcomes":
        """Join the outcomes that differ only in their probabilities."""
        columns = (self.terminated, self.costs, self.next_states, self.origins)
        order = np.lexsort(columns)
        differs = np.any([column[order[1:]] != column[order[:-1]] for column in columns], axis=0)
        starts = np.flatnonzero(np.concatenate([[True], differs]))
        kept = order[starts]
        return Outcomes(
            count=self.count,
            origins=self.origins[kept],
            probabilities=np.add.reduceat(self.probabilities[order], starts),
            next_states=self.next_states[kept],
            costs=self.costs[kept],
            terminated=self.terminated[kept],
        )


def ranges(starts: Array, sizes: Array) -> Array:
    """`range(start, start + size)` for each start and size, end to end."""
    ends = np.cumsum(sizes)
    return np.asarray(np.arange(ends[-1]) + np.repeat(starts - (ends - sizes), sizes))


def distances(links: Any, sources: Array) -> Array:
    """The fewest `links` from any of the states `sources` to each state; inf if there is no way."""
    if len(sources) == 0:
        return np.full(links.shape[0], np.inf)
    return np.asarray(dijkstra(links, indices=np.unique(sources), unweighted=True, min_only=True))
