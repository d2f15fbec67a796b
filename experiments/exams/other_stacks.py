"""`exam --export` and `exam --grade`: the exam for a critic in any other language."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from distlqr.experiments.critics.exchange import assess_arrays, export, read_export
from distlqr.experiments.critics.runner import plan
from distlqr.experiments.critics.spec import CriticSpec
from distlqr.experiments.critics.trial import Cell
from distlqr.experiments.output.files import fingerprint
from distlqr.experiments.output.run_folder import Run, locked
from distlqr.experiments.output.terminal import progress_bars

from .candidates import checked_settings
from .card import ReportCard
from .definition import Exam, exam_of
from .page import write_card
from .sitting import exam_row


def export_exam(exam: Exam, folder: Path, tasks: Iterable[str] | None, seeds: Iterable[int] | None) -> None:
    """Write each task's files into `TASK/SEED/`."""
    cells = exam.cells([CriticSpec("yours", "predictions.npz")], tasks, seeds)

    def files() -> Iterator[tuple[str, dict[str, Any]]]:
        for cell in progress.track(cells, description="data"):
            found = cell.task.files(cell.transitions, cell.seed)
            found["queries.npz"]["stamp"] = _stamp(exam, cell)
            yield from ((f"{cell.label}/{cell.seed}/{name}", content) for name, content in found.items())

    with progress_bars() as progress:
        export(folder, {**exam.heading, "exported": True, **plan(cells)}, files())


def grade_exam(folder: Path, critic: str | None, rewards: bool, settings: Mapping[str, Any]) -> ReportCard:
    """Score each `predictions.npz` of an export. One that cannot be scored is a failed row, and loses no other.

    The label `critic` and the `settings` are only recorded.
    """
    document = read_export(folder, "exam")
    config = document["config"] | {"settings": checked_settings(settings) or None}
    exam = exam_of(document)
    spec = CriticSpec(critic or config["cells"][0]["name"], "predictions.npz")
    cells = exam.cells([spec], config["tasks"], [cell["seed"] for cell in config["cells"]])
    rows = []
    first_with: dict[bytes, str] = {}  # where each prediction was first met
    with locked(folder, "exam"), progress_bars() as progress:
        for cell in progress.track(cells, description="grading"):
            place = f"{cell.label}/{cell.seed}"
            row: dict[str, Any] = {"task": cell.label, "critic": spec.name, "seed": cell.seed}
            try:
                arrays = cell.task.answers(folder / place, _stamp(exam, cell))
                evaluation = assess_arrays(arrays, cell.task, rewards, exam.most_atoms)
                row |= evaluation.summary() | exam_row(exam, cell, evaluation)
            except ValueError as error:
                row["error"] = f"task {cell.label}: {error}"
            else:
                first = first_with.setdefault(evaluation.values.tobytes() + evaluation.weights.tobytes(), place)
                if first != place:
                    row["warning"] = f"{place} and {first} have identical predictions: was the critic fitted again?"
                    warnings.warn(row["warning"], stacklevel=2)
            rows.append(row)
        Run(folder, config | plan(cells)).save(rows, finished=True)
    return write_card(folder)


def _stamp(exam: Exam, cell: Cell) -> int:
    """A number for one task and seed, since several share their queries. It is small enough to survive float32."""
    drawn_from = [] if exam.fresh is None else [exam.fresh]
    return int(fingerprint([exam.version, cell.label, cell.seed, *drawn_from])[:6], 16)
