"""The report of a check: what it holds, and how it prints."""

import html
import shutil
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from distlqr.experiments.output.markup import html_figure, html_page, html_table
from distlqr.experiments.output.reports import Verdict
from distlqr.experiments.output.terminal import number, table_text
from distlqr.experiments.settings import worst

from . import notes
from .judgement import FAILED, PASSED, RULES, UNDECIDED, judge, label
from .returns.simulation import TRIAL_ROLLOUTS
from .statistics import Comparison
from .statistics.residuals import COVERAGES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Table = tuple[list[str], list[list[Any]]]
_TITLE = "distlqr check"
_WIDTH = 120
_CAPTIONS = {
    "calibration": "The share of outcomes below each predicted quantile",
    "predictions": "Predicted and realised laws, from the best states to the worst",
}
_RULE = (
    "A finding needs its whole 95% interval outside the tolerance. A pass needs no finding, and every interval "
    "inside the wider limits, which rules out a large fault. An IQR is that of a normal law with the realised mean "
    "distance from the median. A reach runs from the mean of the middle half to the CVaR, and is at least an IQR."
)


class CheckReport(Verdict):
    """What `check_critic` or `check_episodes` found. Words and figures are in the sign of the predictions.

    Attributes
    ----------
    passed
        True only if nothing is wrong and the data were enough to rule out a large fault.
    findings
        What is wrong, such as `"too narrow"` or `"mean too high"`.
    verdict
        `"passed"`, `"failed"` or `"cannot tell"`.
    w1_vs_point, interval
        The W1 distance to the true laws, over that of their own medians; and its 95% interval. 0 is perfect, and 1 is
        no better than a point. They are None unless rollouts were branched, ran to their end, and differed.
    estimates
        `(estimate, low, high)` by name: `mean_bias`, `mean_miss`, `spread_ratio`, `tail_ratio`, `cvar_bias`,
        `shape_gap`, `coverage_50`, `coverage_90`, `coverage_99` and the realised `mean` and `cvar`; from episodes,
        `spread_miss`.
    predicted_mean, predicted_cvar
        The critic's mean, and its CVaR at the check's `level`, averaged over the states.
    method
        `"branches"` or `"episodes"`: where the realised returns came from.
    notes
        What the check assumed or noticed, as sentences.
    """

    def __init__(
        self, comparison: Comparison, settings: Mapping[str, Any], remarks: Sequence[str], doubt: str | None
    ) -> None:
        self._comparison = comparison
        self._settings = dict(settings)
        self._sign = -1 if settings["rewards"] else 1
        self.method: str = settings["method"]
        self._judgement = judge(comparison, self.method, self._sign)
        self._doubt = doubt  # a reason to withhold a pass that the figures do not show
        self.verdict = UNDECIDED if doubt and self._judgement.verdict == PASSED else self._judgement.verdict
        self.passed = self.verdict == PASSED
        self.findings = self._judgement.findings
        self.estimates = {name: (each.value, each.low, each.high) for name, each in self._judgement.figures.items()}
        w1 = self.estimates.pop("w1_vs_point", None)
        self.w1_vs_point = None if w1 is None else w1[0]
        self.interval = None if w1 is None else w1[1:]
        self.predicted_mean = self._sign * comparison.predicted_mean
        self.predicted_cvar = self._sign * comparison.predicted_cvar
        self.notes = (*remarks, *notes.observed(comparison, self.method))

    def _headline(self) -> str:
        if self.verdict == FAILED:
            return f"Failed: {', '.join(self.findings)}."
        if self.passed:
            return "Passed: no fault was found, and the intervals rule out a large one."
        return f"Cannot tell. {self._doubt or notes.doubt(self._comparison, self._judgement, self.method)}"

    def _basis(self) -> str:
        settings = self._settings
        if self.method == "branches":
            data = f"{settings['rollouts']:,} rollouts from each of {settings['queries']:,} visited states"
        else:
            data = f"{settings['steps']:,} steps of {settings['episodes']:,} episodes"
        return (
            f"From {data}, at gamma {settings['gamma']:g}. Figures are of the {'return' if self._sign < 0 else 'cost'}."
        )

    def _tables(self) -> list[Table]:
        level = self._comparison.level
        judged = []
        for name, reading in self._judgement.readings.items():
            rule = RULES[name]
            figure = "w1_vs_point" if name == "shape_gap" and self.w1_vs_point is not None else label(name, level)
            judged.append([figure, *self._cells(name), _range(*rule.tolerance), _range(*rule.limits), reading])
        promised: list[list[Any]] = [
            [f"inside the central {percent}% interval", f"{percent}%", *self._cells(f"coverage_{percent}")]
            for percent in COVERAGES
        ]
        promised.append(["mean", self.predicted_mean, *self._cells("mean")])
        promised.append([f"mean of the worst {worst(level)} (CVaR)", self.predicted_cvar, *self._cells("cvar")])
        return [
            (["figure", "estimate", "95% interval", "tolerance", "limits", "reading"], judged),
            (["outcomes", "predicted", "realised", "95% interval"], promised),
        ]

    def _cells(self, name: str) -> list[str]:
        value, low, high = (_formatted(name, each) for each in self.estimates[name])
        return [value, f"{low} to {high}"]

    def _lists(self) -> dict[str, Sequence[str]]:
        settings = self._settings
        draws = settings["queries"] * settings["rollouts"] if self.method == "branches" else settings["episodes"]
        if self._comparison.deterministic and settings.get("rollouts") == TRIAL_ROLLOUTS:
            draws = None
        refit = [notes.REFIT] if self.findings else []
        lists = {
            "What to try": [f"{words}: {notes.REMEDIES[words]}." for words in self.findings] + refit,
            "Notes": self.notes,
            "What this check cannot show": notes.cannot_show(self.method, draws),
        }
        return {title: items for title, items in lists.items() if items}

    def _text(self) -> str:
        width = min(shutil.get_terminal_size((_WIDTH, 0)).columns, _WIDTH)
        judged, promised = self._tables()
        parts = [
            f"{textwrap.fill(self._headline(), width)}\n{textwrap.fill(self._basis(), width)}",
            table_text(*judged, width, prose=True),
            table_text(*promised, width),
        ]
        for title, items in self._lists().items():
            lines = [textwrap.fill(item, width, initial_indent="- ", subsequent_indent="  ") for item in items]
            parts.append("\n".join([title, *lines]))
        return "\n\n".join(parts)

    def _page(self) -> str:
        from distlqr.experiments.output.figures import optional

        parts = [f"<h2>{html.escape(self._headline())}</h2>\n<p>{html.escape(self._basis())} {_RULE}</p>\n"]
        parts += [f"{html_table(*table)}<br>\n" for table in self._tables()]
        with optional():
            parts += [html_figure(figure, _CAPTIONS[name]) for name, figure in self._figures().items()]
        for title, items in self._lists().items():
            parts.append(f"<h3>{title}</h3>\n<ul>\n{''.join(f'<li>{html.escape(item)}</li>' for item in items)}</ul>\n")
        return html_page(_TITLE, "".join(parts))

    def _config(self) -> Mapping[str, Any]:
        return {"command": "check", **self._settings}

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        estimates = {
            name: dict(zip(("estimate", "low", "high"), each, strict=True)) for name, each in self.estimates.items()
        }
        summary = {"verdict": self.verdict, "w1_vs_point": self.w1_vs_point, "interval": self.interval}
        return [{**summary, **self._predicted(), "estimates": estimates, "notes": self.notes}]

    def _predicted(self) -> dict[str, float]:
        return {"predicted_mean": self.predicted_mean, "predicted_cvar": self.predicted_cvar}

    def _scalars(self) -> Mapping[str, float]:
        scalars = {name: each[0] for name, each in self.estimates.items()}
        scalars |= {**self._predicted(), "passed": self.passed, "findings": len(self.findings)}
        if self.w1_vs_point is not None:
            scalars["w1_vs_point"] = self.w1_vs_point
        return {f"check/{name}": float(value) for name, value in scalars.items() if np.isfinite(value)}

    def _figures(self) -> Mapping[str, "Figure"]:
        from . import pictures

        if not self._comparison.examples:
            return {}
        return {
            "calibration": pictures.calibration(self._comparison, self._sign),
            "predictions": pictures.examples(self._comparison, self.method, self._sign),
        }


def _formatted(name: str, value: float) -> str:
    if np.isnan(value):
        return "-"
    if name.startswith("coverage"):
        return f"{value:.1%}"
    return number(value) if name in ("mean", "cvar") or abs(value) >= 100 else f"{value:z.2f}"


def _range(low: float, high: float) -> str:
    return f"under {high:g}" if low == -np.inf else f"{low:g} to {high:g}"
