"""Version 1 of the exam. Nothing may change what a learner gets from it: a changed task is a new version."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distlqr.analytic import Gaussian, preset, validation
from distlqr.experiments.evaluation import Task, collect
from distlqr.experiments.output.files import fingerprint
from distlqr.experiments.settings import Conditions

VERSION = 1
SEEDS = (0, 1, 2)
QUERIES = 256
MOST_ATOMS = 1024
HEAD_ATOMS = 128
_OFF_POLICY = Conditions(behaviour_noise=1.0, longest_episode=40)


@dataclass(frozen=True)
class ExamTask:
    """`size` multiplies the noise and the first state."""

    asks_for: str
    preset: str = "data-center"
    noise: str | None = None
    conditions: Conditions = _OFF_POLICY
    transitions: int = 200_000
    size: float = 1.0

    def build(self) -> Task:
        problem = preset(self.preset, noise=self.noise)
        if self.size != 1:
            noise, initial = (Gaussian(self.size**2 * each.cov) for each in (problem.noise, problem.initial))
            problem = problem.replace(noise=noise, initial=initial)
        return Task(problem, states=QUERIES, conditions=self.conditions)


TASKS = {
    "basic": ExamTask("the easy case"),
    "peaks": ExamTask("several modes", "scalar", "bimodal"),
    "skew": ExamTask("rare large costs", "uav-wind", conditions=replace(_OFF_POLICY, behaviour_noise=10.0)),
    "tails": ExamTask("heavy tails", noise="student-t"),
    "spread": ExamTask("a spread that depends on the input", "double-integrator"),
    "horizon": ExamTask("long bootstrapping", "slow-integrator", conditions=replace(_OFF_POLICY, behaviour_noise=0.2)),
    "wide": ExamTask("many inputs", "springs"),
    "warped": ExamTask("learning features", conditions=replace(_OFF_POLICY, warp=True)),
    "narrow": ExamTask("poor coverage", conditions=replace(_OFF_POLICY, behaviour_noise=0.3, query_noise=1.0)),
    "scarce": ExamTask("little data", transitions=5000),
    "stochastic": ExamTask("a random target policy", conditions=replace(_OFF_POLICY, policy_noise=0.5)),
    "units": ExamTask("any scale", conditions=replace(_OFF_POLICY, behaviour_noise=100.0), size=100.0),
}


def chosen(tasks: Iterable[str] | str | None, seeds: Iterable[int] | int | None) -> tuple[list[str], list[int]]:
    """Checked names in the exam's order, and checked seeds. By default all of each."""

    def listed(given: Any, default: Iterable[Any]) -> Iterable[Any]:
        if given is None:
            return default
        return given if np.iterable(given) and not isinstance(given, str) else [given]

    names = {validation.choice("exam task", name, TASKS) for name in listed(tasks, TASKS)}
    numbers = {validation.count("seed", seed, most=2**32 - 1) for seed in listed(seeds, SEEDS)}
    if not names or not numbers:
        raise ValueError("the exam needs at least one task and one seed; leave them out for all")
    return [name for name in TASKS if name in names], sorted(numbers)


def digest(task: Task, transitions: int, seed: int) -> str:
    """A fingerprint of the data, the queries and their true means and variances.

    The last digits of these differ between processors, so it hashes a rounded sum of each array and not its bytes.
    """
    arrays = [*collect(task, transitions, seed).values(), *task.queries, *task.loop.moments(task.states, task.actions)]
    summaries = []
    for array in arrays:
        flat = array.ravel().astype(float)
        size = np.linalg.norm(flat)
        mixed = flat @ np.cos(np.arange(len(flat)) ** 2.0) / size
        summaries.append(f"{array.shape} {size:.6e} {mixed:.6f}")
    return fingerprint(summaries)
