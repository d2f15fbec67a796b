"""Find the fewest faults whose fixed point is near a prediction.

The probe's laws are made of point masses, which a Gaussian or a flow can only blur. Such a critic is judged by its
means and deviations, in which every fault shows too.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from distlqr.envs.probe import ProbeEnv

from .faults import FAULTS, LONGER_TARGETS, LOOKALIKES, Fault, Form
from .fitting import Cause, Fit, Fitter
from .prediction import Prediction

_MOST_LEFT = 2.5  # faults are named only if they leave at most this many tolerances unexplained,
_CLEAR = 2.0  # and each explains this many times what is left
_RIVAL = 2.0  # another fault is mentioned if its loss is within this factor
_MOST_CAUSES = 3
_HOPEFUL = 4  # the forms whose parameters are refined, of all that were tried on their grids
_REFINEMENTS = 3


@dataclass(frozen=True)
class Mark:
    """A cause, the best fit `without` it, and the other faults that would explain as much."""

    cause: Cause
    without: Fit
    rivals: tuple[Fault, ...]


@dataclass(frozen=True)
class Diagnosis:
    """The fit of a right update, and the `best` fit that the evidence supports.

    `marks` has one for each clear cause of the best fit. The clearest comes first.
    """

    right: Fit
    best: Fit
    marks: tuple[Mark, ...]
    by_moments: bool

    @property
    def is_complete(self) -> bool:
        """Whether faults, or none, explain the whole prediction."""
        return self.best.worst <= 1 and all(mark.cause.fault is not LOOKALIKES for mark in self.marks)


def diagnose(prediction: Prediction, env: ProbeEnv) -> Diagnosis:
    search = Search(prediction, env)
    diagnosis = search.diagnose()
    tells_states_apart = np.ptp([law.mean for law in prediction.greedy_laws]) > 1
    if not tells_states_apart and len(diagnosis.marks) > 1 and not diagnosis.best.update.mixed:
        return replace(diagnosis, best=diagnosis.right, marks=())  # several faults together can mimic no training
    if diagnosis.is_complete or prediction.support is not None or not tells_states_apart:
        return diagnosis
    blurred = Search(prediction, env, by_moments=True).diagnose()
    if not blurred.is_complete:
        return diagnosis
    causes = blurred.best.causes
    normal_errors = Fitter(prediction.as_normal, env).fit(causes).state_errors
    is_only_blurred = (search.fit(causes).state_errors <= normal_errors + 1).all()
    return blurred if is_only_blurred else diagnosis


class Search:
    """A greedy search among the faults, for one prediction."""

    def __init__(self, prediction: Prediction, env: ProbeEnv, by_moments: bool = False) -> None:
        self.by_moments = by_moments
        fitter = Fitter(prediction, env, by_moments)
        self.fit = fitter.fit
        self._rough_loss = cache(fitter.rough_loss)
        self._traits = {"moving atoms" if prediction.support is None else "support"}
        if not by_moments:
            self._traits.add("shapes")
        if not env.continuous:
            self._traits.add("actions")
        if env.probe_version:
            self._traits.add("chain")
        # With small rewards, the usual Huber threshold is above every error.
        self._traits.add("large rewards" if env.reward_scale > 0.6 else "small rewards")

    def diagnose(self) -> Diagnosis:
        """Add the cause that helps most, until the prediction is explained. Keep the last fit that is convincing."""
        right = self._with_best_steps(self.fit(()))
        diagnosis = Diagnosis(right, right, (), self.by_moments)
        fit = right
        for _ in range(2 * _MOST_CAUSES):  # pruning can take back what a round has added, and so go in a circle
            if fit.worst <= 1 or len(_blamed(fit)) >= _MOST_CAUSES:
                break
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
                clear = tuple(mark for mark in marks if _is_clear(fit, mark.without))
                # If something is left unexplained anyway, a faint cause must not hide a plain one.
                if len(clear) == len(marks) or (fit.worst > 1 and len(clear) > len(diagnosis.marks)):
                    diagnosis = Diagnosis(right, fit, clear, self.by_moments)
        return diagnosis

    def _trials(self, fit: Fit) -> list[Fit]:
        """The most hopeful ways to add one cause to `fit`."""
        present = [cause.fault for cause in _blamed(fit)]
        suspects = [
            fault
            for fault in (LOOKALIKES, *FAULTS)
            if _can_join(fault, present) and fit.state_errors[fault.states(len(fit.laws))].max() > 0.5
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
        trials = [(*fit.causes, Cause(fault, form, x)) for x in form.grid]
        return self.fit(min(trials, key=self._rough_loss) if len(trials) > 1 else trials[0])

    def _with_best_steps(self, fit: Fit) -> Fit:
        """A fit with targets of one step, or of more if they fit better."""
        if fit.update.mixed or any(cause.form.counts_steps for cause in fit.causes):  # the first has one step only
            return fit
        forms = LONGER_TARGETS.forms_for(self._traits)
        return min([fit, *(self._on_grid(fit, LONGER_TARGETS, form) for form in forms)], key=_loss)

    def _refined(self, fit: Fit, index: int) -> Fit:
        """`fit` with the parameter of one cause improved, in steps that halve."""
        grid = np.array(fit.causes[index].form.grid)
        if len(grid) == 1 or fit.causes[index].form.counts_steps:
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
