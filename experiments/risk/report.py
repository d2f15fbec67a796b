"""The report on one policy's return."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from distlqr.analytic import validation
from distlqr.analytic.validation import Array
from distlqr.experiments.output.markup import Table, html_figure, html_page, html_table
from distlqr.experiments.output.reports import SavedReport
from distlqr.experiments.output.terminal import number, table_text
from distlqr.experiments.settings import worst

from . import intervals
from .intervals import RISK, RiskEstimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 100


@dataclass(frozen=True)
class Question:
    """What `estimate_return` was asked. A missing bound is infinite."""

    gamma: float
    level: float
    limit: float | None
    precision: float | None
    bounds: tuple[float, float]


class RiskPage(SavedReport):
    """How a report on one policy or on several is laid out. A subclass gives its parts."""

    notes: tuple[str, ...]
    _question: Question

    def _headline(self) -> str:
        raise NotImplementedError

    def _table(self) -> Table:
        raise NotImplementedError

    def _reports(self) -> Mapping[str, "RiskReport"]:
        raise NotImplementedError

    def _text(self) -> str:
        notes = [textwrap.fill(note, _WIDTH, initial_indent="- ", subsequent_indent="  ") for note in self.notes]
        return "\n\n".join([textwrap.fill(self._headline(), _WIDTH), table_text(*self._table(), 120), "\n".join(notes)])

    def _page(self) -> str:
        from distlqr.experiments.output.figures import optional

        body = f"<p>{html.escape(self._headline())}</p>\n{html_table(*self._table())}"
        with optional():
            body += html_figure(self._figures()["distribution"], "The distribution of the return, with its band")
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return html_page("distlqr risk", f"{body}<ul>{notes}</ul>\n")

    def _config(self) -> Mapping[str, Any]:
        return {"command": "risk", **vars(self._question)}

    def _summary(self) -> Mapping[str, Any]:
        return {"notes": self.notes}

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        def plain(each: RiskEstimate) -> dict[str, Any]:
            return {"value": each.value, "low": each.low, "high": each.high, "too_few": each.too_few}

        return [
            {
                "policy": policy,
                **{name: plain(each) for name, each in report.figures.items()},
                "returns": report.returns,
            }
            for policy, report in self._reports().items()
        ]

    def _scalars(self) -> Mapping[str, float]:
        return {
            "/".join(filter(None, ("risk", policy, name + suffix))): value
            for policy, report in self._reports().items()
            for name, each in report.figures.items()
            for suffix, value in (("", each.value), ("_low", each.low), ("_high", each.high))
            if math.isfinite(value)
        }

    def _figures(self) -> Mapping[str, "Figure"]:
        from .picture import distributions  # slow to load

        returns = {policy: report.returns for policy, report in self._reports().items()}
        return {"distribution": distributions(returns, self._question.level, self._question.limit)}


class RiskReport(RiskPage):
    """What `estimate_return` found. Every figure is of the episode's return, and has `value`, `low` and `high`.

    Attributes
    ----------
    returns, gamma
        Each episode's return, and its discount.
    figures
        Those of the printed table: `mean`, `median`, `quantile`, `cvar`, and with a limit `chance_below`.
    notes
        What was assumed or noticed, as sentences.
    """

    def __init__(self, returns: Array, question: Question, notes: Sequence[str] = ()) -> None:
        self.returns = returns
        self.gamma = question.gamma
        self._sorted = np.sort(returns)
        self._question = question
        level = question.level
        self.figures = {"mean": self.mean(), "median": self.quantile(0.5)}
        self.figures |= {"quantile": self.quantile(1 - level), "cvar": self.cvar(level)}
        if question.limit is not None:
            self.figures["chance_below"] = self.chance_below(question.limit)
        self.notes = (*notes, *self._observed())

    def mean(self) -> RiskEstimate:
        return self.cvar(0)

    def quantile(self, probability: float) -> RiskEstimate:
        """The return that this share of the episodes does not exceed: 0.05 is at the edge of the worst 5%."""
        return intervals.quantile(self._sorted, validation.fraction("probability", probability), self._question.bounds)

    def cvar(self, level: float | None = None, confidence: float = 1 - RISK) -> RiskEstimate:
        """The mean return of the worst episodes: at level 0.95, of the worst 5%. By default at the report's level."""
        level = self._question.level if level is None else validation.fraction("level", level, zero=True)
        low, high = self._question.bounds
        risk = 1 - validation.fraction("confidence", confidence)
        return intervals.cvar(-self._sorted[::-1], level, (-high, -low), risk).negated()

    def chance_below(self, limit: float) -> RiskEstimate:
        """That the return is less than `limit`."""
        return intervals.chance(int(np.sum(self.returns < validation.finite("limit", limit))), len(self.returns))

    def chance_above(self, limit: float) -> RiskEstimate:
        """That the return is more than `limit`."""
        return intervals.chance(int(np.sum(self.returns > validation.finite("limit", limit))), len(self.returns))

    def safer_than(self, other: "RiskReport", level: float | None = None, comparisons: int = 1) -> bool:
        """Whether the CVaR is higher than `other`'s beyond doubt: at 95%, over that many `comparisons` together.

        False means that it is lower, or that the episodes cannot tell. The two must come from independent episodes.
        """
        if self.gamma != other.gamma:
            raise ValueError(f"the reports must have one gamma, found {self.gamma} and {other.gamma}")
        level = self._question.level if level is None else level
        confidence = 1 - RISK / validation.count("comparisons", comparisons, 1)
        mine = self.cvar(level, confidence)
        theirs = other.cvar(level, confidence)
        doubts = mine.value - mine.low, theirs.high - theirs.value
        return mine.value - theirs.value > (sum(doubts) if self._is_guaranteed() else math.hypot(*doubts))

    def _is_guaranteed(self) -> bool:
        return bool(np.isfinite(self._question.bounds).all())

    def _observed(self) -> list[str]:
        count = len(self.returns)
        notes = []
        if (cvar := self.figures["cvar"]).too_few:
            notes.append(
                f"Too few episodes for the CVaR: the worst {worst(self._question.level)} has hardly been seen. An "
                f"interval needs {cvar.episodes_needed(1):,} episodes, a lower level, or bounds on the return."
            )
        if _drifts(self.returns):
            notes.append(
                "The returns drift, or follow one another. So the episodes are not independent draws of one policy, "
                "and the intervals do not hold."
            )
        if self._is_guaranteed():
            return [*notes, "The intervals are guaranteed, since the return has bounds."]
        return [
            *notes,
            f"An outcome rarer than about 1 in {max(count // 3, 2):,} may not have occurred. The intervals of the mean "
            "and the CVaR allow for a long tail, but not for a catastrophe unlike all that was seen. With bounds on "
            "the return they are guaranteed.",
        ]

    def _headline(self) -> str:
        return f"The return of {len(self.returns):,} episodes, at gamma {self._question.gamma:g}."

    def _reports(self) -> Mapping[str, "RiskReport"]:
        return {"": self}

    def _table(self) -> Table:
        precision = self._question.precision
        rows = []
        for name, each in self.figures.items():
            rows.append([label(name, self._question), number(each.value), span(each)])
            if precision is not None:
                needed = f"{'over ' * each.too_few}{each.episodes_needed(precision):,}"
                rows[-1].append("" if name == "chance_below" else needed)
        return ["figure", "estimate", "95% interval", *([f"episodes for ±{precision:g}"] if precision else [])], rows


def label(name: str, question: Question) -> str:
    tail = worst(question.level)
    labels = {"quantile": f"{tail} quantile", "cvar": f"mean of the worst {tail} (CVaR)"}
    return f"chance below {question.limit:g}" if name == "chance_below" else labels.get(name, name)


def span(estimate: RiskEstimate) -> str:
    return "too few" if estimate.too_few else f"{number(estimate.low)} to {number(estimate.high)}"


def _drifts(returns: Array) -> bool:
    """Whether the ranks correlate with time or with their neighbours, by over four standard errors."""
    ranks = np.sort(returns).searchsorted(returns) + np.sort(returns).searchsorted(returns, "right")
    scores = ranks - ranks.mean()
    if np.sum(ranks != np.median(ranks)) < 30:  # the few that differ would be far from normal
        return False
    time = np.linspace(-1, 1, len(scores))
    correlations = scores @ time / np.linalg.norm(time), scores[1:] @ scores[:-1] / np.linalg.norm(scores)
    return bool(max(abs(correlations[0]), correlations[1]) > 4 * scores.std())
