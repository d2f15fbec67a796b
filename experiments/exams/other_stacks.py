"""`exam --export` and `exam --grade`: the exam for a critic in any other language."""

import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from distlqr.experiments.critics.exchange import assess_arrays, export, read_export
from distlqr.experiments.output.files import fingerprint
from distlqr.experiments.output.run_folder import Run, locked
from distlqr.experiments.output.terminal import progress_bars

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

    def files() -> Iterator[tuple[str, dict[str, Any]]]:
        with progress_bars() as progress:
            for name, seed in progress.track([(name, seed) for name in names for seed in numbers], description="data"):
                found = built[name].files(exam.tasks[name].transitions, seed)
                found["queries.npz"]["stamp"] = _stamp(exam, name, seed)
                yield from ((f"{name}/{seed}/{file}", content) for file, content in found.items())

    export(folder, config, files())


def grade_exam(folder: Path, critic: str | None, rewards: bool) -> ReportCard:
    """Score each `predictions.npz` of an export. One that cannot be scored is a failed row, and loses no other."""
    document = read_export(folder, "exam")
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
                arrays = built[name].answers(folder / name / str(seed), _stamp(exam, name, seed))
                evaluation = assess_arrays(arrays, built[name], rewards, exam.most_atoms)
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


def _stamp(exam: Exam, name: str, seed: int) -> int:
    """A number for one task and seed, since several share their queries. It is small enough to survive float32."""
    return int(fingerprint([exam.version, name, seed])[:6], 16)
