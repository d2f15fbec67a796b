"""`split` against `quantile`, and against itself with one part taken out, on the development tasks.

OMP_NUM_THREADS=1 python benchmarks/split_ablation.py [--row NAME]... [--task NAME]... [--seed S] [--keep FILE]
"""

from dataclasses import replace
from unittest.mock import patch

from development.table import critic, main

from distlqr.agents.split.critic import learner
from distlqr.agents.split.mean import MeanNetwork
from distlqr.agents.split.settings import SETTINGS


def with_settings(**changes):
    return patch.dict(vars(SETTINGS), changes)(critic("split"))


def both_means(**changes):
    return with_settings(flexible=replace(SETTINGS.flexible, **changes), smooth=replace(SETTINGS.smooth, **changes))


def flexible_alone():
    """The smooth mean's updates go to the other stages, and no data are held out."""
    flexible, smooth = SETTINGS.mean_shares
    fit = with_settings(mean_shares=(flexible / (1 - smooth), 0), held_out=0)
    return patch.object(learner, "_flexible_share", lambda *_: 1.0)(fit)


ROWS = {
    "quantile": critic("quantile"),
    "split": critic("split"),
    "no-least-squares": patch.object(MeanNetwork, "solve", lambda *_: None)(critic("split")),
    "no-soap": with_settings(widest_preconditioned=0),
    "no-smooth": flexible_alone(),
    "no-flexible": with_settings(flexible=SETTINGS.smooth),
    "no-weights": both_means(noise_power=0),
    "no-side-task": both_means(cost_weight=0),
    "no-features": with_settings(feature_gain=0),
    "no-homing": with_settings(homing=(0, 0)),
}

if __name__ == "__main__":
    main(__doc__, ROWS)
