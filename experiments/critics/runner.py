"""Run the cells of a bench, a sweep or an exam. Only this process writes, after every cell, so a run can resume."""

import os
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from rich.progress import Progress

from distlqr.analytic import validation
from distlqr.experiments import workers
from distlqr.experiments.output.run_folder import RESULTS, Run, locked, read_results, vacant
from distlqr.experiments.output.terminal import progress_bars, say

from .trial import Cell

Row = dict[str, Any]
Outcome = tuple[Row, dict[str, Any]]  # a cell's row, and the arrays of its prediction


def outcome_of(cell: Cell) -> Outcome:
    trial = cell.run()
    return trial.row, trial.arrays


def run_cells(
    cells: list[Cell],
    work: Callable[[Cell], Outcome],
    heading: Mapping[str, Any],
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    **notes: Any,
) -> list[Row]:
    """Do `work` on the cells that `out` does not hold yet, and return all rows.

    The run's config has the `heading`, which a run that is resumed must share, and the `notes`, which may change.
    """
    if jobs is not None and scheduler is not None:
        raise ValueError("give --jobs or --scheduler, not both")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    jobs = cores if jobs is None else validation.count("jobs", jobs, 1)
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(workers.cluster(scheduler))
        if not (out / RESULTS).exists():
            vacant(out, heading["command"])
        stack.enter_context(locked(out, heading["command"]))
        rows = _finished(out, cells, heading)
        _warn_of_edits(cells, rows, "since some of its cells ran")
        todo = [cell for cell in cells if cell.id not in rows]
        outcomes = workers.locally(work, todo, jobs) if client is None else workers.on_cluster(work, todo, client)
        stack.enter_context(closing(outcomes))
        run = Run(out, {**heading, **notes, **plan(cells)})
        try:
            found = record(run, cells, rows, outcomes, stack.enter_context(progress_bars()))
        except KeyboardInterrupt:
            say(f"Stopped. To go on, run the same again with --out {out}, or in Python out={str(out)!r}", stderr=True)
            raise
    _warn_of_edits(todo, rows, "during the run, or a worker has another copy of it")
    failed = [row for row in found if "error" in row]
    for row in failed:
        say(f"failed: {row['critic']} on {row['task']}, seed {row['seed']}: {row['error']}")
    say(f"{len(todo)} cells run, {len(cells) - len(todo)} already done, {len(failed)} failed.")
    return found


def plan(cells: list[Cell]) -> dict[str, Any]:
    """The cells and their tasks, for a run's config."""
    listed = [
        {"cell": cell.id, "task": cell.label, "transitions": cell.transitions, "seed": cell.seed, **cell.spec.table()}
        for cell in cells
    ]
    return {"tasks": {cell.label: cell.task.config() for cell in cells}, "cells": listed}


def record(
    run: Run, cells: list[Cell], rows: dict[str, Row], outcomes: Iterable[tuple[Cell, Any]], progress: Progress
) -> list[Row]:
    """Add each outcome or exception to `rows`, and save it before waiting for the next."""

    def save() -> None:
        run.save([rows[cell.id] for cell in cells if cell.id in rows])

    save()
    bar = progress.add_task("cells", total=len(cells), completed=len(rows))
    for cell, outcome in outcomes:
        if isinstance(outcome, BaseException):
            row = {"critic": cell.spec.name, "seed": cell.seed, "error": f"{type(outcome).__name__}: {outcome}"}
            row["traceback"] = "".join(traceback.format_exception(outcome))
        else:
            row, predictions = outcome
            run.save_predictions(cell.id, predictions)
        rows[cell.id] = {"cell": cell.id, "task": cell.label, **row}
        save()
        progress.update(bar, completed=len(rows))
    return [rows[cell.id] for cell in cells]


def _finished(out: Path, cells: list[Cell], heading: Mapping[str, Any]) -> dict[str, Row]:
    """The rows that `out` already holds. Failed cells are tried again, and the grid may have grown."""
    if not (out / RESULTS).exists():
        return {}
    document = read_results(out)
    command = heading["command"]
    if document["config"].get("exported"):
        raise ValueError(f"the output folder {out} holds an export; use --grade on it, or choose another --out")
    for key, value in heading.items():
        if (found := document["config"].get(key)) != value:
            raise ValueError(
                f"the output folder {out} already holds a run whose {key} is {found}; choose another --out"
            )
    rows = {row["cell"]: row for row in document["results"] if "error" not in row}
    if foreign := sorted(rows.keys() - {cell.id for cell in cells}):
        row = rows[foreign[0]]
        raise ValueError(
            f"the output folder {out} already holds a different {command}: {row['critic']} on {row['task']}, seed "
            f"{row['seed']}, is changed or missing here; choose another --out"
        )
    return rows


def _warn_of_edits(cells: list[Cell], rows: dict[str, dict[str, Any]], where: str) -> None:
    """Say which critics' rows come from other code than what can be imported here."""
    present: dict[str, dict[str, str | None]] = {}
    edited = set()
    for cell in cells:
        name = cell.spec.name
        row = rows.get(cell.id, {})
        if row.get("source") and name not in present:
            present[name] = {}
            with suppress(ValueError):  # only a cluster's workers may have it
                present[name] = cell.spec.digests()
        if any(row.get(key) not in (None, digest) for key, digest in present.get(name, {}).items()):
            edited.add(name)
    for name in sorted(edited):
        warnings.warn(
            f"{name} has been edited {where}, or cannot be shown to be the same; for fresh scores choose another --out",
            stacklevel=1,
        )
