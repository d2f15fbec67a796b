"""The report card: what it says, and how it prints."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from distlqr.experiments.evaluation.findings import REMEDIES, findings
from distlqr.experiments.output.reports import Report
from distlqr.experiments.output.run_folder import read_results
from distlqr.experiments.output.terminal import number, table_text

from .definition import Exam, load_exam
from .standings import Standing, baselines, standings

Table = tuple[list[str], list[list[Any]]]
PAGE = "card.html"
_WIDTH = 120


class ReportCard(Report):
    """The results of an exam. It prints as tables, and shows as a page in a notebook.

    Attributes
    ----------
    rows
        A dict for each task, critic and seed, as in `results.json`. One that failed has `error` in place of scores.
    folder
        The run's folder. The page is `card.html` in it.
    """

    def __init__(self, folder: Path) -> None:
        document = read_results(folder)
        self.folder = folder
        self.rows: list[dict[str, Any]] = document["results"]
        self.standings = standings(document)
        self.baselines = baselines(self.exam)
        self.tasks = [task for task in self.exam.tasks if task in document["config"]["tasks"]]
        self.exam.check_data(self.rows)

    @property
    def exam(self) -> Exam:
        """The version of the exam that was sat."""
        return load_exam(self.standings[0].version)

    @property
    def score(self) -> float | None:
        """The first critic's geometric mean of its scores over all the tasks; None for a partial exam."""
        return self.standings[0].score

    @property
    def interval(self) -> tuple[float, float] | None:
        """The score's 95% interval, given two seeds or more."""
        return self.standings[0].interval

    @property
    def findings(self) -> dict[str, list[str]]:
        """What is wrong with the first critic on each task that it finished, in words."""
        return self.findings_of(self.standings[0])

    def findings_of(self, standing: Standing) -> dict[str, list[str]]:
        """The same for any of `standings`."""
        normal = next(each for each in self.baselines if each.name == "normal")
        found = {}
        for task in filter(standing.on, self.tasks):
            smaller = standing.means(self.exam.tasks[task].in_smaller_units or "").get("w1_rel")
            found[task] = findings(standing.means(task), normal.means(task)["w1_rel"], smaller)
        return found

    def headline(self, standing: Standing) -> str:
        """One critic's overall result, as a sentence."""
        seeds = f"seed{'s' if len(standing.seeds) > 1 else ''} {', '.join(map(str, standing.seeds))}"
        if standing.score is None:
            done = sum(len(standing.on(task)) == len(standing.seeds) for task in self.exam.tasks)
            tasks = len(self.exam.tasks)
            return f"{standing.name} finished {done} of the {tasks} tasks ({seeds}), so it has no overall score."
        return f"{standing.name} scores {_overall(standing)} with {seeds}. Lower is better."

    def task_table(self, standing: Standing) -> Table:
        """One critic's own figures, task by task."""
        words = self.findings_of(standing)
        score = self.exam.score
        lines = []
        for task in self.tasks:
            means = standing.means(task)
            figures = [means.get(name) for name in (score, f"shape_{score}", f"floor_{score}", "processor_seconds")]
            notes = [*words.get(task, ()), *(f"seed {row['seed']} failed" for row in _failures(standing, task))]
            lines.append([task, *figures, ", ".join(notes)])
        return ["task", score, "shape only", "floor", "seconds", "what is wrong"], lines

    def comparison(self) -> Table:
        """The scores of this run's critics, then of the baselines and the controls, with a line for each task."""
        everyone = [*self.standings, *self.baselines]
        names = [each.name for each in self.standings]
        header = [
            "task",
            *names,
            *(f"{each.name} (shipped)" if each.name in names else each.name for each in self.baselines),
        ]
        lines = [[task, *(each.means(task).get(self.exam.score) for each in everyone)] for task in self.tasks]
        if len(self.tasks) == len(self.exam.tasks):
            lines.append(["overall", *(each.score for each in everyone)])
        lines.append(["seconds a task", *(_seconds(each, self.tasks) for each in everyone)])
        return header, lines

    def failures(self) -> list[str]:
        """A sentence for each row that failed."""
        return [
            f"{row['critic']} on {row['task']}, seed {row['seed']}: {row['error']}"
            for row in self.rows
            if "error" in row
        ]

    def _text(self) -> str:
        width = shutil.get_terminal_size((_WIDTH, 0)).columns
        parts = [f"distlqr exam, version {self.exam.version}"]
        for standing in self.standings:
            parts += [self.headline(standing), table_text(*self.task_table(standing), width, prose=True)]
        if remedies := self._remedies():
            parts.append(table_text(["finding", "what to try"], remedies.items(), width, prose=True))
        header, lines = self.comparison()
        room = max(len(self.standings) + 1, (width - 16) // 13)  # as many baselines as fit stand beside the run's own
        own = range(len(self.standings) + 1)
        others = range(len(own), len(header))
        parts.append(f"{self.exam.score} beside our critics, and beside controls that are built from the truth")
        for first in range(0, len(others), room - len(self.standings)):
            columns = [*own, *others[first : first + room - len(self.standings)]]
            parts.append(
                table_text([header[i] for i in columns], [[line[i] for i in columns] for line in lines], width)
            )
        parts += [f"warning: {doubt}" for doubt in self._doubts()]
        parts += [f"failed: {failure}" for failure in self.failures()]
        return "\n\n".join([*parts, f"The page, with pictures and the rules behind the words: {self.folder / PAGE}"])

    def _page(self) -> str:
        return (self.folder / PAGE).read_text(encoding="utf-8")

    def _doubts(self) -> list[str]:
        """A sentence for each row that was scored, but should not be trusted."""
        return [row["warning"] for row in self.rows if "warning" in row]

    def _remedies(self) -> dict[str, str]:
        """For each finding that the card has."""
        found = {words for each in self.standings for on_task in self.findings_of(each).values() for words in on_task}
        return {words: remedy for words, remedy in REMEDIES.items() if words in found}


def _overall(standing: Standing) -> str:
    if standing.interval is None:
        return number(standing.score)
    return f"{number(standing.score)} (95% interval {number(standing.interval[0])} to {number(standing.interval[1])})"


def _failures(standing: Standing, task: str) -> list[Mapping[str, Any]]:
    return [row for row in standing.rows if row["task"] == task and "error" in row]


def _seconds(standing: Standing, tasks: Sequence[str]) -> float | None:
    times = [standing.means(task).get("processor_seconds", 0.0) for task in tasks if standing.on(task)]
    return float(np.mean(times)) if any(times) else None
