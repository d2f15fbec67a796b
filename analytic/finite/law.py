"""The law of the cost in a finite Markov chain, with a bound on its error in W1."""

import numpy as np

from distlqr.analytic.law import Table, TabulatedCost, warn_if_missed
from distlqr.analytic.validation import EPS, Array

from .outcomes import Outcomes
from .sweeps import Future

_NARROW = 0.1  # a law with less than this share of its batch's mean deviation may need a batch of its own


class FiniteCost(TabulatedCost):
    """Laws made of point masses. The means and variances are exact, and `error` bounds the W1 error of each law."""

    def _pdf(self, z: Array, rows: Array) -> Array:
        raise ValueError("the cost of a finite MDP has no density; take differences of its cdf")

    def _check_tail(self, p: Array) -> None:
        """Nothing was sampled, so the bound in W1 covers the tails too."""


def finite_cost(queries: Outcomes, future: Future, tol: float, unit: float) -> FiniteCost:
    """The law from each origin of `queries`, whose first step leads into `future`.

    A few huge laws must not set the tolerance of the rest. So while the batch's mean deviation is above `unit`, the
    table's smallest cost, its narrow laws are computed again as a batch of their own.
    """
    parts = future.means.back(queries, future.gamma)
    means = parts.rough + parts.correction
    queries = future.means.td_errors(queries, future.gamma)
    variances = future.variances_of(queries)
    # A spread that float64 cannot tell from the rounding of the cost is none.
    deviations = np.where(np.sqrt(variances) > 64 * EPS * parts.sizes, np.sqrt(variances), 0)
    rounding = np.where(deviations > 0, EPS * parts.sizes, 0)

    tables = [atoms_table(np.array([mean]), np.ones(1)) for mean in means]
    errors = deviations.copy()
    allowed = np.zeros(len(means))
    rows = np.flatnonzero(deviations)
    scale = deviations.mean()
    while len(rows):
        allowed[rows] = tol * scale
        target = tol * scale - min(rounding[rows].max(), tol * scale / 2)
        laws, reached = future.laws_of(queries.of(rows), scale, target)
        for row, error, (values, weights) in zip(rows, reached, laws.split(), strict=True):
            if error <= errors[row]:
                tables[row] = atoms_table(means[row] + values, weights)
                errors[row] = error
        rows = rows[(deviations[rows] < _NARROW * scale) & (scale > unit)]
        if (_NARROW * errors[rows] <= tol * deviations[rows]).all():
            break
        scale = deviations[rows].mean()

    errors += rounding
    worst = (errors - allowed).argmax()
    cause = "the table or the horizon is too large for it; raise tol"
    if rounding[worst] > allowed[worst] / 2:
        cause = f"float64 cannot hold a deviation of {deviations[worst]:.2g} beside costs of {parts.sizes[worst]:.2g}"
    warn_if_missed(errors[worst], allowed[worst], cause)
    return FiniteCost(tables, means, variances, float(errors.max()), "dynamic programming")


def atoms_table(values: Array, weights: Array) -> Table:
    cumulative = np.concatenate([[0], np.cumsum(weights)])
    return Table(np.repeat(values, 2), np.repeat(cumulative / cumulative[-1], 2)[1:-1])
