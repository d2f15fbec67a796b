"""Make the true laws of exam version 2 again, as tables, and print how far each is from an independent truth.

    python benchmarks/exam_truths.py FOLDER

It takes about a quarter of an hour, and leaves the tables that FOLDER already has. The package's own are in
experiments/exams/versions/truths-2, and must never change.
"""

import heapq
import sys
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from distlqr.analytic import empirical_cost, score
from distlqr.experiments.exams.definition import load_exam, tabled_law
from distlqr.experiments.output.files import write_arrays

KNOTS = 128
BATCHES = 64
BATCH = 2**14  # rollouts of each query
CHECKED = 16  # queries
SMOOTH_LEVELS = ndtr(np.linspace(-4.75, 4.75, 1201))
FINE_LEVELS = np.union1d(SMOOTH_LEVELS, (np.arange(2**14) + 0.5) / 2**14)
MIDPOINTS = (np.arange(8192) + 0.5) / 8192


def knots(costs, levels):
    """The points of a quantile function to keep. Each new one halves the piece whose chord is furthest off in W1."""

    def piece(first, last):
        inner = slice(first, last + 1)
        gaps = np.abs(costs[inner] - np.interp(levels[inner], levels[[first, last]], costs[[first, last]]))
        return -np.trapezoid(gaps, levels[inner]), first, first + int(gaps.argmax()), last

    kept = [0, len(costs) - 1]
    pieces = [piece(*kept)]
    while len(kept) < KNOTS:
        _, first, middle, last = heapq.heappop(pieces)
        kept.append(middle)
        heapq.heappush(pieces, piece(first, middle))
        heapq.heappush(pieces, piece(middle, last))
    kept.sort()
    return costs[kept], np.concatenate([[0], levels[kept[1:-1]], [1]])


def rollouts(task, query, truth):
    seeds = range(truth * BATCHES, (truth + 1) * BATCHES)
    return empirical_cost(np.concatenate([task.sampled_costs(query, BATCH, seed) for seed in seeds]))


def laws(task, family, queries, truth):
    """Each query's law. Two values of `truth` share no draws."""
    if family == "nonlinear":
        return (rollouts(task, query, truth) for query in queries)
    if family == "finite":
        law = task.law_within(1e-3)[queries]
    else:
        law = task.loop.cost(task.states[queries], task.actions[queries], seed=truth)
    return (law[row] for row in range(len(queries)))


def tabled(task, family):
    levels = SMOOTH_LEVELS if family == "linear" else FINE_LEVELS
    every = np.arange(len(task.states))
    rows = [(*knots(law.ppf(levels), levels), law.mean(), law.var()) for law in laws(task, family, every, 0)]
    costs, kept_levels, mean, var = map(np.array, zip(*rows, strict=True))
    return {"costs": costs.astype(np.float32), "levels": kept_levels.astype(np.float32), "mean": mean, "var": var}


def checked_queries(task):
    return np.linspace(0, len(task.states) - 1, CHECKED).astype(int)


def main(folder):
    print("| task | w1_vs_point from an independent truth |\n| --- | --- |")
    for name, entry in load_exam(2).tasks.items():
        task, path = entry.build(), folder / f"{name}.npz"
        queries = checked_queries(task)
        if not path.exists():
            arrays = tabled(task, entry.family)
            others = np.array([law.ppf(MIDPOINTS) for law in laws(task, entry.family, queries, 1)])
            error = np.abs(tabled_law(**arrays)[queries].ppf(MIDPOINTS[:, None]).T - others).mean()
            write_arrays(path, arrays | {"error": error})
        law = tabled_law(**np.load(path))[queries]
        print(f"| {name} | {law.error / score(law.median()[:, None], None, law).w1.mean():.4f} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
