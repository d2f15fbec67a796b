"""`split` against other critics, and against itself with one part taken out, on the development tasks.

OMP_NUM_THREADS=1 python benchmarks/split_ablation.py [--row NAME]... [--task NAME]... [--seed S] [--keep FILE]
"""

from dataclasses import replace

import numpy as np
from development_table import critic, main

from distlqr.agents.split import SplitLearner, SplitSettings
from distlqr.experiments.exams.definition import load_exam

SHORT = 1500  # the updates of an ablation
FULL = SplitSettings()


def variant(settings):
    def fit(task, transitions, seed):
        inputs, following = transitions.inputs()
        discounts = np.full(len(transitions), task.gamma)
        learner = SplitLearner(inputs, transitions.costs, discounts, following, SHORT, seed, settings)
        for _ in learner.train():
            pass
        return learner.predict(np.hstack(task.queries), load_exam(1).head_atoms)

    return fit


ROWS = {
    "iqn": critic("iqn"),
    "quantile": critic("quantile"),
    "split": critic("split"),
    "short": variant(FULL),
    "no-least-squares": variant(replace(FULL, solve_last_layer=False)),
    "no-soap": variant(replace(FULL, precondition=False)),
    "no-smooth": variant(replace(FULL, smooth=replace(FULL.smooth, share=0))),
    "no-flexible": variant(replace(FULL, flexible=replace(FULL.flexible, share=0))),
    "no-weights": variant(replace(FULL, weigh_by_noise=False)),
    "no-side-task": variant(replace(FULL, cost_weight=0)),
}

if __name__ == "__main__":
    main(__doc__, ROWS)
