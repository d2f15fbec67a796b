"""Bounds on `W(s, b)`, the least `E (G - b)+` from state `s` with the budget `b` (Bauerle and Ott, 2011).

    W(s, b) = min over a of gamma E W(s', (b - cost) / gamma),    and W = (-b)+ once the episode has ended.

`W` falls in `b` with a slope between -1 and 0. So bounds at the nodes of a grid give bounds between them, and a backup
keeps them bounds. They are exact where the slope is 0 or -1, and wherever budgets stay on nodes.

Budgets here are less each state's `centre`, which is near its least mean cost, so that one grid serves all states.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from distlqr.analytic.finite.atom_lists import chunks
from distlqr.analytic.finite.means import Means
from distlqr.analytic.finite.outcomes import Outcomes
from distlqr.analytic.validation import Array

_BLOCK = 2**15  # outcomes times nodes at once, to stay in the processor's cache


class Grid:
    """About `count` budgets: even within `width` of zero, and ever sparser beyond it.

    Centres, and nodes near each other, are multiples of a power of two. So without a discount, whole costs lead from
    node to node.
    """

    def __init__(self, count: int, width: float) -> None:
        half = int(0.7 * count)
        angles = np.arange(-half, half + 1) * np.pi / (2 * half + 2)
        spacings = _power_of_two(width * (angles[1] - angles[0]) / np.cos(angles) ** 2)
        self.nodes = np.unique(np.rint(width * np.tan(angles) / spacings) * spacings)
        self.slack = 1e-10 * width  # figures that are this close differ by rounding alone
        self._unit = _power_of_two(width / 16)

    def centres(self, means: Means) -> Array:
        return np.asarray(np.rint(means.rough / self._unit) * self._unit)

    def offsets(self, means: Means) -> Array:
        """How far each mean is above its centre."""
        return np.asarray(means.rough - self.centres(means) + means.correction)

    def centred(self, table: Outcomes, gamma: float, means: Means, next_means: Means) -> tuple[Outcomes, Array]:
        """`table` with the costs `cost + gamma * next centre - centre`, and what each origin adds to the least mean."""
        own = np.arange(table.count) // (table.count // len(means.rough))
        pairs = next_means.back(table, gamma)
        advantages = (pairs.rough - means.rough[own]) + (pairs.correction - means.correction[own])
        costs = next_means.td_errors(table, gamma).costs + (advantages + self.offsets(means)[own])[table.origins]
        return replace(table, costs=costs - gamma * table.at_next_state(self.offsets(next_means))), advantages


def _power_of_two(sizes: Array | float) -> Array:
    return np.asarray(2.0 ** np.ceil(np.log2(sizes)))


class Values(NamedTuple):
    """For each state and node: bounds on `W`, and what the policy adds to the least mean. The last row is the end."""

    lower: Array
    upper: Array
    regret: Array

    @classmethod
    def certain(cls, grid: Grid, offsets: Array) -> "Values":
        """The values if each cost were its mean. By Jensen's inequality `lower` is a bound already."""
        excess = np.maximum(np.append(offsets, 0)[:, None] - grid.nodes, 0)
        return cls(excess, excess.copy(), np.zeros_like(excess))


@dataclass(frozen=True)
class _Block:
    """For the outcomes of a few states and each node, where the next budget falls in the flattened `Values`."""

    states: slice
    weights: sparse.csr_array  # from outcomes to state-action pairs, with the discount
    cells: Array
    below: Array  # the distances to the nodes on either side
    above: Array
    beyond: Array  # for each pair, the mean shortfall of the budgets under the first node
    advantages: Array


class Backup:
    """One step of `table`, from `Grid.centred`, into `next_count` states."""

    def __init__(
        self, table: Outcomes, advantages: Array, gamma: float, grid: Grid, offsets: Array, next_count: int
    ) -> None:
        self._grid = grid
        self._offsets = offsets
        self._blocks = list(_blocks(table, advantages, gamma, grid, len(offsets), next_count))

    def sweep(self, source: Values, target: Values, actions: Array | None = None) -> None:
        """Write the backup of `source` into `target`, which may be the same, and the policy into `actions`."""
        nodes = self._grid.nodes
        lower, upper, regret = (each.ravel() for each in source)
        for block in self._blocks:
            shape = (block.states.stop - block.states.start, -1, len(nodes))
            lowers = np.maximum(lower[1:].take(block.cells), lower.take(block.cells) - block.below)
            uppers = np.minimum(upper.take(block.cells), upper[1:].take(block.cells) + block.above)
            lowers = (block.weights @ lowers + block.beyond).reshape(shape)
            uppers = (block.weights @ uppers + block.beyond).reshape(shape)
            regrets = (block.weights @ regret.take(block.cells) + block.advantages[:, None]).reshape(shape)
            least = uppers.min(axis=1)
            regrets[uppers > least[:, None] + self._grid.slack] = np.inf  # among the safest actions, the best mean
            target.lower[block.states] = lowers.min(axis=1)
            target.upper[block.states] = least
            target.regret[block.states] = regrets.min(axis=1)
            # With these at the ends, `lower` may be continued past them with the slopes -1 and 0.
            target.lower[block.states, 0] = self._offsets[block.states] - nodes[0]
            target.lower[block.states, -1] = 0
            if actions is not None:
                actions[block.states] = regrets.argmin(axis=1)


def _blocks(table: Outcomes, advantages: Array, gamma: float, grid: Grid, count: int, end: int) -> Iterator[_Block]:
    nodes = grid.nodes
    actions = table.count // count
    firsts = table.firsts
    next_rows = np.where(table.terminated, end, table.next_states)
    for first, last in chunks(np.diff(firsts[::actions]) * len(nodes), _BLOCK):
        edges = firsts[first * actions : last * actions + 1]
        own = slice(edges[0], edges[-1])
        weights = sparse.csr_array(
            (gamma * table.probabilities[own], np.arange(edges[-1] - edges[0]), edges - edges[0])
        )
        budgets = (nodes - table.costs[own, None]) / gamma
        beyond = weights @ np.maximum(nodes[0] - budgets, 0)
        budgets = budgets.clip(nodes[0], nodes[-1])
        cells = nodes[1:-1].searchsorted(budgets + grid.slack)
        yield _Block(
            states=slice(first, last),
            weights=weights,
            cells=cells + len(nodes) * next_rows[own, None],
            below=np.maximum(budgets - nodes[cells], 0),
            above=nodes[cells + 1] - budgets,
            beyond=beyond,
            advantages=advantages[first * actions : last * actions],
        )


def switches(grid: Grid, upper: Array, actions: Array) -> tuple[Array, Array, Array]:
    """The policy as its changes: each one's state, the budget from which it holds, and its action.

    Between two nodes the policy follows the one that gives the bound, so the bound holds for the policy.
    """
    states, nodes = np.nonzero(np.diff(actions, prepend=-1))
    after = grid.nodes[nodes] - (upper[states, nodes - 1] - upper[states, nodes]) - grid.slack
    budgets = np.where(nodes > 0, np.maximum(after, grid.nodes[nodes - 1] + grid.slack), -np.inf)
    return states, budgets, actions[states, nodes]
