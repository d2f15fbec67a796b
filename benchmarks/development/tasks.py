"""Every development task, its true laws, and a prediction's scores against them."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from distlqr.analytic import empirical_cost, score
from distlqr.experiments.output.files import write_arrays
from distlqr.experiments.tasks import FiniteTask, SimulatedTask, Task

from . import finite, nonlinear
from .linear import QUERIES, linear_tasks

TRUTHS = Path("runs/development-truths")  # delete a task's file after changing the task
ROLLOUTS = 2**15
LEVELS = (np.arange(4096) + 0.5) / 4096


@dataclass(frozen=True)
class DevelopmentTask:
    name: str
    family: str
    task: Task
    transitions: int

    @cached_property
    def law(self):
        """The true quantiles at `LEVELS`. They are kept, since they take longer than a fit."""
        path = TRUTHS / f"{self.name}.npz"
        if not path.exists():
            task = self.task
            law = task.loop.cost(task.states, task.actions, tol=3e-3) if self.family == "linear" else task.law
            TRUTHS.mkdir(parents=True, exist_ok=True)
            write_arrays(path, {"quantiles": law.ppf(LEVELS[:, None]).T})
        return empirical_cost(np.load(path)["quantiles"])

    def scores(self, values, weights):
        """Without noise a point is exact, so there the unit of both distances is the range of the values."""
        law = self.law
        found = score(values, weights, law)
        value_range = np.ptp(law.mean())
        point = score(law.median()[:, None], None, law).w1.mean()
        noisy = point > 1e-9 * value_range
        unit = point if noisy else value_range
        means = (values * weights).sum(axis=1, keepdims=True)
        deviations = np.sqrt((weights * (values - means) ** 2).sum(axis=1))
        return {
            "w1_vs_point": found.w1.mean() / unit,
            "w1_rel": found.w1_rel.mean() if noisy else found.w1.mean() / unit,
            "mean_miss": np.abs(found.mean_error).mean() / unit,
            "deviation": deviations.mean() / value_range,
        }


@cache
def development_tasks():
    tasks = [DevelopmentTask(name, "linear", task, count) for name, (task, count) in linear_tasks().items()]
    for make, count in ((finite.maze, 100_000), (finite.machine, 100_000), (finite.garnet, 50_000)):
        name = f"dev-{make.__name__}"
        tasks.append(DevelopmentTask(name, "finite", FiniteTask(name, make(), 2 * QUERIES), count))
    for kind in (nonlinear.Swing, nonlinear.Ledge, nonlinear.Gate, nonlinear.Storm, nonlinear.Still, nonlinear.Colony):
        name = f"dev-{kind.__name__.lower()}"
        tasks.append(DevelopmentTask(name, "nonlinear", SimulatedTask(name, kind(), QUERIES, ROLLOUTS), 100_000))
    return {each.name: each for each in tasks}
