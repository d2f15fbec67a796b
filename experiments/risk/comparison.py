"""The report on several policies."""

from collections.abc import Hashable, Iterator, Mapping
from itertools import permutations
from math import comb
from typing import Any

from distlqr.experiments.output.markup import Table
from distlqr.experiments.output.terminal import number
from distlqr.experiments.settings import worst

from .report import Question, RiskPage, RiskReport, label, span


class RiskComparison(RiskPage, Mapping[Any, RiskReport]):
    """Each policy's `RiskReport`, by its name or its place in the list.

    Attributes
    ----------
    safer
        The pairs `(first, second)` in which the first has the higher CVaR beyond doubt: at 95% for all pairs together.
    safest
        The policy that is safer than every other, or None.
    """

    def __init__(self, reports: Mapping[Hashable, RiskReport], question: Question) -> None:
        self._by_name = dict(reports)
        self._question = question
        pairs = comb(len(reports), 2)
        self.safer = [(a, b) for a, b in permutations(reports, 2) if reports[a].safer_than(reports[b], None, pairs)]
        wins = [first for first, _ in self.safer]
        self.safest = next((name for name in reports if wins.count(name) == len(reports) - 1), None)
        notes = {name: report.notes for name, report in reports.items()}
        self.notes = tuple(
            dict.fromkeys(
                note if all(note in each for each in notes.values()) else f"{name}: {note}"
                for name in notes
                for note in notes[name]
            )
        )

    def __getitem__(self, name: Any) -> RiskReport:
        return self._by_name[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    def _reports(self) -> Mapping[str, RiskReport]:
        return {name if isinstance(name, str) else f"policy {name}": report for name, report in self.items()}

    def _summary(self) -> Mapping[str, Any]:
        return {"safer": self.safer, "safest": self.safest, **super()._summary()}

    def _headline(self) -> str:
        names = dict(zip(self, self._reports(), strict=True))
        found = "; ".join(f"{names[first]} is safer than {names[second]}" for first, second in self.safer)
        episodes = len(next(iter(self.values())).returns)
        return (
            f"By the mean of the worst {worst(self._question.level)}, {found or 'no policy is safer than another'} "
            f"beyond doubt. Each played {episodes:,} episodes, at gamma {self._question.gamma:g}."
        )

    def _table(self) -> Table:
        shown = ["mean", "cvar", *(["chance_below"] if self._question.limit is not None else [])]
        rows: list[list[Any]] = [
            [policy, *(f"{number(report.figures[name].value)} ({span(report.figures[name])})" for name in shown)]
            for policy, report in self._reports().items()
        ]
        header = ["policy", *(label(name, self._question) for name in shown)]
        if precision := self._question.precision:
            header.append(f"episodes for a CVaR to ±{precision:g}")
            for row, report in zip(rows, self.values(), strict=True):
                row.append(f"{report.cvar().episodes_needed(precision):,}")
        return header, rows
