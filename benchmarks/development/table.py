"""Compare critics on the development tasks: `w1_rel` for each, its geometric mean, and the mean processor time."""

import argparse
import json
import time
from pathlib import Path

import numpy as np
import torch
from development_tasks import development_tasks

from distlqr.agents import CriticSettings, TDCritic
from distlqr.analytic import score
from distlqr.experiments.exams.definition import load_exam


def critic(head, **settings):
    """A row of the table: a function of the task, its transitions and a seed, which returns a prediction."""

    def fit(task, transitions, seed):
        learner = TDCritic(head, task.gamma, seed, CriticSettings(atoms=load_exam(1).head_atoms, **settings))
        return learner.fit(transitions).predict(*task.queries)

    return fit


def main(description, rows, default_tasks=None):
    every = development_tasks()
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--row", action="append", choices=rows)
    parser.add_argument("--task", action="append", choices=every)
    parser.add_argument("--seed", type=int, default=101)
    parser.add_argument("--keep", type=Path, help="a file for the finished fits, which are then not repeated")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    seed, keep = arguments.seed, arguments.keep
    tasks = {name: every[name] for name in arguments.task or default_tasks or every}
    done = json.loads(keep.read_text()) if keep and keep.exists() else {}
    data = {name: task.transitions(count, seed) for name, (task, count) in tasks.items()}
    laws = {name: task.loop.cost(task.states, task.actions, tol=3e-3) for name, (task, _) in tasks.items()}

    print(f"| row | {' | '.join(tasks)} | mean | seconds |\n|{' --- |' * (len(tasks) + 3)}")
    for row in arguments.row or rows:
        for name, (task, _) in tasks.items():
            if (key := f"{row} {name} {seed}") not in done:
                start = time.process_time()
                prediction = rows[row](task, data[name], seed)
                seconds = time.process_time() - start
                done[key] = float(score(*prediction, laws[name]).w1_rel.mean()), seconds
                if keep:
                    keep.write_text(json.dumps(done, indent=1))
        errors, times = np.transpose([done[f"{row} {name} {seed}"] for name in tasks])
        cells = " | ".join(f"{error:.3f}" for error in errors)
        print(f"| {row} | {cells} | {np.exp(np.log(errors).mean()):.4f} | {times.mean():.1f} |", flush=True)
