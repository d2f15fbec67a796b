"""The `split` critic, fitted afresh to an agent's replay buffer and for its last policy."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch

from distlqr.agents.core.long_targets import target_length
from distlqr.agents.core.steps import Steps
from distlqr.agents.core.transitions import Transitions
from distlqr.agents.split.critic import SplitLearner
from distlqr.agents.split.settings import SETTINGS


def fitted(data: Transitions, gamma: float, seed: int) -> SplitLearner:
    inputs, next_inputs = data.inputs()
    learner = SplitLearner(inputs, data.costs, data.discounts(gamma), next_inputs, SETTINGS.final_updates, seed)
    for _ in learner.train(partial(long_targets, data=data, gamma=gamma)):
        pass
    return learner


def long_targets(steps: Steps, data: Transitions, gamma: float) -> Steps:
    """Sums of the TD residuals in `steps` along the episodes of `data`, if they are correlated; or else `steps`.

    Along exploring steps such a sum still has the right mean, and the less they explore, the nearer its law is to the
    policy's. So only the less explored half is kept.
    """
    residuals = replace(data, costs=steps.costs.numpy(), next_actions=None)
    length = target_length(residuals, gamma, 1, lambda: residuals.costs)
    if length == 1:
        return steps
    sums, discounts, stop = residuals.lookahead(gamma, length)
    straying = np.square(np.roll(data.actions, -1, axis=0) - data.next_actions).sum(axis=1) * data.continues()
    strayed = replace(residuals, costs=straying).lookahead(gamma, length)[0]
    long = discounts <= gamma ** (length / 2)
    kept = long & (strayed <= np.median(strayed[long]))
    costs, factors = (torch.tensor(each[kept]).float() for each in (sums, discounts))
    return Steps(steps.inputs[kept], costs, factors, steps.next_inputs[stop[kept]])
