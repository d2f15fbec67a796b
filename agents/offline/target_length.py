"""Choose how many steps of observed cost go into a TD target, from the data alone."""

import numpy as np
import torch

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.long_targets import target_length
from distlqr.agents.core.returns import usual_horizon
from distlqr.agents.core.transitions import Transitions
from distlqr.agents.split.mean import MeanNetwork
from distlqr.agents.split.settings import SETTINGS
from distlqr.agents.split.units import Units

_PILOT_ROWS = 50_000
_PILOT_UPDATES = 300


def target_steps(transitions: Transitions, gamma: float, seed: int) -> int:
    """A fifth of the horizon, unless on-policy data show that the observation is not a Markov state."""
    if not transitions.in_order():  # rows that join up then do so by chance, or because they were sorted
        return 1
    horizon = 1 / (1 - gamma) if gamma < 1 else usual_horizon(transitions.discounts(gamma))
    usual = max(1, round(0.2 * horizon))
    if transitions.next_actions is not None or gamma == 1:
        return usual
    pilot = transitions.first(_PILOT_ROWS)
    return target_length(pilot, gamma, usual, lambda: _residuals(pilot, gamma, seed))


def _residuals(transitions: Transitions, gamma: float, seed: int) -> Array:
    """The one-step TD residuals of a quick fit of the mean, in standard units."""
    costs = transitions.costs
    discounts = transitions.discounts(gamma)
    inputs, next_inputs = (np.asarray(each, float) for each in transitions.inputs())
    steps = Units(inputs, costs, discounts).steps(inputs, costs, discounts, next_inputs)
    rng = torch.Generator().manual_seed(seed)
    mean = MeanNetwork(inputs.shape[1], SETTINGS.smooth, rng)
    for _ in mean.train(steps, _PILOT_UPDATES, lambda rows, _: torch.ones(len(rows)), rng):
        pass
    return mean.residuals(steps).numpy()
