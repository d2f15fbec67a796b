"""What follows the first step of an episode: the moments of each state's cost, and sweeps towards its law.

The laws here are of the cost minus its mean. Each starts as a point mass. A sweep applies the distributional Bellman
operator, and then replaces the atoms in each narrow bin with one at their mean. So the computed cost `C` is always a
conditional expectation of the true cost `G`, and

    W1(C, G)^2 <= E (G - C)^2 = Var G - Var C.

`Var G` follows from linear equations, so this missing variance is known after every sweep. The bins are narrowed until
it is small enough.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from distlqr.analytic.validation import Array

from .atom_lists import MAX_ATOMS, AtomLists, Bins, backup, backup_work
from .means import DiscountedSums, Means, with_ends
from .outcomes import Outcomes, distances

MAX_WORK = 3_000_000_000  # atoms backed up over all sweeps, which is about a minute
_SWEEP_OVERHEAD = 20_000  # what a sweep costs besides its atoms and outcomes
_OUTCOME_OVERHEAD = 4
_FIRST_STEP = 0.1
_SWEEPS_SHARE = 0.85  # of the allowed missing variance; the rest is for the queries' own step


class Future(ABC):
    """The states after the first step, with the `means` and `variances` of their costs, and the `work` done so far."""

    gamma: float
    means: Means
    variances: Array
    work = 0

    @property
    def has_time(self) -> bool:
        return self.work < MAX_WORK

    def variances_of(self, outcomes: Outcomes) -> Array:
        """The variance of the cost from each origin of `outcomes`, whose costs are TD errors."""
        return outcomes.expectation(outcomes.costs**2) + self._carried(outcomes, self.variances)

    def laws_of(self, queries: Outcomes, scale: float, error: float) -> tuple[AtomLists, Array]:
        """The laws from the origins of `queries` and their errors, which are within `error` if the limits allow it.

        The costs of `queries` are TD errors, and `scale` is about the laws' deviation.
        """
        variances = self.variances_of(queries)
        laws, bins, missing = self._state_laws(queries, Bins(_FIRST_STEP, scale), _SWEEPS_SHARE * error**2)
        while True:
            found = self._backup(queries, laws, bins, MAX_WORK / 4)
            errors = np.sqrt(np.maximum(variances - found.second_moments(), 0))
            # Narrower bins help only if they, and not the states' laws, lose most of the variance.
            if errors.max() ** 2 <= max(error**2, missing / _SWEEPS_SHARE) or not self._can_narrow(bins, found, 2):
                return found, errors
            bins = bins.times(0.5)

    @abstractmethod
    def _state_laws(self, queries: Outcomes, bins: Bins, allowed: float) -> tuple[AtomLists, Bins, float]:
        """The states' laws, the last bins, and the most variance that a query misses, if possible within `allowed`."""

    def _carried(self, outcomes: Outcomes, variances: Array) -> Array:
        """What the next states' `variances` add to that of each origin."""
        return self.gamma**2 * outcomes.ahead(variances)

    def _backup(self, outcomes: Outcomes, laws: AtomLists, bins: Bins, most_work: float) -> AtomLists:
        atoms = min(backup_work(outcomes, laws), int(most_work))
        self.work += atoms + _OUTCOME_OVERHEAD * len(outcomes.costs) + _SWEEP_OVERHEAD
        return backup(outcomes, self.gamma, laws, bins, most_work)

    def _can_narrow(self, bins: Bins, laws: AtomLists, growth: float) -> bool:
        """Whether there is time, room for `growth` times as many atoms, and a width left above rounding errors."""
        return self.has_time and growth * len(laws.values) < MAX_ATOMS and bins.step > 1e-9


class Endless(Future):
    """The states follow `chain` until the episode ends. Only those that `entries` lead to are looked at."""

    def __init__(self, chain: Outcomes, gamma: float, entries: Array) -> None:
        chain = chain.ended_at(np.isinf(distances(chain.links(chain.count), entries)))
        if gamma == 1:
            chain = with_ends(chain)
        self.gamma = gamma
        self.means = Means.endless(chain, gamma)
        self._chain = self.means.td_errors(chain, gamma)
        self._sum_squares = DiscountedSums(chain, gamma**2)
        self.variances = np.maximum(self._sum_squares(chain.expectation(self._chain.costs**2)), 0)

    def _state_laws(self, queries: Outcomes, bins: Bins, allowed: float) -> tuple[AtomLists, Bins, float]:
        chain = self._chain
        laws = AtomLists.zeros(chain.count)
        missing = self.variances
        while (present := self._carried(queries, missing).max()) > allowed and self.has_time:
            laws = self._backup(chain, laws, bins, MAX_WORK / 16)
            inherited = self._carried(chain, missing)
            missing = self.variances - laws.second_moments()
            # What would stay missing if every later sweep lost as much in its bins as this one did.
            lasting = self._carried(queries, self._sum_squares(missing - inherited)).max()
            self.work += self._sum_squares.size // 8
            if lasting > present / 2 and self._can_narrow(bins, laws, max(queries.count / chain.count, 1.25)):
                bins = bins.times(0.8)
            elif lasting > max(0.95 * present, allowed):
                break
        return laws, bins, present


class Steps(Future):
    """The states follow each of `chains` for one step, and then the episode ends."""

    def __init__(self, chains: Sequence[Outcomes], gamma: float, states: int) -> None:
        self.gamma = gamma
        self.means = Means.zeros(states)
        self.variances = np.zeros(states)
        self._backwards = []
        for chain in reversed(chains):
            self._backwards.append(self.means.td_errors(chain, gamma))
            self.variances = self.variances_of(self._backwards[-1])
            self.means = self.means.back(chain, gamma)

    def _state_laws(self, queries: Outcomes, bins: Bins, allowed: float) -> tuple[AtomLists, Bins, float]:
        while True:
            laws = AtomLists.zeros(len(self.variances))
            for chain in self._backwards:
                laws = self._backup(chain, laws, bins, MAX_WORK / 2 / len(self._backwards))
            missing = self._carried(queries, self.variances - laws.second_moments()).max()
            if missing <= allowed or not self._can_narrow(bins, laws, 2):
                return laws, bins, missing
            bins = bins.times(np.clip(0.9 * np.sqrt(allowed / missing), 0.1, 0.7))  # the error is like the width
