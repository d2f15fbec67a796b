"""The tasks on which critics are tuned. None is an exam task, and unlike those they may change between releases."""

from dataclasses import replace
from functools import cache

from distlqr.experiments.exams.definition import Exam, load_exam
from distlqr.experiments.exams.entry import simulated_entry

from . import finite, nonlinear
from .linear import linear_tasks

_SEED = 101
_ROLLOUTS = 2**14  # enough to tell settings apart


@cache
def development() -> Exam:
    """Exam version 2, with these tasks in place of its own."""
    simulators = {
        "dev-maze": ("a sparse reward", finite.maze()),
        "dev-machine": ("a rare catastrophe", finite.machine()),
        "dev-garnet": ("many states", finite.garnet()),
        "dev-swing": ("a value with steep ridges", nonlinear.Swing()),
        "dev-ledge": ("a value that jumps", nonlinear.Ledge()),
        "dev-gate": ("a sparse reward", nonlinear.Gate()),
        "dev-storm": ("a spread that varies a hundredfold", nonlinear.Storm()),
        "dev-colony": ("a scale that spans orders of magnitude", nonlinear.Colony()),
    }
    tasks = linear_tasks() | {name: simulated_entry(name, *each, _ROLLOUTS) for name, each in simulators.items()}
    tasks["dev-garnet"] = replace(tasks["dev-garnet"], transitions=50_000)
    return replace(load_exam(2), tasks=tasks, seeds=[_SEED])
