"""`split` against other critics, and against itself with one part taken out, on the development tasks.

OMP_NUM_THREADS=1 python benchmarks/split_ablation.py [--row NAME]... [--task NAME]... [--seed S] [--keep FILE]
"""

from dataclasses import replace

import numpy as np
from development.linear import linear_tasks
from development.table import critic, main

from distlqr.agents import CriticSettings
from distlqr.agents.split import SplitLearner, SplitSettings
from distlqr.experiments.exams.definition import load_exam

SHORT = 1500  # the updates of an ablation
FULL = SplitSettings()


def variant(settings):
    def fit(task, transitions, seed):
        inputs, next_inputs = transitions.inputs()
        costs, discounts, _ = transitions.lookahead(task.gamma, 1)
        learner = SplitLearner(inputs, costs, discounts, next_inputs, SHORT, seed, settings)
        for _ in learner.train():
            pass
        return learner.predict(np.hstack(task.queries), load_exam(1).head_atoms)

    return fit


ROWS = {
    "iqn": critic("iqn", learning_rate=CriticSettings.learning_rate),
    "quantile": critic("quantile", learning_rate=CriticSettings.learning_rate),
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
    main(__doc__, ROWS, linear_tasks(), "w1_rel")
