"""The law of the cost under a policy that carries a budget, by following every path forwards at once.

When there are too many paths, those in one state with nearly the same cost so far are merged at their mean, and go on
with their mean budget. The variance that this hides bounds the error in W1, as in `sweeps`.
"""

from typing import NamedTuple

import numpy as np

from distlqr.analytic import validation
from distlqr.analytic.finite.law import FiniteCost, atoms_table
from distlqr.analytic.finite.outcomes import Outcomes, distances, ranges
from distlqr.analytic.law import BudgetPolicy, warn_if_missed
from distlqr.analytic.validation import EPS, Array

MAX_WORK = 150_000_000  # paths moved by one step, which is about half a minute besides the policy's own time
_MAX_PATHS = 3_000_000  # at once
_FEW_PATHS = 2_000  # up to which only equal costs are merged
_STEP_OVERHEAD = 2_000
_UNDISCOUNTED_STEPS = 1_000  # a guess, until the episodes have been followed once


class _Paths(NamedTuple):
    """Paths whose episodes have ended are in a state past the table's last."""

    states: Array
    costs: Array
    budgets: Array
    weights: Array

    def chosen(self, which: Array) -> "_Paths":
        return _Paths(*(each[which] for each in self))

    def mean_and_variance(self) -> tuple[float, float]:
        mean = float(self.weights @ self.costs)
        return mean, float(self.weights @ (self.costs - mean) ** 2)

    def merged(self, step: float) -> tuple["_Paths", float]:
        """One path for each state and bin, and the variance lost. Bins are `step` deviations wide, or more far out."""
        mean, variance = self.mean_and_variance()
        bins = np.rint(np.arcsinh((self.costs - mean) / (np.sqrt(variance) or 1.0)) / step).astype(np.int64)
        keys = self.states * (np.ptp(bins) + 1) + bins
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        weights = np.bincount(groups, self.weights)

        def means(values: Array) -> Array:
            """Exact where a bin's values are equal, since a policy may switch at just that budget."""
            anchors = values[firsts]
            return np.asarray(anchors + np.bincount(groups, self.weights * (values - anchors[groups])) / weights)

        costs = means(self.costs)
        lost = float(self.weights @ (self.costs - costs[groups]) ** 2)
        return _Paths(self.states[firsts], costs, means(self.budgets), weights), lost


class _Walk:
    """Follows `policy` in `table`, which has the outcomes of every state-action pair."""

    def __init__(self, table: Outcomes, states: int, gamma: float, horizon: int | None, policy: BudgetPolicy) -> None:
        self._actions = table.count // states
        costly = np.flatnonzero(table.any(table.costs != 0)) // self._actions
        is_over = np.isinf(distances(table.links(states).T, costly))
        self._next_states = np.where(table.terminated | is_over[table.next_states], states, table.next_states)
        self._table = table
        self._firsts = table.firsts
        self._end = states
        self._gamma = gamma
        self._horizon = horizon
        self._policy = policy
        self.negligible = EPS * table.smallest_cost
        self.work = 0
        self.steps = horizon or (_UNDISCOUNTED_STEPS if gamma == 1 else int(10 / (1 - gamma)))

    def follow(self, paths: _Paths, step: float, tol: float) -> tuple[_Paths, float, float]:
        """The paths at the end, the variance lost in merging, and a bound on the mean size of the cost left out."""
        largest = np.abs(self._table.costs).max()
        most = min(_MAX_PATHS, MAX_WORK / 2 / self.steps) / np.diff(self._firsts).mean()
        lost = 0.0
        t = 0
        while t != self._horizon and (alive := paths.weights[paths.states != self._end].sum()):
            if self._gamma < 1:
                left_out = alive * largest * self._gamma**t / (1 - self._gamma)
                mean, variance = paths.mean_and_variance()
                if left_out <= max(tol * np.sqrt(variance) / 10, EPS * abs(mean), self.negligible):
                    self.steps = max(t, 1)
                    return paths, lost, left_out
            elif alive < EPS**2:
                break
            if self.work > 2 * MAX_WORK:
                raise ValueError(
                    f"after {t:,} steps a share of {alive:.2g} of this policy's episodes goes on, and the limit on "
                    "work is reached; give a horizon, or a lower gamma"
                )
            paths, newly_lost = self._moved(paths, t).merged(1e-13 if len(paths.states) < _FEW_PATHS else step)
            lost += newly_lost
            while len(paths.states) > max(most, 2 * self._end + 2):
                step *= 1.3
                paths, newly_lost = paths.merged(step)
                lost += newly_lost
            t += 1
        self.steps = max(t, 1)
        return paths, lost, 0.0

    def _moved(self, paths: _Paths, t: int) -> _Paths:
        ended = paths.chosen(paths.states == self._end)
        paths = paths.chosen(paths.states != self._end)
        seen = paths.states if self._horizon is None else np.column_stack([paths.states, np.full_like(paths.states, t)])
        actions = self._policy.act(seen.copy(), paths.budgets.copy())
        actions = validation.indices("the policy's actions", actions, self._actions)
        if actions.shape != paths.states.shape:
            raise ValueError(f"the policy's actions must have shape {paths.states.shape}, found {actions.shape}")
        pairs = paths.states * self._actions + actions
        sizes = self._firsts[pairs + 1] - self._firsts[pairs]
        outcomes = ranges(self._firsts[pairs], sizes)
        costs = self._table.costs[outcomes]
        moved = _Paths(
            states=self._next_states[outcomes],
            costs=paths.costs.repeat(sizes) + self._gamma**t * costs,
            budgets=((paths.budgets.repeat(sizes) - costs) / self._gamma).clip(-1e200, 1e200),
            weights=paths.weights.repeat(sizes) * self._table.probabilities[outcomes],
        )
        self.work += len(outcomes) + len(ended.states) + _STEP_OVERHEAD
        return _Paths(*map(np.concatenate, zip(moved.chosen(moved.weights > 1e-200), ended, strict=True)))


def budget_cost(
    table: Outcomes, gamma: float, horizon: int | None, policy: BudgetPolicy, start: Array, tol: float
) -> FiniteCost:
    """The law of the cost from the probabilities `start`."""
    walk = _Walk(table, len(start), gamma, horizon, policy)
    states = np.flatnonzero(start)
    first = _Paths(states, np.zeros(len(states)), np.full(len(states), float(policy.budget)), start[states])
    step = tol
    while True:
        paths, lost, left_out = walk.follow(first, step, tol)
        mean, variance = paths.mean_and_variance()
        error = float(np.sqrt(lost) + left_out)
        allowed = max(
            tol * np.sqrt(variance + lost), 64 * EPS * float(np.abs(paths.costs) @ paths.weights), walk.negligible
        )
        if error <= allowed or walk.work > MAX_WORK / 2:
            break
        step *= np.clip(0.75 * allowed / error, 0.05, 0.7)
    warn_if_missed(error, allowed, "the table or the horizon is too large for it; raise tol")
    paths = paths.chosen(np.argsort(paths.costs))
    tables = [atoms_table(paths.costs, paths.weights)]
    return FiniteCost(tables, np.array(mean), np.array(variance + lost), error, "every path, forwards")
