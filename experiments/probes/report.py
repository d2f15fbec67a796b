"""The probe's report: its findings in words, its figures for each state, and its page."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from distlqr.analytic import score
from distlqr.envs.probe import RETURN_BOUND, ProbeEnv
from distlqr.experiments.output.markup import html_figure, html_page, html_table
from distlqr.experiments.output.paragraphs import Paragraphs, as_html, as_text
from distlqr.experiments.output.reports import Verdict

from .circumstances import Circumstances, only_state_learned, share_learned
from .data import true_costs
from .diagnosis import Mark, diagnose
from .faults import FAULTS, LOOKALIKES, SAME_SEED, UNEXPLAINED, UNNORMALISED
from .fitting import TOLERANCE, Fit
from .prediction import Prediction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COARSE = 1.0  # atoms further apart than this blur the marks,
_TOO_COARSE = 2 * RETURN_BOUND  # and further than this, all returns can lie between two of them
_NOISE = 2.5  # tolerances that a constant learning rate can leave


class ProbeReport(Verdict):
    """What `probe` found. It prints as text, and shows as a page with a picture in a notebook.

    Attributes
    ----------
    passed
        Whether every state is right, once the allowed findings are taken into account.
    findings
        The names of the faults, the likeliest first. Allowed ones are among them.
    """

    _seen = Circumstances()
    _repetition = ""

    def __init__(
        self,
        prediction: Prediction,
        env: ProbeEnv,
        rewards: bool,
        allowed: tuple[str, ...],
        seen: Circumstances = _seen,
    ) -> None:
        self._seen = seen
        self._prediction = prediction
        self._env = env
        self._rewards = rewards
        self._allowed = allowed
        self._unit = (
            env.reward_scale if rewards else -env.reward_scale
        )  # from the probe's returns to the user's figures
        self._truth = true_costs(env)

        self._diagnosis = diagnose(prediction, env)
        self._is_too_coarse = prediction.spacing > _TOO_COARSE
        self._repetition = self._sign_of_one_episode()
        marks = () if self._is_too_coarse or self._repetition else self._diagnosis.marks
        self._marks = [mark for mark in marks if mark.cause.fault is not LOOKALIKES]
        self.findings = (UNNORMALISED,) if seen.weight_sum != 1 else ()
        self.findings += tuple(mark.cause.fault.name for mark in self._marks)
        if self._repetition:
            self.findings += (SAME_SEED,)
        elif not self._diagnosis.is_complete or self._is_too_coarse:
            self.findings += (UNEXPLAINED,)
        self.passed = set(self.findings) <= set(allowed)

    def _sign_of_one_episode(self) -> str:
        right = self._diagnosis.right
        if self._seen.repeats_its_seed and right.worst > 1:
            return "Most resets of env had the seed of the reset before."
        if not self._diagnosis.is_complete and (name := only_state_learned(self._prediction, self._env, right)):
            return f'The critic knows one reward of state "{name}" by heart, and is wrong about most other states.'
        return ""

    def _headline(self) -> str:
        if not self.passed:
            return f"The probe failed: {', '.join(self.findings)}"
        if self.findings:
            return f"The probe passed, allowing {', '.join(self.findings)}"
        return f"The probe passed: all {len(self._env.states)} states are right"

    def _paragraphs(self) -> Paragraphs:
        paragraphs = []
        if UNNORMALISED in self.findings:
            heading = f"{self._label(UNNORMALISED)}: the weights of one law sum to {self._seen.weight_sum:.4g}, not 1."
            advice = (
                "Look for a clamp or an epsilon after the softmax, or a softmax over another axis than the atoms'. "
                "The weights were divided by their sum for the rest of the probe."
            )
            paragraphs.append((heading, [advice]))
        if self._repetition:
            advice = "Look for reset(seed=...) inside the loop. Pass a seed to the first reset only."
            paragraphs.append((f"{SAME_SEED}: every episode of the training was the same.", [self._repetition, advice]))
        for mark in self._marks:
            fault = mark.cause.fault
            lines = [self._evidence(mark.without, self._witness(mark))]
            if fault.name not in self._allowed:
                lines.append(mark.cause.form.advice or fault.advice)
                if fault.deliberate:
                    lines.append(f'{fault.deliberate} allow=["{fault.name}"] lets it pass.')
                lines += [f"{rival.name} would leave nearly the same mark. {rival.advice}" for rival in mark.rivals]
            paragraphs.append((f"{self._label(fault.name)}: {self._words(mark)}.", lines))
        if UNEXPLAINED in self.findings:
            paragraphs.append(self._unexplained())
        return paragraphs + [(f"Note: {note}", []) for note in self._notes()]

    def _label(self, name: str) -> str:
        return f"{name} (allowed)" if name in self._allowed else name

    def _unexplained(self) -> tuple[str, list[str]]:
        if self._is_too_coarse:
            return f"{UNEXPLAINED}: the support is too coarse to tell a right agent from a faulty one.", []
        fit = self._diagnosis.best if self._marks else self._diagnosis.right
        wrong = f"{np.sum(fit.state_errors > 1)} of {len(self._env.states)} states"
        if self._marks:
            words = f"that still leaves an error in {wrong}"
        elif self._diagnosis.marks:
            words = self._words(self._diagnosis.marks[0])
        else:
            words = f"the critic is wrong in {wrong}, in a way that fits no known fault"
        return f"{UNEXPLAINED}: {words}.", [self._evidence(fit, int(fit.state_errors.argmax())), self._next_step(fit)]

    def _next_step(self, fit: Fit) -> str:
        """What to try about an unexplained error. Longer training is advised only on evidence of too little."""
        update = self._diagnosis.best.update
        share = share_learned(self._prediction, self._env)
        if update.lag:
            return "Train longer, or renew the target network more often: twenty times or more."
        if update.factor != 1 and self._diagnosis.best.worst <= 1 and (share is None or share > 0.01):
            return "Undo any normalisation of rewards, and pass env with the reward_scale of the training."
        if share is not None:
            advice = f"Train longer: the means have come only {share:.0%} of the way from a common value to the truth."
            return advice if share > 0.15 else f"{advice} If that changes nothing, look for a seed in every reset."
        if fit.worst <= _NOISE:
            return "An error so small can be noise. Let the learning rate fall to 0, and explore enough."
        return "check_loss tests the update alone. If it passes, look at what the loop and the replay buffer store."

    def _words(self, mark: Mark) -> str:
        x = mark.cause.parameter
        return mark.cause.form.words.format(x=x, scaled=x * self._env.reward_scale)

    def _witness(self, mark: Mark) -> int:
        """The state that gave a fault away: its usual one, unless another shows it far better."""
        gains = mark.without.state_errors - self._diagnosis.best.state_errors
        usual = mark.cause.fault.states(len(gains))
        return next((state for state in usual if gains[state] >= max(1, gains.max() / 3)), int(gains.argmax()))

    def _evidence(self, fit: Fit, state: int) -> str:
        """The expected and the found figures where `fit` is worst in `state`."""
        action = int(fit.errors[state].argmax())
        column = 0 if self._env.continuous else action
        where = f'In state "{self._env.states[state].name}", which {self._env.states[state].description},'
        if self._has_choice(state):
            where += f" after action {action},"
        fitted = fit.laws[state][column]
        expected = self._moments(-fitted.mean if fit.update.negated else fitted.mean, fitted.std)
        if any(cause.fault in FAULTS for cause in fit.causes):
            where += " and given the other findings,"
        elif self._prediction.support is not None:
            where += " on this support"
        else:
            truth = self._truth[state, column]
            expected = self._moments(-truth.mean() / self._env.reward_scale, truth.std() / self._env.reward_scale)
        found = self._prediction.laws[state][action]
        return f"{where} the {self._quantity()} should have {expected}. It has {self._moments(found.mean, found.std)}."

    def _moments(self, mean: float, deviation: float) -> str:
        """Those of a return at `reward_scale=1`, in the user's sign and units."""
        digits = max(0, 2 - int(np.floor(np.log10(self._env.reward_scale))))
        shown_mean = round(self._unit * mean, digits) + 0.0  # never -0.00
        return f"mean {shown_mean:.{digits}f} and deviation {abs(self._unit) * deviation:.{digits}f}"

    def _has_choice(self, state: int) -> bool:
        return len(self._env.states[state].rewards) > 1 and not self._env.continuous

    def _quantity(self) -> str:
        return "return" if self._rewards else "cost"

    def _notes(self) -> list[str]:
        """What limits the probe on this kind of critic."""
        prediction = self._prediction
        if self._diagnosis.by_moments:
            return ["this critic blurs the probe's point masses, so its means and deviations were judged."]
        if prediction.support is None:
            return []
        scale = self._env.reward_scale
        low, high = prediction.support[[0, -1]]
        least, most = -np.array(self._truth.support())[::-1].reshape(2, -1) / scale
        reach = min(-low, high) / RETURN_BOUND
        # Rewards so scaled would fill a fixed support. One that is taken from the data would only follow them.
        rescale = ""
        if reach > 0 and prediction.spacing / reach <= _COARSE and not 0.95 < reach < 2:
            rescale = f" With a fixed support, you can also train with reward_scale={_rounded_down(scale * reach):g}."
        notes = []
        if not self.passed and (low > least.min() + TOLERANCE or high < most.max() - TOLERANCE):
            ends, returns = (self._range(*each) for each in ((low, high), (least.min(), most.max())))
            notes.append(f"the support is {ends}, and the true values reach from {returns}. Widen it.{rescale}")
        if prediction.spacing > _COARSE:
            gap = f"{scale * prediction.spacing:.3g}"
            notes.append(f"the atoms are {gap} apart, which is coarse here. Put them closer together.{rescale}")
        if np.abs(prediction.support).min() > 1e-5 and self.passed:
            notes.append("no atom lies at 0, so lost-mass could not show.")
        return notes

    def _range(self, low: float, high: float) -> str:
        return " to ".join(f"{end + 0.0:.3g}" for end in sorted(self._unit * np.array([low, high])))

    def _text(self) -> str:
        return as_text(self._headline(), self._paragraphs())

    def _page(self) -> str:
        from distlqr.experiments.output import figures  # slow to load

        body = as_html(self._paragraphs())
        with figures.optional():
            body += html_figure(self._figures()["states"], "The expected and the found quantiles in each state")
        rows = self._rows()
        header = [name.replace("_", " ") for name in rows[0]]
        body += html_table(header, [list(row.values()) for row in rows])
        body += (
            f"<p>Figures are of the {self._quantity()}. w1 is the distance from the true law. The error leaves out "
            "what the critic's atoms and a finite sample account for. Up to 1, it is right.</p>\n"
        )
        return html_page(self._headline(), body)

    def _config(self) -> Mapping[str, Any]:
        return {
            "command": "probe",
            "continuous": self._env.continuous,
            "reward_scale": self._env.reward_scale,
            "version": self._env.probe_version,
            "rewards": self._rewards,
            "allow": self._allowed,
            "tolerance": TOLERANCE * self._env.reward_scale,
        }

    def _shown(self) -> list[tuple[int, int, int]]:
        """Each state, with the prediction's action and the table's. Of like actions, only the one that counts."""
        right = self._diagnosis.right
        shown = []
        for state, main in enumerate(right.main_actions.tolist()):
            if self._env.continuous:
                shown.append((state, main, 0))
            elif self._has_choice(state):
                shown += [(state, 0, 0), (state, 1, 1)]
            else:
                action = int(right.errors[state].argmax()) if right.state_errors[state] > 1 else main
                shown.append((state, action, action))
        return shown

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        rows = []
        for state, action, column in self._shown():
            found = self._prediction.laws[state][action]
            truth = self._truth[state, column]
            rows.append(
                {
                    "state": self._env.states[state].name,
                    "action": None if self._env.continuous else action,
                    "true_mean": float(-truth.mean() if self._rewards else truth.mean()) + 0.0,
                    "mean": float(self._unit * found.mean),
                    "true_deviation": float(truth.std()),
                    "deviation": float(abs(self._unit) * found.std),
                    "w1": float(score(-self._env.reward_scale * found.values, found.weights, truth).w1),
                    "error": float(self._diagnosis.right.errors[state, action]),
                }
            )
        return rows

    def _scalars(self) -> Mapping[str, float]:
        errors = zip(self._env.states, self._diagnosis.right.state_errors.tolist(), strict=True)
        return {"probe/passed": float(self.passed), **{f"probe/error/{state.name}": error for state, error in errors}}

    def _figures(self) -> Mapping[str, "Figure"]:
        from .picture import Panel, picture  # slow to load

        best = self._diagnosis.best
        explained_unit = -self._unit if best.update.negated else self._unit
        panels = []
        for state, action, column in self._shown():
            panel = Panel(
                title=self._env.states[state].name + (f", action {action}" if self._has_choice(state) else ""),
                is_wrong=bool(self._diagnosis.right.errors[state, action] > 1),
                true_cost=self._truth[state, column],
                found=self._prediction.laws[state][action].scaled(self._unit),
                explained=best.laws[state][column].scaled(explained_unit) if self._marks else None,
            )
            panels.append(panel)
        names = " + ".join(mark.cause.fault.name for mark in self._marks)
        return {"states": picture(panels, self._rewards, RETURN_BOUND * self._env.reward_scale, names)}


def _rounded_down(number: float) -> float:
    """To one significant figure."""
    unit = 10 ** np.floor(np.log10(number))
    return float(np.floor(number / unit + 1e-6) * unit)
