"""`split` against other critics, and against itself with one part taken out, on the development tasks.

OMP_NUM_THREADS=1 python benchmarks/split_ablation.py [--row NAME]... [--task NAME]... [--seed S] [--keep FILE]
"""

from dataclasses import replace

import numpy as np
from development.table import critic, main

from distlqr.agents.split import SplitSettings
from distlqr.agents.split.critic import SplitLearner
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
        return learner.predict(np.hstack(task.queries), load_exam(2).head_atoms)

    return fit


def both_means(**changes):
    return replace(FULL, flexible=replace(FULL.flexible, **changes), smooth=replace(FULL.smooth, **changes))


ROWS = {
    "quantile": critic("quantile"),
    "split": critic("split"),
    "short": variant(FULL),
    "no-least-squares": variant(replace(FULL, solve_last_layer=False)),
    "no-soap": variant(replace(FULL, widest_preconditioned=0)),
    "no-smooth": variant(replace(FULL, smooth=replace(FULL.smooth, share=0))),
    "no-flexible": variant(replace(FULL, flexible=replace(FULL.flexible, share=0))),
    "no-weights": variant(both_means(noise_power=0)),
    "no-side-task": variant(both_means(cost_weight=0)),
}

if __name__ == "__main__":
    main(__doc__, ROWS)
