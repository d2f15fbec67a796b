"""`tune`: one search of a grid of settings, on the development tasks."""

import shutil
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from distlqr.analytic import validation
from distlqr.experiments.critics.runner import Outcome, run_cells
from distlqr.experiments.critics.trial import Cell
from distlqr.experiments.evaluation.symptoms import pooled_symptoms
from distlqr.experiments.output.files import plain
from distlqr.experiments.output.markup import Table, html_page, html_paragraphs, html_table
from distlqr.experiments.output.reports import Report
from distlqr.experiments.output.run_folder import read_results, vacant
from distlqr.experiments.output.standing import standings
from distlqr.experiments.output.terminal import table_text, with_interval

from .candidates import Tuned, checked_settings, exam_spec, search_text, settings_text, try_out
from .definition import load_exam
from .development import development

_MOST_SETTINGS = 1000


class TuneReport(Report):
    """The results of `tune`. It prints as a table, and `TuneReport(folder)` reads a finished search again.

    Attributes
    ----------
    best
        The settings with the least score, as a dict. Given to `exam` unchanged, it also tells the size of the search.
    score
        Theirs: the exam's score, on the development tasks.
    rows
        A dict for each task, setting and seed, as in `results.json`.
    folder
        The run's folder.
    """

    best: dict[str, Any]
    score: float

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        document = read_results(self.folder)
        config = document["config"]
        if config.get("command") != "tune":
            raise ValueError(f"{folder} is not a folder that tune wrote")
        self.rows: list[dict[str, Any]] = document["results"]
        if len(self.rows) < len(config["cells"]):
            raise ValueError(f"the search in {folder} has not finished; run it again with that folder as --out")
        self._tried: dict[str, dict[str, Any]] = config["tried"]
        self._standings = sorted(standings(document, "w1_vs_point"), key=lambda each: each.score or np.inf)
        winner = self._standings[0]
        if winner.score is None:
            raise ValueError(f"no setting finished every task; the first failure was {self._failures()[0]}")
        self.score = winner.score
        sizes = {"settings": len(self._tried), "tasks": len(config["tasks"]), "seeds": len(winner.seeds)}
        self._search = {"critic": config["critic"], **sizes}
        self.best = Tuned(self._tried[winner.name], self._search)

    def _edges(self) -> list[str]:
        """A sentence for each number that is best at an end of those tried. Nothing lies below zero."""
        found = []
        for name, best in self.best.items():
            tried = [settings[name] for settings in self._tried.values()]
            if all(type(value) in (int, float) for value in tried) and min(tried) < max(tried):
                if best == max(tried):
                    found.append(f"the best {name}, {best}, is on the grid's edge: add larger values")
                elif best == min(tried) != 0:
                    found.append(f"the best {name}, {best}, is on the grid's edge: add smaller values")
        return found

    def _failures(self) -> list[str]:
        failed = (row for row in self.rows if "error" in row)
        return [f"{row['critic']} on {row['task']}, seed {row['seed']}: {row['error']}" for row in failed]

    def _table(self) -> Table:
        winner = self._standings[0]
        lines = [
            [each.name, each.score, None if each is winner else with_interval(*each.ratio_to(winner, winner.planned))]
            for each in self._standings
        ]
        return ["settings", "w1_vs_point", "over the best"], lines

    def _sentences(self) -> list[str]:
        best = f"Use {settings_text(self.best)}, {search_text(self._search)}."
        return [
            best,
            *(f"warning: {each}" for each in self._edges()),
            *(f"failed: {each}" for each in self._failures()),
        ]

    def _text(self) -> str:
        return "\n\n".join([table_text(*self._table(), shutil.get_terminal_size((120, 0)).columns), *self._sentences()])

    def _page(self) -> str:
        return html_page("distlqr tune", html_table(*self._table()) + html_paragraphs(self._sentences()))


def tune(
    critic: type | str,
    grid: Mapping[str, Sequence[Any]],
    *,
    tasks: Iterable[str] | None = None,
    seeds: Iterable[int] | int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
) -> TuneReport:
    """Train a critic with every combination of some settings on the development tasks, and find the best.

    It sits them as it would version 2 of the exam. A best value on the grid's edge gets a warning.

    Parameters
    ----------
    critic
        A class, a `Head` class or a name, as for `exam`.
    grid
        For each setting, a list of the values to try. A list of one fixes it.
    tasks, seeds
        By default all sixteen tasks, with one seed. With two or more the table has intervals.
    jobs, scheduler, out
        As for `exam`. With the same `out` a search resumes, and its lists may have grown.
    """
    exam = development()
    points = _points(grid)
    specs = [exam_spec(exam, critic, **point) for point in points.values()]
    cells = exam.cells([replace(spec, name=name) for spec, name in zip(specs, points, strict=True)], tasks, seeds)
    if scheduler is None:
        try_out(specs, cells[0].task)
    folder = vacant(None, "tune") if out is None else Path(out)
    heading = {"command": "tune", "critic": specs[0].name}
    run_cells(cells, _scored, heading, folder, jobs, scheduler, tried=plain(points))
    report = TuneReport(folder)
    report.best.update(points[settings_text(report.best)])  # a tuple was stored as a list
    for edge in report._edges():  # noqa: SLF001
        warnings.warn(edge, stacklevel=2)
    return report


def _points(grid: Any) -> dict[str, dict[str, Any]]:
    """Every combination, by its name in tables."""
    if not isinstance(grid, Mapping) or not grid:
        raise ValueError(f"grid must be a dict such as {{'learning_rate': [1e-3, 1e-2]}}, found {grid!r:.60}")
    for name, values in grid.items():
        if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
            raise ValueError(f"the grid needs a list of values for {name}, found {values!r:.60}")
    validation.count("the number of combinations", prod(map(len, grid.values())), most=_MOST_SETTINGS)
    points = [checked_settings(dict(zip(grid, values, strict=True))) for values in product(*grid.values())]
    return {settings_text(point): point for point in points}


def _scored(cell: Cell) -> Outcome:
    trial = cell.run(most_atoms=load_exam(2).most_atoms)
    return {
        **trial.row,
        "processor_seconds": trial.processor_seconds,
        **pooled_symptoms(trial.evaluation),
    }, trial.arrays
