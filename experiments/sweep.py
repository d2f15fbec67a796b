"""`distlqr sweep`: run a grid of trials. Only this process writes, after every cell, so a sweep can be resumed."""

import os
import threading
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from distlqr.analytic import as_problem, validation

from . import workers
from .run_folder import RESULTS, Run, read_results
from .sweep_file import Cell, read_sweep
from .task import Task
from .terminal import progress_bars, say
from .trial import run_trial

_latest = threading.local()  # a worker's last task, whose true laws its next cell probably needs


def sweep(path: Path, out: Path | None, jobs: int | None, scheduler: str | None) -> int:
    """Run the cells that `out` does not hold yet, and return how many failed."""
    if jobs is not None and scheduler is not None:
        raise ValueError("give --jobs or --scheduler, not both")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    jobs = cores if jobs is None else validation.count("jobs", jobs, 1)
    cells = read_sweep(path)
    out = out or Path("runs") / f"sweep-{path.stem}"
    rows = _finished(out, cells)
    config = {
        "command": "sweep",
        "tasks": {cell.task: cell.config for cell in cells},
        "cells": [
            {
                "cell": cell.id,
                "task": cell.task,
                "transitions": cell.transitions,
                "seed": cell.seed,
                **asdict(cell.spec),
            }
            for cell in cells
        ],
    }
    todo = [cell for cell in cells if cell.id not in rows]
    with ExitStack() as stack:
        if scheduler is None:
            outcomes = workers.locally(run_cell, todo, jobs)
        else:
            outcomes = workers.on_cluster(run_cell, todo, stack.enter_context(workers.cluster(scheduler)))
        run = Run(out, config) if (out / RESULTS).exists() else Run.create(out, config)
        progress = stack.enter_context(progress_bars())
        bar = progress.add_task("cells", total=len(cells), completed=len(rows))
        for cell, outcome in stack.enter_context(closing(outcomes)):
            if isinstance(outcome, BaseException):
                row = {"critic": cell.spec.name, "seed": cell.seed, "error": f"{type(outcome).__name__}: {outcome}"}
            else:
                row, predictions = outcome
                run.save_predictions(cell.id, *predictions)
            rows[cell.id] = {"cell": cell.id, "task": cell.task, **row}
            run.save([rows[each.id] for each in cells if each.id in rows])
            progress.advance(bar)
    failed = [row for row in rows.values() if "error" in row]
    for row in failed:
        say(f"failed: {row['critic']} on {row['task']}, seed {row['seed']}: {row['error']}")
    say(f"{len(todo)} cells run, {len(cells) - len(todo)} already done, {len(failed)} failed.")
    say(f"Next: distlqr report {out}")
    return len(failed)


def run_cell(cell: Cell) -> tuple[dict[str, Any], tuple[Any, Any, Any]]:
    if getattr(_latest, "id", None) != cell.task_id:
        config = cell.config
        _latest.task = Task(as_problem(config["problem"]), config["gain"], config["observation"], config["states"])
        _latest.id = cell.task_id
    trial = run_trial(_latest.task, cell.spec, cell.transitions, cell.seed)
    return trial.row, (trial.evaluation.states, trial.evaluation.values, trial.evaluation.weights)


def _finished(out: Path, cells: list[Cell]) -> dict[str, dict[str, Any]]:
    """The rows that `out` already holds. Failed cells are tried again, and the grid may have grown."""
    if not (out / RESULTS).exists():
        return {}
    document = read_results(out)
    if document["config"].get("command") != "sweep":
        raise ValueError(f"the output folder {out} already holds a run that is not a sweep; choose another --out")
    rows = {row["cell"]: row for row in document["results"] if "error" not in row}
    if foreign := sorted(rows.keys() - {cell.id for cell in cells}):
        row = rows[foreign[0]]
        raise ValueError(
            f"the output folder {out} already holds a different sweep: {row['critic']} on {row['task']}, seed "
            f"{row['seed']}, is changed or missing here; choose another --out"
        )
    return rows
