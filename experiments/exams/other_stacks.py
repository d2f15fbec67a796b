"""`exam --export` and `exam --grade`: the exam for a critic in any other language."""

import warnings
from collections.abc import Iterable
from itertools import product
from pathlib import Path

import numpy as np

from distlqr.analytic.files import read_npz
from distlqr.analytic.validation import Array
from distlqr.experiments.critics.exchange import assess_arrays, is_near, read_prediction, write_transitions
from distlqr.experiments.evaluation import Evaluation
from distlqr.experiments.output.files import fingerprint, write_arrays
from distlqr.experiments.output.run_folder import Run, locked, read_results
from distlqr.experiments.output.terminal import progress_bars
from distlqr.experiments.tasks import Task

from .card import ReportCard
from .definition import Exam, exam_of
from .page import write_card
from .sitting import exam_row

_NAME = "yours"


def export_exam(exam: Exam, folder: Path, tasks: Iterable[str] | None, seeds: Iterable[int] | None) -> None:
    """Write `TASK/SEED/transitions.npz` and `queries.npz`."""
    names, numbers = exam.chosen(tasks, seeds)
    built = {name: exam.build(name) for name in names}
    config = {
        "command": "exam",
        "exam_version": exam.version,
        "exported": True,
        "tasks": {name: task.config() for name, task in built.items()},
        "cells": [{"task": name, "seed": seed, "name": _NAME} for name in names for seed in numbers],
    }
    with Run.create(folder, config, "choose another folder") as run, progress_bars() as progress:
        for name, seed in progress.track(list(product(names, numbers)), description="data"):
            task = built[name]
            place = folder / name / str(seed)
            write_transitions(place, task, task.transitions(exam.tasks[name].transitions, seed))
            write_arrays(place / "queries.npz", {**_queries(task), "stamp": _stamp(exam, name, seed)})
        run.save([], finished=True)


def grade_exam(folder: Path, critic: str | None, rewards: bool) -> ReportCard:
    """Score each `predictions.npz` of an export. One that cannot be scored is a failed row, and loses no other."""
    document = read_results(folder)
    if not document["config"].get("exported"):
        raise ValueError(f"{folder} is not a folder that exam --export wrote")
    exam = exam_of(document)
    cells = [{**cell, "name": critic or cell["name"]} for cell in document["config"]["cells"]]
    built = {name: exam.build(name) for name in document["config"]["tasks"]}
    rows = []
    first_with: dict[bytes, str] = {}  # where each prediction was first met
    with locked(folder, "exam"), progress_bars() as progress:
        for cell in progress.track(cells, description="grading"):
            name = cell["task"]
            seed = cell["seed"]
            row = {"task": name, "critic": cell["name"], "seed": seed}
            try:
                evaluation = _assessed(exam, folder / name / str(seed), built[name], _stamp(exam, name, seed), rewards)
                row |= evaluation.summary() | exam_row(exam, name, built[name], seed, evaluation)
            except ValueError as error:
                row["error"] = f"task {name}: {error}"
            else:
                place = f"{name}/{seed}"
                first = first_with.setdefault(evaluation.values.tobytes() + evaluation.weights.tobytes(), place)
                if first != place:
                    row["warning"] = f"{place} and {first} have identical predictions: was the critic fitted again?"
                    warnings.warn(row["warning"], stacklevel=2)
            rows.append(row)
        Run(folder, {**document["config"], "cells": cells}).save(rows, finished=True)
    return write_card(folder)


def _queries(task: Task) -> dict[str, Array]:
    return dict(zip(("observations", "actions"), task.queries, strict=True))


def _stamp(exam: Exam, name: str, seed: int) -> int:
    """A number for one task and seed, since several share their queries. It is small enough to survive float32."""
    return int(fingerprint([exam.version, name, seed])[:6], 16)


def _assessed(exam: Exam, place: Path, task: Task, stamp: int, rewards: bool) -> Evaluation:
    """Both `queries.npz`, and any of it that the predictions repeat, must be the task's own."""
    arrays = read_prediction(place / "predictions.npz", ("values",))
    queries = _queries(task)
    if "states" in arrays:
        arrays.setdefault("observations", arrays["states"])
    for file, found in (("queries.npz", read_npz(place / "queries.npz")), ("predictions.npz", arrays)):
        if np.any(found.get("stamp", stamp) != stamp):
            raise ValueError(f"{place / file} is for another task or seed: its stamp is not this folder's")
        for key in found.keys() & queries.keys():
            if not is_near(found[key], queries[key]):
                raise ValueError(f"{place / file} is for other queries: its {key} are not this task's")
    return assess_arrays(arrays, task, rewards, exam.most_atoms)
