"""The policy of least CVaR in a finite MDP, with a proved error.

    least CVaR = min over b of  b + W(start, b) / (1 - level)

A coarse grid of budgets shows how fine a grid the tolerance needs, and what that would cost.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from distlqr.analytic import validation
from distlqr.analytic.finite.means import Means
from distlqr.analytic.finite.optimal import backward_induction, chain_of, policy_iteration
from distlqr.analytic.finite.outcomes import Outcomes, distances
from distlqr.analytic.finite.sweeps import Endless, Steps
from distlqr.analytic.law import CVaRPolicy, checked_budgets, warn_if_missed
from distlqr.analytic.validation import EPS, Array

from .grid import Backup, Grid, Values, switches

MAX_SIZE = 4_000_000  # outcomes times steps, where those are the horizon or 1 / (1 - gamma)
MAX_WORK = 1_300_000_000  # outcomes and pairs times nodes, over all sweeps, which is under 20 seconds
_MAX_CELLS = 16_000_000  # outcomes times nodes, held at once
_SETUP_SWEEPS = 4  # what it costs to prepare a backup
_SWEEP_OVERHEAD = 5_000
_FEWEST_NODES = 32
_MOST_NODES = 2**18
_AIM = 2e-3  # the error in deviations, without a `tol`
_POOR = 0.1  # and the error that then warns

Switches = tuple[Array, Array, Array]  # as from `switches`; with a horizon, a row is `step * states + state`


@dataclass(frozen=True, eq=False, repr=False)
class TablePolicy(CVaRPolicy):
    """Each action holds in one row from one budget on. Complex keys sort by the row, and then by the budget."""

    _states: int
    _horizon: int | None
    _keys: Array
    _actions: Array

    def act(self, observations: ArrayLike, budgets: ArrayLike) -> Array:
        """An action for each state and budget. With a horizon, an observation is `[state, steps taken]`."""
        if self._horizon is None:
            rows = validation.indices("observations", observations, self._states)
        else:
            pairs = validation.points("each observation", observations, 2, ", as [state, steps taken]")
            steps = validation.indices("the steps taken", pairs[..., 1], self._horizon)
            rows = steps * self._states + validation.indices("the states", pairs[..., 0], self._states)
        keys = _keys(rows, checked_budgets(budgets, np.shape(rows)))
        return self._actions[self._keys.searchsorted(keys, "right") - 1]


def _keys(rows: Array, budgets: Array) -> Array:
    keys = np.array(rows, complex)
    keys.imag = budgets
    return keys


class _Solution(NamedTuple):
    """`W` at the first step, and the policy."""

    values: Values
    switches: Switches
    drift: float  # the most that a step of the policy can add to `values.upper`
    sweeps: int


class _Solver(ABC):
    """Holds the policy of least mean: its `actions`, and at the first step its `means` and `variances`."""

    actions: Array
    means: Means
    variances: Array

    def __init__(self, table: Outcomes, states: int, gamma: float) -> None:
        self.table = table
        self.states = states
        self.gamma = gamma

    @abstractmethod
    def solve(self, grid: Grid, settled: float, most_sweeps: float) -> _Solution:
        """Where sweeps are repeated, go on until the bounds would change by about `settled` in all."""

    @abstractmethod
    def duration(self, mean_cost: float) -> float:
        """A bound on the mean discounted number of steps, for any policy with at most this mean cost."""

    def _backup(self, grid: Grid, means: Means, next_means: Means) -> Backup:
        table, advantages = grid.centred(self.table, self.gamma, means, next_means)
        return Backup(table, advantages, self.gamma, grid, grid.offsets(means), self.states)

    def _last_sweep(self, grid: Grid, backup: Backup, means: Means, source: Values, target: Values) -> Switches:
        actions = np.zeros((self.states, len(grid.nodes)), int)
        backup.sweep(source, target, actions)
        states, budgets, actions = switches(grid, target.upper, actions)
        return states, budgets + grid.centres(means)[states], actions


class _Backwards(_Solver):
    def __init__(self, table: Outcomes, states: int, gamma: float, horizon: int) -> None:
        super().__init__(table, states, gamma)
        self.actions = backward_induction(table, states, gamma, horizon)
        chains = [chain_of(table, actions) for actions in self.actions]
        self.variances = Steps(chains, gamma, states).variances
        self._means = [Means.zeros(states)]
        for chain in reversed(chains):
            self._means.insert(0, self._means[0].back(chain, gamma))
        self.means = self._means[0]

    def solve(self, grid: Grid, settled: float, most_sweeps: float) -> _Solution:
        values, later = (Values.certain(grid, np.zeros(self.states)) for _ in range(2))
        found = []
        for step in reversed(range(len(self.actions))):
            values, later = later, values
            backup = self._backup(grid, self._means[step], self._means[step + 1])
            states, budgets, actions = self._last_sweep(grid, backup, self._means[step], later, values)
            found.append((step * self.states + states, budgets, actions))
        rows, budgets, actions = map(np.concatenate, zip(*reversed(found), strict=True))
        return _Solution(values, (rows, budgets, actions), 0.0, (1 + _SETUP_SWEEPS) * len(found))

    def duration(self, mean_cost: float) -> float:
        return len(self.actions)


class _Stationary(_Solver):
    """Both bounds rise from Jensen's. The upper one is a bound once `drift` is added for every step."""

    def __init__(self, table: Outcomes, states: int, gamma: float, start: Array) -> None:
        links = table.links(states)
        actions = table.count // states
        costly = np.flatnonzero(table.any(table.costs != 0)) // actions
        super().__init__(table.ended_at(np.isinf(distances(links.T, costly)).repeat(actions)), states, gamma)
        self._reachable = np.flatnonzero(np.isfinite(distances(links, np.flatnonzero(start))))
        self.actions = policy_iteration(self.table, states, gamma)
        future = Endless(chain_of(self.table, self.actions), gamma, np.arange(states))
        self.means = future.means
        self.variances = future.variances
        self._mean = float(start @ self.means.rough)
        self._longest = 1 / (1 - gamma) if gamma < 1 else self._longest_undiscounted()

    def _longest_undiscounted(self) -> float:
        timed = replace(self.table, costs=np.full(len(self.table.costs), -1.0))
        try:
            slowest = chain_of(timed, policy_iteration(timed, self.states, 1.0))
        except ValueError:
            if self.table.costs[~self.table.terminated].min() > 0:
                return np.inf
            raise ValueError(
                "with gamma=1 the least CVaR needs every policy to end its episodes, or every step but the last to "
                "have a negative reward; give a horizon, or a gamma below 1"
            ) from None
        return float(-Means.endless(slowest, 1.0).rough.min())

    def duration(self, mean_cost: float) -> float:
        if np.isfinite(self._longest):
            return self._longest
        costs = self.table.costs
        ends = self.table.terminated
        # Twice as many steps as this cost could pay for, since the drift itself may add to the mean.
        return 2 * float(1 + max(mean_cost - costs[ends].min(), 0) / costs[~ends].min())

    def solve(self, grid: Grid, settled: float, most_sweeps: float) -> _Solution:
        backup = self._backup(grid, self.means, self.means)
        values = Values.certain(grid, grid.offsets(self.means))
        still = settled / self.duration(self._mean)
        sweeps = 0
        moving = True
        while moving and sweeps < max(most_sweeps, 1):
            for _ in range(3):
                backup.sweep(values, values)
            before = [each[self._reachable] for each in values]
            found = self._last_sweep(grid, backup, self.means, values, values)
            changes = [(now[self._reachable] - then).max() for now, then in zip(values, before, strict=True)]
            moving = max(changes) > still
            sweeps += 4
        return _Solution(values, found, max(changes[1], 0.0), sweeps + _SETUP_SWEEPS)


