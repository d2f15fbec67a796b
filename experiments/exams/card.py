"""The report card: what it says, and how it prints."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from distlqr.experiments.evaluation.findings import REMEDIES, findings
from distlqr.experiments.output.markup import Table
from distlqr.experiments.output.reports import Report
from distlqr.experiments.output.run_folder import read_results
from distlqr.experiments.output.standing import Standing, standings
from distlqr.experiments.output.terminal import number, table_text, with_interval

from .candidates import search_text, settings_text
from .definition import Exam, exam_of, load_exam

PAGE = "card.html"
_WIDTH = 120


class ReportCard(Report):
    """The results of an exam. It prints as tables, and shows as a page in a notebook.

    In the ranking, "over it" is your first critic's score divided by that line's, so under 1 yours is better. With two
    seeds or more it has Welch's 95% interval.

    Attributes
    ----------
    rows
        A dict for each task, critic and seed, as in `results.json`. One that failed has `error` in place of scores.
    folder
        The run's folder. The page is `card.html` in it.
    """

    _quick = False
    _config: Mapping[str, Any] = MappingProxyType({})  # the run's

    def __init__(self, folder: Path) -> None:
        document = read_results(folder)
        self.folder = folder
        self._config = document["config"]
        self._quick = bool(document["config"].get("quick"))
        self.rows: list[dict[str, Any]] = document["results"]
        self._version = exam_of(document).version
        self.standings = standings(document, self.exam.score, self.exam.tasks)
        self.baselines = self.exam.baselines(self.rows)
        self.tasks = [task for task in self.exam.tasks if task in document["config"]["tasks"]]
        self.exam.check_data(self.rows)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_version" not in state:  # up to release 0.3, each standing held its seeds and the version
            self._version = vars(self.standings[0]).get("version", 1)
            for each in (*self.standings, *self.baselines):
                planned = dict.fromkeys(self.exam.tasks, vars(each)["seeds"])
                vars(each).update(vars(Standing(each.name, each.rows, planned, self.exam.score)))

    @property
    def exam(self) -> Exam:
        """The version of the exam that was sat."""
        return load_exam(self._version, self._config.get("fresh"))

    @property
    def score(self) -> float | None:
        """The first critic's geometric mean of its scores over all the tasks; None for a partial exam."""
        return self.standings[0].score

    @property
    def interval(self) -> tuple[float, float] | None:
        """The score's 95% interval, given two seeds or more."""
        return self.standings[0].interval

    @property
    def settings(self) -> dict[str, Any]:
        """Those that the first critic was given."""
        return dict(self._config.get("settings") or {})

    @property
    def findings(self) -> dict[str, list[str]]:
        """What is wrong with the first critic on each task that it finished, in words."""
        return self.findings_of(self.standings[0])

    def findings_of(self, standing: Standing) -> dict[str, list[str]]:
        """The same for any of `standings`."""
        ours = {each.name: each for each in self.baselines}
        score = self.exam.score
        found = {}
        for task in filter(standing.on, self.tasks):
            smaller = standing.means(self.exam.tasks[task].in_smaller_units or "").get(score)
            found[task] = findings(standing.means(task), ours["normal"].means(task)[score], smaller, score)
        return found

    def headline(self, standing: Standing) -> str:
        """One critic's overall result, as a sentence."""
        seeds = f"seed{'s' if len(standing.seeds) > 1 else ''} {', '.join(map(str, standing.seeds))}"
        if self._quick and (score := standing.score_on(self.tasks)) is not None:
            return f"{standing.name} scores {number(score)} on the quick tasks. That is unofficial: do not publish it."
        if standing.score is None:
            done = sum(not standing.missing([task]) for task in self.exam.tasks)
            tasks = len(self.exam.tasks)
            return f"{standing.name} finished {done} of the {tasks} tasks ({seeds}), so it has no overall score."
        overall = with_interval(standing.score, standing.interval, "95% interval ")
        return f"{standing.name} scores {overall} with {seeds}. Lower is better."

    def task_table(self, standing: Standing) -> Table:
        """One critic's own figures, task by task."""
        words = self.findings_of(standing)
        score = self.exam.score
        failed = [row for row in standing.rows if "error" in row]
        lines = []
        for task in self.tasks:
            means = standing.means(task)
            figures = [means.get(name) for name in (score, f"shape_{score}", f"floor_{score}", "processor_seconds")]
            notes = [*words.get(task, ()), *(f"seed {row['seed']} failed" for row in failed if row["task"] == task)]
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

    def ranking(self) -> Table:
        """A line for each critic, best first, over the tasks that were sat.

        It has the score, the worst seed's, each family's, and the first critic's score over this one.
        """
        families = {name: [task for task in tasks if task in self.tasks] for name, tasks in self.exam.families.items()}
        families = {name: tasks for name, tasks in families.items() if 0 < len(tasks) < len(self.tasks)}
        first = self.standings[0]
        lines = [
            [
                name,
                each.score_on(self.tasks),
                each.worst_seed_on(self.tasks),
                *map(each.score_on, families.values()),
                None if each is first else with_interval(*first.ratio_to(each, self.tasks)),
                _seconds(each, self.tasks),
            ]
            for name, each in self.ranked().items()
        ]
        score = "score" if len(self.tasks) == len(self.exam.tasks) else "these tasks"
        return ["critic", score, "worst seed", *families, f"{first.name} over it", "seconds"], lines

    def ranked(self) -> dict[str, Standing]:
        """This run's critics, the baselines and the controls, by their names on the card. The best comes first."""
        named = zip(self.comparison()[0][1:], [*self.standings, *self.baselines], strict=True)
        return dict(sorted(named, key=lambda item: item[1].score_on(self.tasks) or np.inf))

    def _ties(self) -> list[str]:
        """A sentence on whom the seeds do not set apart from the first critic, if there is anyone."""
        first = self.standings[0]
        if len(first.seeds) < 2:
            return ["One seed gives no intervals, so this cannot say which differences are luck."]
        ratios = {
            name: first.ratio_to(each, self.tasks)[1] for name, each in self.ranked().items() if each is not first
        }
        tied = ", ".join(name for name, interval in ratios.items() if interval and interval[0] <= 1 <= interval[1])
        return [f"{first.name} cannot be told apart from {tied}: the ratio's interval includes 1."] if tied else []

    def failures(self) -> list[str]:
        """A sentence for each row that failed."""
        return [
            f"{row['critic']} on {row['task']}, seed {row['seed']}: {row['error']}"
            for row in self.rows
            if "error" in row
        ]

    def _text(self) -> str:
        width = shutil.get_terminal_size((_WIDTH, 0)).columns
        parts = [self.exam.title, *self._tuning()]
        for standing in self.standings:
            parts += [self.headline(standing), table_text(*self.task_table(standing), width, prose=True)]
        if remedies := self._remedies():
            parts.append(table_text(["finding", "what to try"], remedies.items(), width, prose=True))
        ours = "our critics, and beside " if self.exam.fresh is None else ""
        parts.append(f"{self.exam.score} beside {ours}controls that are built from the truth")
        header, lines = self.ranking()
        own = [each.name for each in self.standings]
        parts.append(
            table_text(header, [[f"> {name}" if name in own else name, *rest] for name, *rest in lines], width)
        )
        parts += self._ties()
        parts += [f"warning: {doubt}" for doubt in self._doubts()]
        parts += [f"failed: {failure}" for failure in self.failures()]
        return "\n\n".join([*parts, f"The page, with pictures and the rules behind the words: {self.folder / PAGE}"])

    def _page(self) -> str:
        return (self.folder / PAGE).read_text(encoding="utf-8")

    def _tuning(self) -> list[str]:
        """A sentence on the first critic's settings, if it was given any."""
        search = self._config.get("search")
        origin = f", {search_text(search)}" if search else ""
        return [f"{self.standings[0].name} has {settings_text(self.settings)}{origin}."] if self.settings else []

    def _doubts(self) -> list[str]:
        """A sentence for each row that was scored, but should not be trusted."""
        return [row["warning"] for row in self.rows if "warning" in row]

    def _remedies(self) -> dict[str, str]:
        """For each finding that the card has."""
        found = {words for each in self.standings for on_task in self.findings_of(each).values() for words in on_task}
        return {words: remedy for words, remedy in REMEDIES.items() if words in found}


def _seconds(standing: Standing, tasks: Sequence[str]) -> float | None:
    times = [standing.means(task).get("processor_seconds", 0.0) for task in tasks if standing.on(task)]
    return float(np.mean(times)) if any(times) else None
