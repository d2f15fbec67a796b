"""What a critic predicts on the probe, and the kind of distribution that it can represent."""

from functools import cached_property

import numpy as np

from distlqr.analytic.atoms import Atoms
from distlqr.analytic.projections import normal_projection
from distlqr.analytic.validation import Array
from distlqr.envs.probe import RETURN_BOUND

FINE = 200  # the strata in which laws are compared, unless the critic has fewer quantiles
_MOST_ADDED_ATOMS = 2000


class Prediction(Atoms):
    """Returns, in the units of `reward_scale=1`, of the shape `(states, actions, atoms)`."""

    @cached_property
    def laws(self) -> list[list[Atoms]]:
        """By state and action."""
        states, actions, _ = self.values.shape
        return [[self[state, action] for action in range(actions)] for state in range(states)]

    @cached_property
    def support(self) -> Array | None:
        """A categorical critic's rising support, or None if the atoms move."""
        support = np.unique(self.values[0, 0])
        shared = (self.values == self.values[0, 0]).all()
        return support if shared and len(support) > 1 and not self.equally_weighted else None

    @cached_property
    def spacing(self) -> float:
        """The widest gap of the support among the probe's returns, or 0 if there is none."""
        if self.support is None:
            return 0.0
        covers = (self.support[1:] > -RETURN_BOUND) & (self.support[:-1] < RETURN_BOUND)
        return float(np.diff(self.support)[covers].max(initial=0))

    @cached_property
    def wide_support(self) -> Array | None:
        """The support, continued at both ends until no target of the probe falls outside it."""
        if self.support is None:
            return None
        reach = 10 * RETURN_BOUND
        step = max(self.support[1] - self.support[0], self.support[-1] - self.support[-2], reach / _MOST_ADDED_ATOMS)
        below = np.arange(min(self.support[0], reach) - step, -reach - step, -step)[::-1]
        above = np.arange(max(self.support[-1], -reach) + step, reach + step, step)
        return np.concatenate([below, self.support, above])

    @cached_property
    def strata(self) -> int:
        """The number of equally likely strata in which this critic is compared with an expected law."""
        return self.levels if self.equally_weighted and 1 < self.levels < FINE else FINE

    @cached_property
    def as_normal(self) -> "Prediction":
        """Normal laws with the same means and deviations."""
        values = np.array([[normal_projection(law, self.strata).values for law in laws] for laws in self.laws])
        return Prediction(values, np.full(values.shape, 1 / self.strata))

    @cached_property
    def greedy_laws(self) -> list[Atoms]:
        """In each state, the law of the action with the greatest mean."""
        return [max(laws, key=lambda law: law.mean) for laws in self.laws]