def least_cvar(
    table: Outcomes, gamma: float, horizon: int | None, start: Array, level: float, tol: float | None
) -> CVaRPolicy:
    """`table` has the outcomes of every state-action pair, and `start` the probability of each state."""
    states = len(start)
    outcomes = len(table.costs)
    steps = horizon or (1 if gamma == 1 else round(1 / (1 - gamma)))
    name = "for the least CVaR, the table's outcomes times the horizon or 1 / (1 - gamma)"
    validation.count(name, outcomes * steps, most=MAX_SIZE)
    solver = _Stationary(table, states, gamma, start) if horizon is None else _Backwards(table, states, gamma, horizon)
    means = solver.means.rough + solver.means.correction
    mean = float(start @ means)
    deviation = float(np.sqrt(start @ (solver.variances + (means - mean) ** 2)))
    rounding = 64 * EPS * float(start @ solver.means.sizes)

    def policy(budget: float, cvar: float, error: float, found: Switches) -> CVaRPolicy:
        return TablePolicy(level, gamma, budget, cvar, error, states, horizon, _keys(*found[:2]), found[2])

    if level == 0 or deviation <= rounding:  # no policy has a CVaR under the least mean
        actions = solver.actions.ravel()
        return policy(mean, mean, rounding, (np.arange(len(actions)), np.full(len(actions), -np.inf), actions))

    aim = (tol or _AIM) * deviation
    most_nodes = min(_MOST_NODES, _MAX_CELLS // outcomes)
    nodes = int(np.clip(MAX_WORK / 40 / (outcomes * steps), _FEWEST_NODES, 256))
    width = 2 * deviation
    expected = 0.1 * deviation
    work = 0
    while True:
        grid = Grid(nodes, width)
        sweep_work = (outcomes + table.count) * nodes + _SWEEP_OVERHEAD
        solution = solver.solve(grid, (1 - level) * expected / 8, (MAX_WORK - work) / sweep_work)
        budget, cvar, error = _first_budget(solver, grid, solution, start, level)
        error += rounding
        spent = sweep_work * solution.sweeps
        work += spent
        finer = int(min(nodes * min(1.25 * error / aim, (MAX_WORK - work) / (1.3 * spent)), most_nodes))
        if error <= aim or finer < 1.2 * nodes:
            break
        expected = error * nodes / finer
        nodes = finer
        width = max(2 * deviation, abs(budget - mean))
    warn_if_missed(error, (tol or _POOR) * deviation, "the table or the horizon is too large for it; raise tol")
    return policy(budget, cvar, error, solution.switches)


def _first_budget(
    solver: _Solver, grid: Grid, solution: _Solution, start: Array, level: float
) -> tuple[float, float, float]:
    """The best budget to start with, the least CVaR, and its error. The start is one more step, at no cost."""
    starts = np.flatnonzero(start)
    zeros = np.zeros(len(starts), int)
    entry = Outcomes(1, zeros, start[starts], starts, zeros.astype(float), zeros.astype(bool))
    means = solver.means.back(entry, 1.0)
    values = Values.certain(grid, grid.offsets(means))
    backup = Backup(*grid.centred(entry, 1.0, means, solver.means), 1.0, grid, grid.offsets(means), solver.states)
    backup.sweep(solution.values, values)
    lower, upper, regret = (each[0] for each in values)
    centre = float(grid.centres(means)[0])
    lows, highs = (grid.nodes + each / (1 - level) for each in (lower, upper))
    # Between two nodes, the lower bound is least where its slope changes from -1 to 0.
    floor = min(lows[0], (grid.nodes[:-1] - np.diff(lower) + lower[1:] / (1 - level)).min())
    # A little more budget may show that actions are equally safe, which the grid's own error had hidden.
    more = grid.nodes - grid.nodes[highs.argmin()]
    as_good = (highs <= highs.min() + grid.slack) | ((more > 0) & (more <= (highs.min() - floor) / 2))
    best = (as_good & (regret <= regret[as_good].min() + grid.slack)).argmax()
    steps = solver.duration(centre + highs[best])
    ceiling = highs[best] + steps * (solution.drift + 4 * grid.slack) / (1 - level)
    cvar = (lows.min() + highs.min()) / 2
    return centre + float(grid.nodes[best]), centre + float(cvar), float(max(ceiling - cvar, cvar - floor))
