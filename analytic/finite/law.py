"""The law of the cost in a finite Markov chain, with a bound on its error in W1.

Each state's law starts as a point mass at its mean. A sweep applies the distributional Bellman operator, and then
replaces the atoms in each narrow bin with one at their mean. So the computed cost `C` is always a conditional
expectation of the true cost `G`, and

    W1(C, G)^2 <= E (G - C)^2 = Var G - Var C.

`Var G` solves a linear system, so this missing variance is known after every sweep. The bins are narrowed until it is
small enough.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from distlqr.analytic.law import Table, TabulatedCost, warn_if_missed
from distlqr.analytic.validation import EPS, Array

from .atoms import Atoms, Bins, backup
from .outcomes import Outcomes

MAX_ATOMS = 20_000_000  # in memory at once
MAX_WORK = 3_000_000_000  # atoms backed up over all sweeps, which is about a minute
_SWEEP_OVERHEAD = 10_000  # what a sweep costs besides its atoms
_FIRST_STEP = 0.1
_SWEEPS_SHARE = 0.85  # of the allowed missing variance; the rest is for the queries' own step


class FiniteCost(TabulatedCost):
    """Laws made of point masses. The means and variances are exact, and `error` bounds the W1 error of each law."""

    def _pdf(self, z: Array, rows: Array) -> Array:
        raise ValueError("the cost of a finite MDP has no density; take differences of its cdf")

    def _check_tail(self, p: Array) -> None:
        """Nothing was sampled, so the bound in W1 covers the tails too."""


def discounted_sums(chain: Outcomes, discount: float) -> Callable[[Array], Array]:
    """A function from a figure for each state to its expected discounted sum over an episode from each state."""
    system = sparse.identity(chain.count, format="csc") - discount * chain.matrix(chain.count)
    solve: Callable[[Array], Array] = splu(system).solve
    return solve


def finite_cost(chain: Outcomes, queries: Outcomes, gamma: float, tol: float) -> FiniteCost:
    """The law from each origin of `queries`, after whose first step the states follow `chain`."""
    state_means = discounted_sums(chain, gamma)(chain.expectation(chain.costs))
    chain, _ = _centred(chain, gamma, state_means)
    queries, means = _centred(queries, gamma, state_means)
    sum_squares = discounted_sums(chain, gamma**2)
    state_variances = np.maximum(sum_squares(chain.expectation(chain.costs**2)), 0)

    def one_step_back(outcomes: Outcomes, variances: Array) -> Array:
        return gamma**2 * outcomes.expectation(outcomes.at_next_state(variances))

    variances = queries.expectation(queries.costs**2) + one_step_back(queries, state_variances)
    rounding = 64 * EPS * np.abs(state_means).max() / (1 - gamma)
    deviation = np.sqrt(variances).mean()
    allowed = max(tol * deviation, rounding) ** 2

    bins = Bins(_FIRST_STEP, max(deviation, rounding) or 1.0)
    laws = Atoms.zeros(chain.count)
    missing = state_variances
    work = 0
    while (present := one_step_back(queries, missing).max()) > _SWEEPS_SHARE * allowed and work < MAX_WORK:
        work += laws.sizes[chain.next_states].sum() + _SWEEP_OVERHEAD
        laws = backup(chain, gamma, laws, bins)
        inherited = one_step_back(chain, missing)
        missing = state_variances - laws.second_moments()
        # What would stay missing if every later sweep lost as much in its bins as this one did.
        lasting = one_step_back(queries, sum_squares(missing - inherited)).max()
        if lasting > present / 2 and _can_narrow(bins, laws, max(queries.count / chain.count, 1)):
            bins = replace(bins, step=0.8 * bins.step)

    while True:
        found = backup(queries, gamma, laws, bins)
        missing_at_most = max((variances - found.second_moments()).max(), 0)
        if missing_at_most <= allowed or present > allowed or not _can_narrow(bins, found, 2):
            break
        bins = replace(bins, step=bins.step / 2)
    error = float(np.sqrt(missing_at_most))
    warn_if_missed(error, np.sqrt(allowed), "the table or the horizon is too large for it; raise tol")
    tables = [_table(mean + values, weights) for mean, (values, weights) in zip(means, found.split(), strict=True)]
    return FiniteCost(tables, means, variances, error, "dynamic programming")


def _centred(outcomes: Outcomes, gamma: float, state_means: Array) -> tuple[Outcomes, Array]:
    """The outcomes with their TD errors as costs, whose discounted sum is the cost minus its mean; and that mean."""
    targets = outcomes.costs + gamma * outcomes.at_next_state(state_means)
    means = outcomes.expectation(targets)
    return replace(outcomes, costs=targets - means[outcomes.origins]), means


def _can_narrow(bins: Bins, laws: Atoms, growth: float) -> bool:
    """Whether there is room for `growth` times as many atoms, and the bins are still wider than rounding errors."""
    return growth * len(laws.values) < MAX_ATOMS and bins.step > 1e-9


def _table(values: Array, weights: Array) -> Table:
    cumulative = np.concatenate([[0], np.cumsum(weights)])
    return Table(np.repeat(values, 2), np.repeat(cumulative / cumulative[-1], 2)[1:-1])
