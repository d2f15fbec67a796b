"""Sit the exam: a sweep over its tasks."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from distlqr.experiments.critics.runner import Outcome, run_cells
from distlqr.experiments.critics.spec import CriticSpec
from distlqr.experiments.critics.trial import Cell
from distlqr.experiments.evaluation import CONTROLS, Evaluation
from distlqr.experiments.evaluation.symptoms import SYMPTOMS
from distlqr.experiments.output.run_folder import vacant
from distlqr.experiments.output.terminal import say
from distlqr.experiments.registry import CRITICS

from .card import ReportCard
from .definition import Exam, digest, load_exam
from .page import write_card
from .pictures import densities


def exam(
    critic: type | str | Sequence[type | str],
    *,
    tasks: Iterable[str] | None = None,
    seeds: Iterable[int] | int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    version: int = 1,
    quick: bool = False,
) -> ReportCard:
    """Train a critic on each task of the exam, and return its report card.

    Parameters
    ----------
    critic
        A class with `fit(transitions)` and `predict(observations, actions)`, a `Head` class, or a name as for
        `--critic`; or a list of them. A class may be defined anywhere, a notebook included. Its constructor gets
        `gamma` and `seed` if it takes them.
    tasks, seeds
        By default all twelve tasks, with seeds 0 to 2. Without every task there is no overall score.
    jobs, scheduler
        The number of local processes, by default one for each core; or the address of a Dask scheduler.
    out
        The run's folder, by default a new one under `runs/`. Give the same folder again to resume.
    version
        Of the exam. Version 1 has linear tasks alone, and version 2 also finite and nonlinear ones.
    quick
        Sit three unlike tasks with one seed, for a first card that is marked as unofficial.
    """
    chosen = load_exam(version)
    if quick and (tasks is not None or seeds is not None):
        raise ValueError("a quick exam chooses its own tasks and seed; leave tasks and seeds out")
    specs = _specs(chosen, critic if isinstance(critic, list | tuple) else [critic])
    cells = chosen.cells(specs, chosen.quick, chosen.seeds[0]) if quick else chosen.cells(specs, tasks, seeds)
    # What would fail on every task is tried first, on the smallest.
    (smallest,) = chosen.cells(specs[:1], min(chosen.tasks, key=lambda name: chosen.tasks[name].transitions), 0)
    chosen.check_data([{"task": smallest.label, "seed": smallest.seed, "digest": digest(smallest)}])
    for spec in specs if scheduler is None else ():  # a cluster may have critics that cannot be imported here
        spec.check(smallest.task)
    folder = vacant(None, "exam") if out is None else Path(out)
    heading = {"command": "exam", "exam_version": chosen.version} | ({"quick": True} if quick else {})
    try:
        run_cells(cells, partial(_sit, chosen), heading, folder, jobs, scheduler)
    except KeyboardInterrupt:
        say(f"Stopped. To go on, run the same again with --out {folder}, or in Python out={str(folder)!r}", stderr=True)
        raise
    return write_card(folder)


def exam_row(exam: Exam, cell: Cell, evaluation: Evaluation) -> dict[str, Any]:
    """What an exam's row has beyond a sweep's."""
    # A density misleads where a law has point masses or sharp ends, as most have outside the linear tasks.
    drawn = densities(evaluation, cumulative=exam.tasks[cell.label].family != "linear")
    return {
        "exam_version": exam.version,
        "digest": digest(cell),
        **SYMPTOMS[exam.score](evaluation),
        "densities": drawn,
    }


def exam_spec(exam: Exam, critic: str | type, **settings: Any) -> CriticSpec:
    """A critic as it sits `exam`: a head gets the exam's atoms, and a baseline its tuned settings."""
    spec = CriticSpec.of(critic, {})
    atoms = {"atoms": exam.head_atoms} if spec.is_head() and not spec.chooses_its_atoms() else {}
    tuned = exam.tuned.get(critic, {}) if isinstance(critic, str) else {}
    return CriticSpec.of(critic, {**atoms, **tuned, **settings})


def _specs(exam: Exam, critics: Iterable[Any]) -> list[CriticSpec]:
    specs: dict[str, CriticSpec] = {}
    for critic in dict.fromkeys(critics):
        if not isinstance(critic, str | type):
            raise ValueError(f"a critic must be a class or a name, found an instance of {type(critic).__name__}")
        spec = exam_spec(exam, critic)
        if spec.is_users and spec.name in (*CRITICS, *CONTROLS, *specs):
            raise ValueError(f"the name {spec.name!r} is taken by another critic; rename the class")
        specs[spec.name] = spec
    if not specs:
        raise ValueError("the exam needs a critic, found none")
    return list(specs.values())


def _sit(exam: Exam, cell: Cell) -> Outcome:
    try:
        trial = cell.run(most_atoms=exam.most_atoms)
    except ValueError as error:
        raise ValueError(f"task {cell.label}: {error}") from error
    row = {**trial.row, "processor_seconds": trial.processor_seconds}
    if "warning" in row:
        row["warning"] = f"task {cell.label}, {row['warning']}"
    return row | exam_row(exam, cell, trial.evaluation), trial.arrays
