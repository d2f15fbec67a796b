"""Find the fewest faults whose fixed point is near a prediction.

Distances are 1-Wasserstein, in the units of `reward_scale=1`. An agent sees each chance event only some hundreds of
times, so a prediction is not measured from one law. It is measured from the band between the fixed points of an unlucky
and a lucky sample.

The probe's laws are made of point masses, which a Gaussian or a flow can only blur. Such a critic is judged by its
means and deviations, in which every fault shows too.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from distlqr.analytic.finite import DiscreteLaw
from distlqr.analytic.validation import Array
from distlqr.envs.probe import INDEX, STATES, ProbeEnv

from .faults import FAULTS, LONGER_TARGETS, LOOKALIKES, Fault, Form
from .prediction import Prediction
from .update import FixedPoints, Update

TOLERANCE = 0.15  # the distance from the band that a right critic may have in any state
# Only gross faults show in a sure last reward, while outer quantiles stray there, since little pulls them back.
_TOLERANCES = np.array([[TOLERANCE * (2 if state.name in ("zero", "exit", "prize") else 1)] for state in STATES])
_LUCK = 0.14  # three standard errors of a frequency in 460 draws, in deviations of a single draw
_JITTER = 0.1  # more for a categorical critic, whose probabilities follow the last few batches
_RARE = 4.0  # an action that a greedy agent seldom takes gets this many times the tolerance and the luck
_POOLED = 0.2  # rewards from other rows are drawn from all the data, and get only this share of the luck
_CENTRE_WEIGHT = 0.3  # in choosing among faults, the distance from the middle of the band counts this much too
_MOST_LEFT = 2.5  # faults are named only if they leave at most this many tolerances unexplained,
_CLEAR = 2.0  # and each explains this many times what is left
_RIVAL = 2.0  # another fault is mentioned if its loss is within this factor
_MOST_CAUSES = 3
_HOPEFUL = 4  # the forms whose parameters are refined, of all that were tried on their grids
_REFINEMENTS = 3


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
    laws: list[list[DiscreteLaw]]
    errors: Array
    main_actions: Array
    loss: float

    @cached_property
    def state_errors(self) -> Array:
        return np.asarray(self.errors.max(axis=1))

    @property
    def worst(self) -> float:
        return float(self.errors.max())


@dataclass(frozen=True)
class Mark:
    """A cause, the best fit `without` it, and the other faults that would explain as much."""

    cause: Cause
    without: Fit
    rivals: tuple[Fault, ...]


@dataclass(frozen=True)
class Diagnosis:
    """The fit of a right update, and the `best` fit that the evidence supports.

    `marks` has one for each cause of the best fit. The clearest comes first.
    """

    right: Fit
    best: Fit
    marks: tuple[Mark, ...]
    by_moments: bool

    @property
    def is_complete(self) -> bool:
        """Whether faults, or none, explain the whole prediction."""
        return self.best.worst <= 1 and all(mark.cause.fault is not LOOKALIKES for mark in self.marks)


def diagnose(prediction: Prediction, continuous: bool) -> Diagnosis:
    search = Search(prediction, continuous)
    diagnosis = search.diagnose()
    if diagnosis.is_complete or prediction.support is not None:
        return diagnosis
    blurred = Search(prediction, continuous, by_moments=True).diagnose()
    if not blurred.is_complete:
        return diagnosis
    causes = blurred.best.causes
    normal_errors = Search(prediction.as_normal, continuous).fit(causes).state_errors
    is_only_blurred = (search.fit(causes).state_errors <= normal_errors + 1).all()
    return blurred if is_only_blurred else diagnosis


class Search:
    """Fits updates to one prediction. With `by_moments`, laws are compared as normal ones."""

    def __init__(self, prediction: Prediction, continuous: bool, by_moments: bool = False) -> None:
        self.prediction = prediction
        self.continuous = continuous
        self.by_moments = by_moments
        env = ProbeEnv(continuous)
        self._fixed_points = {False: FixedPoints(env, prediction), True: FixedPoints(env, prediction.negated)}
        self._traits = {"moving atoms" if prediction.support is None else "support"}
        if not by_moments:
            self._traits.add("shapes")
        if not continuous:
            self._traits.add("actions")
        self._luck = _LUCK
        if prediction.support is not None:
            self._luck += _JITTER
        elif not prediction.equally_weighted:  # a few such atoms cannot put a jump at just any level
            self._luck += min(1 / prediction.atoms, _JITTER)
        self._profile = cache(self._strata)
        self.fit = cache(self._fit)

    def diagnose(self) -> Diagnosis:
        """Add the cause that helps most, until the prediction is explained. Keep the last fit that is convincing."""
        right = self._with_best_steps(self.fit(()))
        diagnosis = Diagnosis(right, right, (), self.by_moments)
        fit = right
        while fit.worst > 1 and len(_blamed(fit)) < _MOST_CAUSES:
            extended = self._extended(fit)
            if extended.loss > 0.85 * fit.loss:
                break
            fit = extended
            if any(cause.fault is LOOKALIKES for cause in fit.causes):
                alone = len(_blamed(fit)) == 1 and fit.worst <= _MOST_LEFT
                return Diagnosis(right, fit, self._marks(fit), self.by_moments) if alone else diagnosis
            if fit.worst <= (1 if fit.update.mixed else _MOST_LEFT):  # an untrained critic is not far from mixed rows
                fit = self._pruned(fit)
                marks = self._marks(fit)
                if all(_is_clear(fit, mark.without) for mark in marks):
                    diagnosis = Diagnosis(right, fit, marks, self.by_moments)
        return diagnosis

    def _trials(self, fit: Fit) -> list[Fit]:
        """The most hopeful ways to add one cause to `fit`."""
        present = [cause.fault for cause in _blamed(fit)]
        suspects = [
            fault
            for fault in (LOOKALIKES, *FAULTS)
            if _can_join(fault, present) and max(fit.state_errors[INDEX[name]] for name in fault.shows_in) > 0.5
        ]
        one_step = self.fit(_blamed(fit))
        trials = [self._on_grid(one_step, fault, form) for fault in suspects for form in fault.forms_for(self._traits)]
        return [self._with_best_steps(self._refined(trial, -1)) for trial in sorted(trials, key=_loss)[:_HOPEFUL]]

    def _extended(self, fit: Fit) -> Fit:
        """`fit` with one more cause, and with its earlier causes fitted again."""
        best = min(self._trials(fit), key=_loss, default=fit)
        for index in range(len(_blamed(best)) if len(best.causes) > 1 else 0):
            best = self._refined(best, index)
        return best

    def _on_grid(self, fit: Fit, fault: Fault, form: Form) -> Fit:
        """`fit` with one more cause, at the best point of its grid."""
        return min((self.fit((*fit.causes, Cause(fault, form, x))) for x in form.grid), key=_loss)

    def _with_best_steps(self, fit: Fit) -> Fit:
        """A fit with targets of one step, or of more if they fit better."""
        return min([fit, *(self._on_grid(fit, LONGER_TARGETS, form) for form in LONGER_TARGETS.forms)], key=_loss)

    def _refined(self, fit: Fit, index: int) -> Fit:
        """`fit` with the parameter of one cause improved, in steps that halve."""
        grid = np.array(fit.causes[index].form.grid)
        if len(grid) == 1:
            return fit
        nearest = np.abs(grid - fit.causes[index].parameter).argmin()
        step = np.diff(grid)[max(nearest - 1, 0) : nearest + 1].max()
        for _ in range(_REFINEMENTS):
            step /= 2
            trials = [fit]
            for change in (-step, step):
                causes = list(fit.causes)
                parameter = np.clip(causes[index].parameter + change, grid[0], grid[-1])
                causes[index] = replace(causes[index], parameter=float(parameter))
                trials.append(self.fit(tuple(causes)))
            fit = min(trials, key=_loss)
        return fit

    def _without(self, fit: Fit, cause: Cause) -> Fit:
        rest = self.fit(tuple(each for each in _blamed(fit) if each != cause))
        rest = self._with_best_steps(rest)
        for index in range(len(_blamed(rest))):
            rest = self._refined(rest, index)
        return rest

    def _pruned(self, fit: Fit) -> Fit:
        """`fit` without any cause that a later one has made needless."""
        for cause in _blamed(fit)[:-1]:
            rest = self._without(fit, cause)
            if rest.worst <= max(1, fit.worst):
                return self._pruned(rest)
        return fit

    def _marks(self, fit: Fit) -> tuple[Mark, ...]:
        marks = []
        for cause in _blamed(fit):
            without = self._without(fit, cause)
            trials = self._trials(without) if cause is _blamed(fit)[-1] else []  # those have been made already
            near = [
                _blamed(trial)[-1].fault
                for trial in trials
                if trial.worst <= max(1, fit.worst) and trial.loss <= _RIVAL * fit.loss + 1
            ]
            rivals = tuple(fault for fault in FAULTS if fault in near and fault is not cause.fault)
            marks.append(Mark(cause, without, rivals))
        return tuple(sorted(marks, key=lambda mark: -mark.without.loss))

    def _strata(self, law: DiscreteLaw) -> Array:
        count = self.prediction.strata
        return law.normal_projection(count).values if self.by_moments else law.strata_means(count)

    def _profiles(self, laws: list[list[DiscreteLaw]]) -> Array:
        """Of shape `(states, actions, strata)`. The mean gap between two profiles is their distance in W1."""
        return np.array([[self._profile(law) for law in by_action] for by_action in laws])

    def _fit(self, causes: tuple[Cause, ...]) -> Fit:
        changes: dict[str, Any] = {}
        for cause in causes:
            changes |= cause.form.changes(cause.parameter)
        update = Update(**changes)
        fixed_points = self._fixed_points[update.negated]
        found = self._profiles(fixed_points.prediction.laws)
        lucks = self._luck * (_POOLED if "reward" in update.mixed else 1) * np.array([0, -1, 1, -_RARE, _RARE])
        laws = [fixed_points.laws(update, luck) for luck in lucks.tolist()]
        expected = np.array([self._profiles(each) for each in laws])

        def distance(band: Array) -> Array:
            outside = np.maximum(band.min(axis=0) - found, found - band.max(axis=0))
            return np.asarray(np.maximum(outside, 0).mean(axis=-1) / _TOLERANCES)

        from_centre = distance(expected[:1])
        from_band = distance(expected[:3])
        losses = from_band + _CENTRE_WEIGHT * from_centre
        means = expected[0].mean(axis=-1) * (-1 if update.minimises else 1)
        is_best = means >= means.max(axis=1, keepdims=True) - 1e-9
        main_actions = np.where(is_best, from_band + 1e-3 * from_centre, np.inf).argmin(axis=1)
        is_main = np.arange(found.shape[1]) == main_actions[:, None]
        # A continuous critic has no reason to be right far from its actor's action.
        others = np.zeros_like(from_band) if self.continuous else distance(expected) / _RARE
        errors = np.where(is_main, from_band, others)
        loss = np.where(is_main, losses, others).sum()
        return Fit(causes, update, laws[0], errors, main_actions, float(loss))


def _loss(fit: Fit) -> float:
    return fit.loss


def _blamed(fit: Fit) -> tuple[Cause, ...]:
    return tuple(cause for cause in fit.causes if cause.fault is not LONGER_TARGETS)


def _can_join(fault: Fault, present: list[Fault]) -> bool:
    """Mixed rows blur the states together, as too little training does. With other faults they would fit anything."""
    names = {each.name for each in (fault, *present)}
    return fault not in present and ("mixed-rows" not in names or names <= {"mixed-rows", "huber-shrinkage"})


def _is_clear(fit: Fit, without: Fit) -> bool:
    """Whether a cause explains much more, in some state, than is left unexplained in any."""
    return without.worst > 1 and (without.state_errors - fit.state_errors).max() >= _CLEAR * fit.worst
