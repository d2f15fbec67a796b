"""`distlqr report`: a run's leaderboard as Markdown, CSV and one self-contained page."""

import html
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import trim_mean

from distlqr.analytic import validation
from distlqr.analytic.validation import Array

from .figures import score_chart
from .files import write_text
from .markup import Table, csv_table, html_figure, html_page, html_table, markdown_table, markdown_text
from .run_folder import read_results
from .standing import Standing, standings
from .terminal import say, show_table, with_interval

METRICS = (
    "w1_rel",
    "shape_w1_rel",
    "w1",
    "ks",
    "cramer",
    "mean_abs_error",
    "cvar_abs_error",
    "excess_cost",
    "cvar",
    "seconds",
)


class Entry(NamedTuple):
    """One critic on one task, or on all."""

    task: str
    critic: str
    iqm: float | None
    low: float | None
    high: float | None
    runs: int
    missing: int

    def __str__(self) -> str:
        figure = (
            "" if self.iqm is None else with_interval(self.iqm, None if self.low is None else (self.low, self.high))
        )
        return f"{figure} {self.missing} missing".strip() if self.missing else figure


def interquartile_mean(scores: Sequence[Array]) -> float:
    """Of all runs together (Agarwal et al. 2021)."""
    return float(trim_mean(np.concatenate(scores), 0.25))


def report(folder: Path, metric: str | None) -> None:
    document = read_results(folder)
    rows = document["results"]
    if not any("critic" in row and "error" not in row for row in rows):
        raise ValueError("the folder holds no finished scores of critics or agents")
    if document["config"].get("command") == "train":
        metric = metric or ("excess_cost" if "excess_cost" in rows[0] else "cvar")
    metric = metric or "w1_rel"
    validation.choice("metric for this run", metric, (name for name in METRICS if any(name in row for row in rows)))
    everyone = standings(document, metric, average=interquartile_mean)
    tasks = list(dict.fromkeys(task for each in everyone for task in each.planned))
    everyone.sort(key=lambda each: (each.missing(tasks) > 0, each.score_on(tasks)))
    overall = [_entry(each, tasks, "all tasks") for each in everyone]
    by_task = {
        (task, each.name): _entry(each, [task], task) for task in tasks for each in everyone if task in each.planned
    }
    names = [each.name for each in everyone]
    tables: dict[str, Table] = {
        "All tasks": (["critic", metric, "runs"], [[each.critic, str(each), each.runs] for each in overall]),
        "Each task": (
            ["task", *names],
            [[task, *(str(by_task.get((task, name), "-")) for name in names)] for task in tasks],
        ),
    }
    columns = ["task", "critic", "seed", "error"]
    if failures := [[row[key] for key in columns] for row in rows if "error" in row]:
        tables["Failed cells"] = columns, failures
    method = f"Interquartile mean of {metric}; lower is better. In parentheses is the 95% interval over the seeds."
    markdown = "".join(f"\n## {title}\n\n{markdown_table(*table)}" for title, table in tables.items())
    write_text(folder / "leaderboard.md", f"# Leaderboard\n\n{markdown_text(method)}\n{markdown}")
    body = "".join(f"<h2>{title}</h2>\n{html_table(*table)}" for title, table in tables.items())
    chart = html_figure(score_chart({each.name: each for each in everyone}, tasks), "Each critic's score on each task")
    write_text(folder / "leaderboard.html", html_page("Leaderboard", f"<p>{html.escape(method)}</p>\n{body}{chart}"))
    lines = [(metric, *entry) for entry in (*overall, *by_task.values())]
    write_text(folder / "leaderboard.csv", csv_table(("metric", *Entry._fields), lines))
    show_table("Interquartile mean over all tasks, with its 95% interval", *tables["All tasks"])
    say(f"Wrote leaderboard.md, leaderboard.csv and leaderboard.html in {folder}")


def _entry(standing: Standing, tasks: Sequence[str], title: str) -> Entry:
    """A critic that lacks a cell gets no figure over several tasks: dropping its hardest would flatter it."""
    runs = sum(len(standing.on(task)) for task in tasks)
    missing = standing.missing(tasks)
    iqm, interval = standing.estimate(tasks) if runs and (not missing or title in tasks) else (None, None)
    low, high = interval or (None, None)
    return Entry(title, standing.name, iqm, low, high, runs, missing)
