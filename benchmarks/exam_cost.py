"""What the exam itself costs, and how exact its truths are.

python benchmarks/exam_cost.py [VERSION]

For the truths of version 2, see exam_truths.py.
"""

import resource
import sys
import time

import numpy as np

from distlqr.experiments.evaluation import assess, control
from distlqr.experiments.exams.definition import load_exam
from distlqr.experiments.exams.sitting import exam_row
from distlqr.experiments.output.markup import markdown_table

EXAM = load_exam(int(sys.argv[1]) if sys.argv[1:] else 1)


def own_work():
    """One seed's data, truths and scoring of 128 atoms, in one process from cold. Returns the tasks too."""
    seconds, tasks = 0.0, {}
    for name, definition in EXAM.tasks.items():
        start = time.process_time()
        (cell,) = EXAM.cells([None], name, 0)
        task = tasks[name] = cell.task
        task.transitions(definition.transitions, 0)
        evaluation = assess(control("normal", task.law)[:, ::2], task.states, task.law)
        exam_row(EXAM, cell, evaluation)
        seconds += time.process_time() - start
    return seconds, tasks


def truth_error(task):
    """The most that the truth can add to `w1_rel`: its distance from one made of other draws, on 32 queries."""
    other = task.loop.cost(task.states[:32], task.actions[:32], seed=1)
    levels = (np.arange(4000)[:, None] + 0.5) / 4000
    return np.mean(np.abs(task.law[:32].ppf(levels) - other.ppf(levels)) / (other.ppf(0.75) - other.ppf(0.25)))


def main():
    seconds, tasks = own_work()
    print(
        f"own work: {seconds:.0f} processor s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB\n",
        flush=True,
    )
    if EXAM.version > 1:
        return
    rows = [
        (name, f"{task.law.error:.0e}", None if task.problem.noise.is_gaussian else truth_error(task))
        for name, task in tasks.items()
    ]
    print(markdown_table(("task", "CDF error", "w1_rel between two truths"), rows))


if __name__ == "__main__":
    main()
