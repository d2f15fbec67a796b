"""The report of `check_loss`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from distlqr.experiments.output.markup import html_page, html_table
from distlqr.experiments.output.paragraphs import Paragraphs, as_html, as_text
from distlqr.experiments.output.reports import Verdict

from .findings import ADVICE, DELIBERATE, UNEXPLAINED, Finding

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LossReport(Verdict):
    """What `check_loss` found.

    Attributes
    ----------
    passed
        Whether every finding is allowed, and none of them kept the loss from being read.
    findings
        The names of the faults. Allowed ones are among them.
    cases
        For each case that was run, the names of its findings.
    """

    def __init__(
        self,
        results: Mapping[str, Sequence[Finding]],
        planned: Sequence[str],
        allowed: tuple[str, ...],
        is_whole: bool = True,
    ) -> None:
        self._results = results
        self._not_run = [case for case in planned if case not in results]
        self._hidden = [case for case in self._not_run if case not in ("target-gradient", "minimum")]
        self._allowed = allowed
        self._is_whole = is_whole
        self._first: dict[str, Finding] = {}  # the simplest evidence for each name
        for findings in results.values():
            for finding in findings:
                self._first.setdefault(finding.name, finding)
        self.cases = {case: tuple(finding.name for finding in findings) for case, findings in results.items()}
        self.findings = tuple(sorted(self._first, key=lambda name: (name in allowed, name == UNEXPLAINED)))
        self.passed = is_whole and not self._hidden and set(self.findings) <= set(allowed)

    def only(self, case: str) -> "LossReport":
        """The report on one of `cases`."""
        is_whole = self._is_whole or case != list(self._results)[-1]
        return LossReport({case: self._results[case]}, (), self._allowed, is_whole)

    def _headline(self) -> str:
        if not self.passed:
            return f"The loss failed: {', '.join(self.findings)}"
        if self.findings:
            return f"The loss passed, allowing {', '.join(self.findings)}"
        return f"The loss passed: all {len(self.cases)} cases are right"

    def _paragraphs(self) -> Paragraphs:
        paragraphs = []
        for name in self.findings:
            finding = self._first[name]
            if name in self._allowed:
                paragraphs.append((f"{name} (allowed): {finding.words}.", list(finding.evidence)))
                continue
            lines = [*finding.evidence, finding.advice or ADVICE.get(name, "")]
            if name in DELIBERATE:
                lines.append(f'{DELIBERATE[name]} allow=["{name}"] lets it pass.')
            paragraphs.append((f"{name}: {finding.words}.", [line for line in lines if line]))
        if self._hidden:
            paragraphs.append((f"Note: until that is mended, these cannot be checked: {', '.join(self._hidden)}.", []))
        if "target-gradient" in self._not_run and self._is_whole:
            paragraphs.append(("Note: to check for target-gradient, also return the gradient in next_prediction.", []))
        return paragraphs

    def _text(self) -> str:
        return as_text(self._headline(), self._paragraphs())

    def _page(self) -> str:
        table = html_table(("case", "findings"), [list(row.values()) for row in self._rows()])
        return html_page(self._headline(), as_html(self._paragraphs()) + table)

    def _config(self) -> Mapping[str, Any]:
        return {"command": "check_loss", "allow": self._allowed}

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return [{"case": case, "findings": ", ".join(names) or "none"} for case, names in self.cases.items()]

    def _scalars(self) -> Mapping[str, float]:
        return {"loss/passed": float(self.passed)}

    def _figures(self) -> Mapping[str, "Figure"]:
        return {}
