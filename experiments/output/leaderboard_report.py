"""`distlqr report`: a run's leaderboard as Markdown, CSV and one self-contained page."""

import html
from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from . import figures
from .files import write_text
from .leaderboard import OVERALL, Entry, leaderboard
from .markup import csv_table, html_figure, html_page, html_table, markdown_table, markdown_text
from .run_folder import read_results
from .terminal import number, say, show_table


def report(folder: Path, metric: str | None) -> None:
    document = read_results(folder)
    metric = metric or ("excess_cost" if document["config"].get("command") == "train" else "w1_rel")
    entries = leaderboard(document, metric)
    overall = [entry for entry in entries if entry.task == OVERALL]
    by_task: dict[str, dict[str, Entry]] = {}
    for entry in entries[len(overall) :]:
        by_task.setdefault(entry.task, {})[entry.critic] = entry
    critics = [entry.critic for entry in overall]
    failures = [
        [row["task"], row["critic"], row["seed"], row["error"]] for row in document["results"] if "error" in row
    ]
    tables: dict[str, tuple[list[str], list[list[Any]]]] = {
        "All tasks": (["critic", metric, "runs"], [[entry.critic, _cell(entry), entry.runs] for entry in overall]),
        "Each task": (
            ["task", *critics],
            [[task, *(_cell(found.get(critic)) for critic in critics)] for task, found in by_task.items()],
        ),
        **({"Failed cells": (["task", "critic", "seed", "error"], failures)} if failures else {}),
    }
    method = (
        f"Interquartile mean of {metric}; lower is better. In parentheses is the 95% bootstrap interval, from "
        "resampling seeds within each task. With few seeds such intervals are too narrow."
    )
    markdown = "".join(f"\n## {title}\n\n{markdown_table(*table)}" for title, table in tables.items())
    write_text(folder / "leaderboard.md", f"# Leaderboard\n\n{markdown_text(method)}\n{markdown}")
    columns = ["metric", *(each.name for each in fields(Entry))]
    write_text(folder / "leaderboard.csv", csv_table(columns, [(metric, *astuple(entry)) for entry in entries]))

    groups = {OVERALL: overall, **{task: list(found.values()) for task, found in by_task.items()}}
    body = "".join(f"<h2>{title}</h2>\n{html_table(*table)}" for title, table in tables.items())
    picture = html_figure(_intervals(groups, critics, metric), "The tables above as intervals")
    page = html_page("Leaderboard", f"<p>{html.escape(method)}</p>\n{body}<h2>Intervals</h2>\n{picture}")
    write_text(folder / "leaderboard.html", page)
    show_table("Interquartile mean over all tasks, with its 95% interval", *tables["All tasks"])
    say(f"Wrote leaderboard.md, leaderboard.csv and leaderboard.html in {folder}")


def _cell(entry: Entry | None) -> str:
    if entry is None:
        return "-"
    parts = []
    if entry.iqm is not None:
        parts.append(number(entry.iqm))
    if entry.low is not None:
        parts.append(f"({number(entry.low)} to {number(entry.high)})")
    if entry.missing:
        parts.append(f"{entry.missing} missing")
    return " ".join(parts)


def _intervals(groups: dict[str, list[Entry]], critics: Sequence[str], metric: str) -> Figure:
    columns = min(3, len(groups))
    figure, axes = figures.panels(columns, -(-len(groups) // columns), height=1.1 + 0.25 * len(critics))
    shown = [entry for group in groups.values() for entry in group if entry.iqm is not None and np.isfinite(entry.iqm)]
    values = np.array([value for entry in shown for value in (entry.iqm, entry.low, entry.high)], float)
    values = values[np.isfinite(values)]
    logarithmic = len(values) > 0 and values.min() > 0 and values.max() > 10 * values.min()
    for each, (task, group) in zip(axes, groups.items(), strict=False):
        for entry in (entry for entry in group if entry in shown):
            y = critics.index(entry.critic)
            each.plot(np.array([entry.low, entry.high], float), [y, y], color=f"C{y}", linewidth=3)
            each.plot(entry.iqm, y, "o", color=f"C{y}", markersize=5)
        each.set_yticks(range(len(critics)), [figures.literal(critic[-30:]) for critic in critics])
        each.set(title=figures.literal(task[-40:]), xlabel=metric, ylim=(len(critics) - 0.5, -0.5))
        each.grid(axis="x", alpha=0.3)
        if logarithmic:
            each.set(xscale="log", xlim=(values.min() / 1.5, values.max() * 1.5))
            each.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    for each in axes[len(groups) :]:
        each.set_visible(False)
    return figure
