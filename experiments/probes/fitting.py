"""How near a prediction is to the fixed point of an update.

Distances are 1-Wasserstein, in the units of `reward_scale=1`. An agent sees each chance event only some hundreds of
times, so a prediction is not measured from one law. It is measured from the band between the fixed points of an unlucky
and a lucky sample.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from distlqr.analytic.atoms import Atoms
from distlqr.analytic.projections import normal_projection, strata_means
from distlqr.analytic.validation import Array
from distlqr.envs.probe import INDEX, ProbeEnv

from .faults import Fault, Form
from .prediction import Prediction
from .update import FixedPoints, Update

TOLERANCE = 0.15  # the distance from the band that a right critic may have in any state
# Only gross faults show in a sure last reward or on the chain. Outer quantiles stray there: little pulls them back.
_SURE = "zero", "exit", "prize", "summit", "chain-1", "chain-2", "chain-3", "chain-4", "chain-5"
_HOLE = 4.0  # tolerances, for a target on an atom that has all gone to its two neighbours
_LUCK = 0.14  # three standard errors of a frequency in 460 draws, in deviations of a single draw
_JITTER = 0.1  # more for a categorical critic, whose probabilities follow the last few batches
_RARE = 4.0  # an action that a greedy agent seldom takes gets this many times the tolerance and the luck
_POOLED = 0.2  # rewards from other rows are drawn from all the data, and get only this share of the luck
_CENTRE_WEIGHT = 0.3  # in choosing among faults, the distance from the middle of the band counts this much too


@dataclass(frozen=True)
class Cause:
    """A fault, in one of its forms, with its fitted parameter."""

    fault: Fault
    form: Form
    parameter: float


@dataclass(frozen=True)
class Fit:
    """How near the prediction is to the fixed point of an update with some `causes`.

    Attributes
    ----------
    laws
        The fixed point, by state and action.
    errors
        Of shape `(states, actions)`: the distances from the band, in tolerances.
    main_actions
        In each state, the action that is held to the full standard: the best one, or the nearest of equally good ones.
    loss
        What the search minimises.
    """

    causes: tuple[Cause, ...]
    update: Update
    laws: list[list[Atoms]]
    errors: Array
    main_actions: Array
    loss: float

    @cached_property
    def state_errors(self) -> Array:
        return np.asarray(self.errors.max(axis=1))

    @property
    def worst(self) -> float:
        return float(self.errors.max())


class Fitter:
    """`fit(causes)` measures one prediction against an update. With `by_moments`, laws are compared as normal ones."""

    def __init__(self, prediction: Prediction, env: ProbeEnv, by_moments: bool = False) -> None:
        self.prediction = prediction
        self.continuous = env.continuous
        self.by_moments = by_moments
        env = type(env)(env.continuous)
        self._tolerances = np.array([[TOLERANCE * (2 if state.name in _SURE else 1)] for state in env.states])
        self._fixed_points = {False: FixedPoints(env, prediction), True: FixedPoints(env, prediction.scaled(-1))}
        self._luck = _LUCK
        if prediction.support is not None:
            self._luck += _JITTER
        elif not prediction.equally_weighted:  # a few such atoms cannot put a jump at just any level
            self._luck += min(1 / prediction.levels, _JITTER)
        self._profile = cache(self._strata)
        self.fit = cache(self._fit)

    def _strata(self, law: Atoms) -> Array:
        count = self.prediction.strata
        return normal_projection(law, count).values if self.by_moments else strata_means(law, count)

    def _profiles(self, laws: list[list[Atoms]]) -> Array:
        """Of shape `(states, actions, strata)`. The mean gap between two profiles is their distance in W1."""
        return np.array([[self._profile(law) for law in by_action] for by_action in laws])

    def _hole(self, law: Atoms) -> float:
        """The mass by which the atom at 0 falls short of both its neighbours. On a fine support W1 misses that."""
        support = self.prediction.support
        if support is None or not 0 < (centre := int(np.abs(support).argmin())) < len(support) - 1:
            return 0.0
        below, at, above = (law.weights[law.values == atom].sum() for atom in support[centre - 1 : centre + 2])
        return float(2 * max(min(below, above) - at, 0))

    def rough_loss(self, causes: tuple[Cause, ...]) -> float:
        """The distance from the fixed point with no band, which is five times as quick to find."""
        update = _update(causes)
        fixed_points = self._fixed_points[update.negated]
        expected = self._profiles(fixed_points.laws(update))
        distances = np.abs(self._profiles(fixed_points.prediction.laws) - expected).mean(axis=-1)
        return float(np.where(_is_best(expected, update), distances, np.inf).min(axis=1).sum())

    def _fit(self, causes: tuple[Cause, ...]) -> Fit:
        update = _update(causes)
        fixed_points = self._fixed_points[update.negated]
        found = self._profiles(fixed_points.prediction.laws)
        luck = self._luck * (_POOLED if "reward" in update.mixed else 1)
        # Mixed rows are slow to compute, and hardly depend on how often an action is taken.
        multiples = (0, -1, 1) if update.mixed or self.continuous else (0, -1, 1, -_RARE, _RARE)
        laws = [fixed_points.laws(update, multiple * luck) for multiple in multiples]
        expected = np.array([self._profiles(each) for each in laws])

        def distance(band: Array) -> Array:
            outside = np.maximum(band.min(axis=0) - found, found - band.max(axis=0))
            return np.asarray(np.maximum(outside, 0).mean(axis=-1) / self._tolerances)

        from_centre = distance(expected[:1])
        from_band = distance(expected[:3])
        zero = INDEX["zero"]
        hole = 0.0 if update.loses_mass else self._hole(laws[0][zero][0])  # lost mass leaves any law there but that
        from_band[zero] += _HOLE * abs(self._hole(self.prediction.greedy_laws[zero]) - hole)
        losses = from_band + _CENTRE_WEIGHT * from_centre
        is_best = _is_best(expected[0], update)
        main_actions = np.where(is_best, from_band + 1e-3 * from_centre, np.inf).argmin(axis=1)
        is_main = np.arange(found.shape[1]) == main_actions[:, None]
        # A continuous critic has no reason to be right far from its actor's action.
        others = np.zeros_like(from_band) if self.continuous else distance(expected) / _RARE
        errors = np.where(is_main, from_band, others)
        loss = np.where(is_main, losses, others).sum()
        return Fit(causes, update, laws[0], errors, main_actions, float(loss))


def _update(causes: tuple[Cause, ...]) -> Update:
    changes: dict[str, Any] = {}
    for cause in causes:
        changes |= cause.form.changes(cause.parameter)
    return Update(**changes)


def _is_best(profiles: Array, update: Update) -> Array:
    means = profiles.mean(axis=-1) * (-1 if update.minimises else 1)
    return np.asarray(means >= means.max(axis=1, keepdims=True) - 1e-9)
