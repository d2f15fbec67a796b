"""The package's development tasks and one without noise, their true laws, and a prediction's scores against them."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from distlqr.analytic import empirical_cost, score
from distlqr.envs.simulators.nonlinear import BoxSimulator
from distlqr.experiments.exams.development import development
from distlqr.experiments.exams.development.nonlinear import box, never
from distlqr.experiments.exams.entry import simulated_entry
from distlqr.experiments.output.files import write_arrays
from distlqr.experiments.tasks import Task

TRUTHS = Path("runs/development-truths")  # delete a task's file after changing the task
ROLLOUTS = 2**15
LEVELS = (np.arange(4096) + 0.5) / 4096


class Still(BoxSimulator):
    """Van der Pol's oscillator, with no noise at all, so that every law is one point."""

    gamma = 0.9

    def start(self, count, uniforms):
        return box(count, uniforms, (-2, 2), (-2, 2))

    def step(self, states, actions, uniforms):
        position, speed = states.T
        costs = np.hypot(position - 0.5, 0.3 * speed)
        speed = speed + 0.2 * ((1 - position**2) * speed - position + actions[:, 0])
        return np.column_stack([position + 0.2 * speed, speed]), costs, never(states)

    def policy(self, states):
        return np.tanh(-states[:, 1:])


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
    entries = {**development().tasks, "dev-still": simulated_entry("dev-still", "no noise", Still(), ROLLOUTS)}
    tasks = {name: DevelopmentTask(name, each.family, each.build(), each.transitions) for name, each in entries.items()}
    for each in tasks.values():
        if each.family == "nonlinear":
            each.task.rollouts = ROLLOUTS
    return tasks
