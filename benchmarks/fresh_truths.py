"""How far the true laws of fresh tasks are from others that share no draws with them, as `w1_vs_point`.

    python benchmarks/fresh_truths.py SEED...

It checks eight queries of each task. A finite task's other truth is computed five times as finely.
"""

import sys

import numpy as np

from distlqr.analytic import empirical_cost, score
from distlqr.analytic.atoms import midpoints
from distlqr.experiments.exams.definition import load_exam

CHECKED = 8
LEVELS = midpoints(2**14)[:, None]


def two_truths(entry):
    task = entry.build()
    if entry.family == "finite":
        queries = np.linspace(0, len(task.states) - 1, CHECKED).astype(int)
        return task.law[queries], task.law_within(1e-3)[queries]
    if entry.family == "linear":
        return task.law[:CHECKED], task.loop.cost(task.states[:CHECKED], task.actions[:CHECKED], seed=1)
    return [empirical_cost([task.sampled_costs(i, task.rollouts, seed) for i in range(CHECKED)]) for seed in (0, 1)]


def main(seeds):
    print("| seed | task | error |\n| --- | --- | --- |")
    for seed in seeds:
        for name, entry in load_exam(2, seed).tasks.items():
            if entry.family == "linear" and entry.build().problem.noise.is_gaussian:
                continue  # computed to 1e-9
            law, other = two_truths(entry)
            unit = score(other.median()[:, None], None, other).w1.mean()
            error = np.abs(law.ppf(LEVELS) - other.ppf(LEVELS)).mean() / unit
            print(f"| {seed} | {name}: {entry.asks_for} | {error:.4f} |", flush=True)


if __name__ == "__main__":
    main(map(int, sys.argv[1:]))
