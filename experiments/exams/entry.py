"""A task's entry in an exam, and the kinds of entry whose true laws are computed where the critic is fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from distlqr.analytic import CostDistribution, Problem
from distlqr.envs.simulators import Simulator, TableSimulator
from distlqr.experiments.settings import Conditions
from distlqr.experiments.tasks import FiniteTask, LinearTask, SimulatedTask, Task

QUERIES = 64
_TOL = 2e-3  # of a linear task's CDF, where it comes from draws


@dataclass(frozen=True)
class ExamTask:
    """`in_smaller_units` names another that differs only in the size of its costs."""

    family: str
    asks_for: str
    transitions: int
    build: Callable[[], Task]
    in_smaller_units: str | None = None


class QuickLinearTask(LinearTask):
    """Its laws take seconds and not minutes, whatever the noise."""

    @cached_property
    def law(self) -> CostDistribution:
        return self.law_within(None if self.problem.noise.is_gaussian else _TOL)


def linear_entry(
    asks_for: str, problem: Problem, transitions: int = 200_000, kind: type = QuickLinearTask, **conditions: Any
) -> ExamTask:
    """The optimal gain, from off-policy data as in the frozen exams."""
    chosen = Conditions(**{"behaviour_noise": 1.0, "longest_episode": 40, **conditions})
    return ExamTask("linear", asks_for, transitions, partial(kind, problem, states=QUERIES, conditions=chosen))


def simulated_entry(
    name: str, asks_for: str, simulator: Simulator, rollouts: int, transitions: int = 100_000
) -> ExamTask:
    """`name` must tell it from every other simulator. A finite one needs no `rollouts`."""
    if isinstance(simulator, TableSimulator):
        return ExamTask("finite", asks_for, transitions, partial(FiniteTask, name, simulator, 2 * QUERIES))
    return ExamTask("nonlinear", asks_for, transitions, partial(SimulatedTask, name, simulator, QUERIES, rollouts))
