"""A second opinion on the agent's last policy: the `split` critic, fitted afresh to the replay buffer."""

from functools import partial

import numpy as np
import torch
from scipy.stats import wasserstein_distance

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.steps import Steps
from distlqr.agents.split.critic import SplitLearner
from distlqr.agents.split.settings import AGENT_REPORT

Rows = tuple[Array, Array, Array, Array]  # inputs, costs, discounts and next inputs, in the task's units

_UPDATES = 6000
_FADED = 0.03  # the discount after a long target
_MOST_STEPS = 50
_CALM_SHARE = 0.5
_LEAST_STRETCHES = 50
_NOTABLE = 2.0  # the variance of a sum of residuals, over what it would be if they were uncorrelated
_STANDARD_ERRORS = 4.0
_CONTRADICTION = 0.25  # of the deviation


def fitted_report(rows: Rows, action_size: int, seed: int) -> SplitLearner:
    """`rows` are in the order of time, one environment after another. The last inputs are the action's."""
    inputs, _, _, next_inputs = rows
    gaps = np.roll(inputs, -1, axis=0) - next_inputs
    continues = np.append(~gaps[:-1, :-action_size].any(axis=1), False)
    straying = np.square(gaps[:, -action_size:]).sum(axis=1)
    learner = SplitLearner(*rows, _UPDATES, seed, AGENT_REPORT)
    for _ in learner.train(partial(long_targets, continues=continues, straying=straying)):
        pass
    return learner


def contradicts(second: tuple[Array, Array], first: tuple[Array, Array]) -> bool:
    """Whether two predictions are far apart in W1 at most inputs, in units of the `second`'s deviation."""
    values, weights = second
    means = (weights * values).sum(axis=1, keepdims=True)
    deviations = np.sqrt((weights * (values - means) ** 2).sum(axis=1))
    distances = np.array(list(map(wasserstein_distance, values, first[0], weights, first[1])))
    return bool(np.median(distances - _CONTRADICTION * deviations) > 0)


def blank_report(inputs: int) -> SplitLearner:
    """One that a saved model's tensors can be read into."""
    rows = np.zeros((1, inputs))
    return SplitLearner(rows, np.zeros(1), np.zeros(1), rows, 0, 0, AGENT_REPORT)


def long_targets(steps: Steps, continues: Array, straying: Array) -> Steps:
    """Sums of the TD residuals in `steps` along calm stretches, if the residuals are correlated; or else `steps`.

    They are correlated where the observation is no Markov state, and one-step targets then miss part of the spread.
    Along exploring steps such a sum still has the right mean, and the calmer they are, the
    nearer its law is to the policy's. `continues` says whether the next row is the step that followed, and `straying`
    how far that step's action was from the policy's.
    """
    residuals = steps.costs.double().numpy()
    discounts = steps.discounts.double().numpy()
    continues = continues & (discounts > 0)
    length = 1 + int((discounts.max() ** np.arange(1, _MOST_STEPS) > _FADED).sum())
    starts = _early_rows(continues, length)

    ends = starts
    sums = residuals[starts]
    squares = sums**2
    remaining = discounts[starts]
    strayed = np.zeros(len(starts))
    for _ in range(length - 1):
        going = continues[ends]
        strayed += going * remaining * straying[ends]
        ends = ends + going
        terms = going * remaining * residuals[ends]
        sums = sums + terms
        squares += terms**2
        remaining = np.where(going, remaining * discounts[ends], remaining)

    calm = strayed <= np.quantile(strayed, _CALM_SHARE)
    stretches = calm.sum() / length  # they overlap
    excess = (sums**2 - _NOTABLE * squares)[calm]
    if stretches < _LEAST_STRETCHES or excess.mean() <= _STANDARD_ERRORS * excess.std() / np.sqrt(stretches):
        return steps
    costs, factors = (torch.tensor(each[calm]).float() for each in (sums, remaining))
    return Steps(steps.inputs[starts[calm]], costs, factors, steps.next_inputs[ends[calm]])


def _early_rows(continues: Array, length: int) -> Array:
    """Those that the longest episode would outlast by half of `length`. Choosing by a row's own future would bias."""
    rows = np.arange(len(continues))
    begins = np.append(True, ~continues[:-1])
    times = rows - np.maximum.accumulate(rows * begins)
    return np.flatnonzero(times <= max(times.max() - length // 2, 0))
