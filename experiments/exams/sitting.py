"""Sit the exam: a sweep over its tasks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from distlqr.analytic import CostDistribution, score
from distlqr.experiments.critics.runner import Outcome, run_cells
from distlqr.experiments.critics.trial import Cell
from distlqr.experiments.evaluation import CONTROLS, Evaluation
from distlqr.experiments.evaluation.symptoms import SYMPTOMS
from distlqr.experiments.output.files import plain
from distlqr.experiments.output.run_folder import RESULTS, read_results, vacant
from distlqr.experiments.output.terminal import say

from .candidates import checked_settings, exam_specs, try_out
from .card import ReportCard
from .definition import Exam, digest, load_exam
from .page import write_card
from .pictures import densities


class _Unnamed(int):
    """A version that the caller left out."""


UNNAMED = _Unnamed(1)
_NOTE = (
    "note: that was version 1 of the exam, whose tasks are all linear. Version 2 has finite and nonlinear ones too: "
    "give version=2, or --exam-version 2."
)


def note_later_version(version: int) -> None:
    if version is UNNAMED:
        say(_NOTE, stderr=True)


def exam(
    critic: type | str | Sequence[type | str],
    *,
    tasks: Iterable[str] | None = None,
    seeds: Iterable[int] | int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    version: int = UNNAMED,
    quick: bool = False,
    settings: Mapping[str, Any] | None = None,
    fresh: int | None = None,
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
    settings
        For the critic, or the first of several. A class gets them as keywords, after `gamma` and `seed`. A head's go to
        `CriticSettings`. The card records them, and for the `best` of `tune` the size of its search.
    fresh
        A seed below 2^32, for version 2. Twelve tasks are drawn from it, in place of the frozen ones. We ship no
        results on them, so list any of our critics after yours.
    """
    chosen = load_exam(version, fresh)
    if quick and (tasks is not None or seeds is not None):
        raise ValueError("a quick exam chooses its own tasks and seed; leave tasks and seeds out")
    given = checked_settings({} if settings is None else settings)
    specs = exam_specs(_as_begun(chosen, out), critic if isinstance(critic, list | tuple) else [critic], given)
    cells = chosen.cells(specs, chosen.quick, chosen.seeds[0]) if quick else chosen.cells(specs, tasks, seeds)
    # What would fail on every task is tried first, on the smallest.
    (smallest,) = chosen.cells(specs[:1], min(chosen.tasks, key=lambda name: chosen.tasks[name].transitions), 0)
    chosen.check_data([{"task": smallest.label, "seed": smallest.seed, "digest": digest(smallest)}])
    if scheduler is None:  # a cluster may have critics that cannot be imported here
        try_out(specs, smallest.task)
    folder = vacant(None, "exam") if out is None else Path(out)
    heading = chosen.heading | {"settings": plain(given) or None, "search": getattr(settings, "search", None)}
    heading |= {"quick": True} if quick else {}
    run_cells(cells, partial(_sit, chosen), heading, folder, jobs, scheduler)
    note_later_version(version)
    return write_card(folder)


def _as_begun(exam: Exam, out: str | Path | None) -> Exam:
    """A run that resumes keeps its baselines' settings, even if this release has tuned them anew."""
    if out is None or not (Path(out) / RESULTS).exists():
        return exam
    cells = read_results(Path(out))["config"].get("cells", ())
    begun = {cell["name"]: cell["options"] for cell in cells if cell["name"] in exam.tuned and "options" in cell}
    return replace(exam, tuned={**exam.tuned, **begun})


def exam_row(exam: Exam, cell: Cell, evaluation: Evaluation) -> dict[str, Any]:
    """What an exam's row has beyond a sweep's."""
    # A density misleads where a law has point masses or sharp ends, as most have outside the linear tasks.
    drawn = densities(evaluation, cumulative=exam.tasks[cell.label].family != "linear")
    return {
        "exam_version": exam.version,
        "digest": digest(cell),
        "atoms": evaluation.values.shape[1],
        **SYMPTOMS[exam.score](evaluation),
        "densities": drawn,
        **({} if exam.fresh is None else {"fresh": exam.fresh, "controls": _control_scores(evaluation.law)}),
    }


@lru_cache(maxsize=1)
def _control_scores(law: CostDistribution) -> dict[str, tuple[int, float]]:
    """Each one's number of atoms, and its `w1_vs_point`."""
    unit = score(law.median()[:, None], None, law).w1.mean()
    predictions = {name: each.predict(law) for name, each in CONTROLS.items()}
    return {name: (each.shape[1], score(each, None, law).w1.mean() / unit) for name, each in predictions.items()}


def _sit(exam: Exam, cell: Cell) -> Outcome:
    try:
        trial = cell.run(most_atoms=exam.most_atoms)
    except ValueError as error:
        raise ValueError(f"task {cell.label}: {error}") from error
    row = {**trial.row, "processor_seconds": trial.processor_seconds}
    if "warning" in row:
        row["warning"] = f"task {cell.label}, {row['warning']}"
    return row | exam_row(exam, cell, trial.evaluation), trial.arrays
