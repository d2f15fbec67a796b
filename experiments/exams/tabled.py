"""A task whose true laws are shipped as tables, so that nobody who sits the exam has to compute them."""

import copy
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from distlqr.agents import Transitions
from distlqr.analytic import CostDistribution
from distlqr.analytic.law import Table, TabulatedCost
from distlqr.analytic.validation import Array
from distlqr.experiments.tasks import Task


class TabledTask(Task):
    """`source` with the laws in `path`. It also keeps the data that it has made, for the next critic.

    The file holds each query's CDF as a line through the points `(costs, levels)`; the exact `mean` and `var`; and
    `error`, the tables' mean W1 from an independent truth.
    """

    def __init__(self, source: Task, path: Path) -> None:
        self.source = source
        self.gamma = source.gamma
        self.states = source.states
        self.actions = source.actions
        self._path = path
        self._data: dict[tuple[int, int], Transitions] = {}

    def transitions(self, count: int, seed: int) -> Transitions:
        if (count, seed) not in self._data:
            self._data[count, seed] = self.source.transitions(count, seed)
        return copy.deepcopy(self._data[count, seed])  # a critic may change what it is given

    @cached_property
    def law(self) -> CostDistribution:
        with np.load(self._path) as arrays:
            return tabled_law(**arrays)

    def config(self) -> dict[str, Any]:
        return self.source.config()

    def observed(self, states: Array) -> Array:
        return self.source.observed(states)


def tabled_law(costs: Array, levels: Array, mean: Array, var: Array, error: float = 0.0) -> CostDistribution:
    tables = [Table(z, p) for z, p in zip(costs.astype(float), levels.astype(float), strict=True)]
    return TabulatedCost(tables, mean, var, float(error), "a shipped table")
