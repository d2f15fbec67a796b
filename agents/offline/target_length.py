"""Choose how many steps of observed cost go into a TD target, from the data alone.

A target treats the first steps' cost and what follows as independent, given the observation between them. That holds
for a Markov state, whose TD residuals are uncorrelated. Where they are correlated, short targets get the spread wrong.
"""

import numpy as np
import torch

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.returns import usual_horizon
from distlqr.agents.core.transitions import Transitions
from distlqr.agents.split import MeanNetwork, SplitSettings, Units

_PILOT_ROWS = 50_000
_PILOT_UPDATES = 300
_LEAST_STRETCHES = 50
_NEGLIGIBLE = 0.03  # the discount after the longest target
_NOTABLE = 0.25  # the share of the variance that short targets must miss
_STANDARD_ERRORS = 4.0  # and how surely


def target_steps(transitions: Transitions, gamma: float, seed: int) -> int:
    """A fifth of the horizon, unless on-policy data show that the observation is not a Markov state."""
    if not transitions.in_order():  # rows that join up then do so by chance, or because they were sorted
        return 1
    horizon = 1 / (1 - gamma) if gamma < 1 else usual_horizon(transitions.discounts(gamma))
    usual = max(1, round(0.2 * horizon))
    if transitions.next_actions is not None or gamma == 1:
        return usual
    pilot = transitions.first(_PILOT_ROWS)
    to_go = pilot.steps_to_go()
    longest = int(min(np.ceil(np.log(_NEGLIGIBLE) / np.log(gamma)), np.quantile(to_go, 0.9)))
    # Stretches that do not overlap, so that their errors are nearly independent.
    starts = np.flatnonzero(to_go % longest == 0)
    if longest <= usual or len(starts) < _LEAST_STRETCHES:
        return usual
    terms = _residuals(pilot, gamma, seed)[starts[:, None] + np.arange(longest)] * gamma ** np.arange(longest)
    assumed = np.square(np.add.reduceat(terms, np.arange(0, longest, usual), axis=1)).sum(axis=1)
    missed = np.square(terms.sum(axis=1)) - assumed
    doubt = _STANDARD_ERRORS * missed.std() / np.sqrt(len(missed))
    return longest if abs(missed.mean()) > max(_NOTABLE * assumed.mean(), doubt) else usual


def _residuals(transitions: Transitions, gamma: float, seed: int) -> Array:
    """The one-step TD residuals of a quick fit of the mean, in standard units."""
    costs = transitions.costs
    discounts = transitions.discounts(gamma)
    inputs, next_inputs = (np.asarray(each, float) for each in transitions.inputs())
    steps = Units(inputs, costs, discounts).steps(inputs, costs, discounts, next_inputs)
    settings = SplitSettings()
    rng = torch.Generator().manual_seed(seed)
    mean = MeanNetwork(inputs.shape[1], settings.smooth, settings, rng)

    def alike(rows: torch.Tensor) -> torch.Tensor:
        return torch.ones(len(rows))

    for _ in mean.train(steps, _PILOT_UPDATES, alike, rng):
        pass
    mean.solve_last_layer(steps, alike)
    return mean.residuals(steps).numpy()
