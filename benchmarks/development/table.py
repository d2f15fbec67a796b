"""Compare critics on the development tasks: a score for each, its geometric mean, and the mean processor time."""

import argparse
import json
import time
from itertools import product
from pathlib import Path

import numpy as np
import torch

from distlqr.experiments.exams.candidates import exam_spec
from distlqr.experiments.exams.definition import load_exam
from distlqr.experiments.output.markup import markdown_table

from .tasks import development_tasks


def critic(name, **settings):
    """A row of the table: a function of the task, its transitions and a seed, which returns a prediction.

    The critic is as it sits exam version 2, but for these `settings`.
    """

    def fit(task, transitions, seed):
        spec = exam_spec(load_exam(2), name, **settings)
        return spec.build(task.gamma, seed).fit(transitions).predict(*task.queries)

    return fit


def fit_and_score(fit, entry, seed):
    transitions = entry.task.transitions(entry.transitions, seed)
    start = time.process_time()
    prediction = fit(entry.task, transitions, seed)
    return {"seconds": time.process_time() - start, **entry.scores(*prediction)}


def results(rows, tasks, seeds, keep):
    """The figures of each row, task and seed. Processes that work on different rows may share the file `keep`."""
    torch.set_num_threads(1)
    lines = map(json.loads, keep.read_text().splitlines() if keep and keep.exists() else ())
    done = {(line["row"], line["task"], line["seed"]): line for line in lines}
    for row, task, seed in product(rows, tasks, seeds):
        if (row, task, seed) not in done:
            figures = fit_and_score(rows[row], development_tasks()[task], seed)
            done[row, task, seed] = {"row": row, "task": task, "seed": seed, **figures}
            if keep:
                with keep.open("a") as file:
                    print(json.dumps(done[row, task, seed]), file=file)
    return {row: [[done[row, task, seed] for seed in seeds] for task in tasks] for row in rows}


def worst_runs(found, reference, tasks, score):
    scores = {row: np.array([[fit[score] for fit in each] for each in fits]) for row, fits in found.items()}
    lines = [(row, *(scores[row] / scores[reference]).max(axis=1)) for row in scores if row != reference]
    return markdown_table((f"worst run over {reference}'s", *tasks), lines)


def main(description, rows, default_tasks=None, default_score="w1_vs_point"):
    """Print the table, and return each row's geometric mean."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--row", action="append", choices=rows)
    parser.add_argument("--task", action="append", choices=development_tasks())
    parser.add_argument("--seed", action="append", type=int, help="by default 101; several are averaged")
    parser.add_argument("--score", choices=("w1_vs_point", "w1_rel", "mean_miss", "deviation"), default=default_score)
    parser.add_argument("--keep", type=Path, help="a file for the finished fits, which are then not repeated")
    parser.add_argument("--against", choices=rows, help="also show each row's worst run, over this row's on that seed")
    arguments = parser.parse_args()
    tasks = arguments.task or list(default_tasks or development_tasks())
    chosen = {row: rows[row] for row in arguments.row or rows}

    found = results(chosen, tasks, arguments.seed or [101], arguments.keep)
    lines = []
    means = {}
    for row, fits in found.items():
        scores = np.mean([[fit[arguments.score] for fit in each] for each in fits], axis=1)
        seconds = np.mean([fit["seconds"] for each in fits for fit in each])
        means[row] = float(np.exp(np.log(scores).mean()))
        lines.append((row, *scores, means[row], round(seconds)))
    print(markdown_table(("row", *tasks, "mean", "seconds"), lines))
    if arguments.against:
        print(worst_runs(found, arguments.against, tasks, arguments.score))
    return means
