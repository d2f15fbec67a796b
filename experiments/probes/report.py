"""The probe's report: its findings in words, its figures for each state, and its page."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from distlqr.analytic import score
from distlqr.envs.probe import INDEX, RETURN_BOUND, STATES, ProbeEnv
from distlqr.experiments.output.markup import html_figure, html_page, html_table
from distlqr.experiments.output.reports import Verdict

from .data import true_costs
from .diagnosis import Mark, diagnose
from .faults import FAULTS, LOOKALIKES, UNEXPLAINED
from .fitting import TOLERANCE, Fit
from .prediction import Prediction

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 100
_COARSE = 1.0  # atoms further apart than this blur the marks,
_TOO_COARSE = 2 * RETURN_BOUND  # and further than this, all returns can lie between two of them
_TRAIN_LONGER = (
    "Train longer, with a learning rate that falls towards 0. The target network must be renewed ten times or more, "
    "and both actions must be tried in every state."
)

Paragraphs = list[tuple[str, list[str]]]  # headings, each with its lines


class ProbeReport(Verdict):
    """What `probe` found. It prints as text, and shows as a page with a picture in a notebook.

    Attributes
    ----------
    passed
        Whether every state is right, once the allowed findings are taken into account.
    findings
        The names of the faults, the likeliest first. Allowed ones are among them.
    """

    def __init__(self, prediction: Prediction, env: ProbeEnv, rewards: bool, allowed: tuple[str, ...]) -> None:
        self._prediction = prediction
        self._env = env
        self._rewards = rewards
        self._allowed = allowed
        self._unit = (
            env.reward_scale if rewards else -env.reward_scale
        )  # from the probe's returns to the user's figures
        self._truth = true_costs(env)

        self._diagnosis = diagnose(prediction, env.continuous)
        self._is_too_coarse = prediction.spacing > _TOO_COARSE
        marks = () if self._is_too_coarse else self._diagnosis.marks
        self._marks = [mark for mark in marks if mark.cause.fault is not LOOKALIKES]
        self.findings = tuple(mark.cause.fault.name for mark in self._marks)
        if not self._diagnosis.is_complete or self._is_too_coarse:
            self.findings += (UNEXPLAINED,)
        self.passed = set(self.findings) <= set(allowed)

    def _headline(self) -> str:
        if not self.passed:
            return f"The probe failed: {', '.join(self.findings)}"
        if self.findings:
            return f"The probe passed, allowing {', '.join(self.findings)}"
        return f"The probe passed: all {len(STATES)} states are right"

    def _paragraphs(self) -> Paragraphs:
        paragraphs = []
        for mark in self._marks:
            fault = mark.cause.fault
            lines = [self._evidence(mark.without, self._witness(mark))]
            if fault.name not in self._allowed:
                lines.append(fault.advice)
                if fault.deliberate:
                    lines.append(f'{fault.deliberate} allow=["{fault.name}"] lets it pass.')
                lines += [f"{rival.name} would leave nearly the same mark. {rival.advice}" for rival in mark.rivals]
            label = f"{fault.name} (allowed)" if fault.name in self._allowed else fault.name
            paragraphs.append((f"{label}: {self._words(mark)}.", lines))
        if UNEXPLAINED in self.findings:
            paragraphs.append(self._unexplained())
        return paragraphs + [(f"Note: {note}", []) for note in self._notes()]

    def _unexplained(self) -> tuple[str, list[str]]:
        if self._is_too_coarse:
            return f"{UNEXPLAINED}: the support is too coarse to tell a right agent from a faulty one.", []
        fit = self._diagnosis.best if self._marks else self._diagnosis.right
        wrong = f"{np.sum(fit.state_errors > 1)} of {len(STATES)} states"
        if self._marks:
            words = f"that still leaves an error in {wrong}"
        elif self._diagnosis.marks:
            words = self._words(self._diagnosis.marks[0])
        else:
            words = f"the critic is wrong in {wrong}, in a way that fits no known fault"
        return f"{UNEXPLAINED}: {words}.", [self._evidence(fit, int(fit.state_errors.argmax())), _TRAIN_LONGER]

    def _words(self, mark: Mark) -> str:
        x = mark.cause.parameter
        return mark.cause.form.words.format(x=x, scaled=x * self._env.reward_scale)

    def _witness(self, mark: Mark) -> int:
        """The state that gave a fault away: its usual one, unless another shows it far better."""
        gains = mark.without.state_errors - self._diagnosis.best.state_errors
        usual = [INDEX[name] for name in mark.cause.fault.shows_in]
        return next((state for state in usual if gains[state] >= max(1, gains.max() / 3)), int(gains.argmax()))

    def _evidence(self, fit: Fit, state: int) -> str:
        """The expected and the found figures where `fit` is worst in `state`."""
        action = int(fit.errors[state].argmax())
        column = 0 if self._env.continuous else action
        where = f'In state "{STATES[state].name}", which {STATES[state].description},'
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
        return len(STATES[state].rewards) > 1 and not self._env.continuous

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
        reach = min(-low, high) / RETURN_BOUND
        remedy = f"Train with reward_scale={_rounded_down(scale * reach):g}." if reach > 0 else "Widen it."
        notes = []
        if reach < 1 and not self.passed:
            ends = " to ".join(f"{end + 0.0:.3g}" for end in sorted(self._unit * np.array([low, high])))
            notes.append(f"the support is {ends}, and should cover {RETURN_BOUND * scale:g} either side of 0. {remedy}")
        if prediction.spacing > _COARSE:
            remedy = remedy if reach > 2 else "Use more atoms."
            notes.append(f"the atoms are {scale * prediction.spacing:.3g} apart, which is coarse here. {remedy}")
        if np.abs(prediction.support).min() > 1e-5 and self.passed:
            notes.append("no atom lies at 0, so lost-mass could not show.")
        return notes

    def _text(self) -> str:
        blocks = [self._headline()]
        for heading, lines in self._paragraphs():
            wrapped = [_wrapped(heading, ""), *(_wrapped(line, "  ") for line in lines)]
            blocks.append("\n".join(wrapped))
        return "\n\n".join(blocks)

    def _page(self) -> str:
        from distlqr.experiments.output import figures  # slow to load

        body = ""
        for heading, lines in self._paragraphs():
            body += f"<p><b>{html.escape(heading)}</b></p>\n"
            body += "".join(f"<p>{html.escape(line)}</p>\n" for line in lines)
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
                    "state": STATES[state].name,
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
        errors = zip(STATES, self._diagnosis.right.state_errors.tolist(), strict=True)
        return {"probe/passed": float(self.passed), **{f"probe/error/{state.name}": error for state, error in errors}}

    def _figures(self) -> Mapping[str, "Figure"]:
        from .picture import Panel, picture  # slow to load

        best = self._diagnosis.best
        explained_unit = -self._unit if best.update.negated else self._unit
        panels = []
        for state, action, column in self._shown():
            panel = Panel(
                title=STATES[state].name + (f", action {action}" if self._has_choice(state) else ""),
                is_wrong=bool(self._diagnosis.right.errors[state, action] > 1),
                true_cost=self._truth[state, column],
                found=self._prediction.laws[state][action].scaled(self._unit),
                explained=best.laws[state][column].scaled(explained_unit) if self._marks else None,
            )
            panels.append(panel)
        names = " + ".join(mark.cause.fault.name for mark in self._marks)
        return {"states": picture(panels, self._rewards, RETURN_BOUND * self._env.reward_scale, names)}


def _wrapped(text: str, indent: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=indent, subsequent_indent="  ", break_on_hyphens=False)


def _rounded_down(number: float) -> float:
    """To one significant figure."""
    unit = 10 ** np.floor(np.log10(number))
    return float(np.floor(number / unit + 1e-6) * unit)
