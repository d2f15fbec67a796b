"""Sit the exam: a sweep over its tasks."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from distlqr.experiments.critics.exchange import stored_prediction
from distlqr.experiments.critics.spec import CriticSpec
from distlqr.experiments.evaluation import CONTROLS, Evaluation
from distlqr.experiments.evaluation.symptoms import SYMPTOMS
from distlqr.experiments.output.run_folder import RESULTS, read_results, vacant
from distlqr.experiments.output.terminal import say
from distlqr.experiments.registry import CRITICS
from distlqr.experiments.sweep.cell import Cell
from distlqr.experiments.sweep.runner import Outcome, run_cells
from distlqr.experiments.tasks import Task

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

    On the linear tasks the critic's seed is also its data's, as in `bench`, `sweep` and `export`. `default_rng(seed)`,
    or `[seed, 0]`, drew the first states and the plant's noise, and a Gymnasium environment that is reset with `seed`
    has that stream too. `[seed, 1]` drew the behaviour's noise, and `[seed, 2]` that in `next_actions`.
    `default_rng(seed).spawn(1)[0]`, `torch.manual_seed(seed)` and `np.random.seed(seed)` share nothing with them.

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
    folder = vacant(None, "exam") if out is None else Path(out)
    critics = critic if isinstance(critic, list | tuple) else [critic]
    try:
        sit(load_exam(version), critics, tasks, seeds, jobs, scheduler, folder, quick)
    except KeyboardInterrupt:
        say(f"Stopped. To go on, run the same again with --out {folder}, or in Python out={str(folder)!r}", stderr=True)
        raise
    return write_card(folder)


def sit(
    exam: Exam,
    critics: Iterable[Any],
    tasks: Iterable[str] | None,
    seeds: Iterable[int] | int | None,
    jobs: int | None,
    scheduler: str | None,
    folder: Path,
    quick: bool = False,
) -> None:
    """Fill `folder` with the exam's rows. What would fail on every task is tried first, on the smallest."""
    if quick and (tasks is not None or seeds is not None):
        raise ValueError("a quick exam chooses its own tasks and seed; leave tasks and seeds out")
    names, numbers = exam.chosen(exam.quick, exam.seeds[0]) if quick else exam.chosen(tasks, seeds)
    specs = _specs(exam, critics)
    if (folder / RESULTS).exists() and read_results(folder)["config"].get("exported"):
        raise ValueError(f"the output folder {folder} holds an export; use --grade on it, or choose another --out")
    name, entry = min(exam.tasks.items(), key=lambda item: item[1].transitions)
    smallest = exam.build(name)
    exam.check_data([{"task": name, "seed": 0, "digest": digest(smallest, entry.transitions, 0)}])
    for spec in specs if scheduler is None else ():  # a cluster may have critics that cannot be imported here
        spec.check(smallest)
    cells = []
    for name in names:
        task = exam.build(name)
        cells += [Cell(name, task, exam.tasks[name].transitions, spec, seed) for spec in specs for seed in numbers]
    heading = {"command": "exam", "exam_version": exam.version} | ({"quick": True} if quick else {})
    run_cells(cells, partial(_sit, exam), heading, folder, jobs, scheduler)


def exam_row(exam: Exam, name: str, task: Task, seed: int, evaluation: Evaluation) -> dict[str, Any]:
    """What an exam's row has beyond a sweep's."""
    origin = {"exam_version": exam.version, "digest": digest(task, exam.tasks[name].transitions, seed)}
    # A density misleads where a law has point masses or sharp ends, as most have outside the linear tasks.
    drawn = densities(evaluation, cumulative=exam.tasks[name].family != "linear")
    return {**origin, **SYMPTOMS[exam.score](evaluation), "densities": drawn}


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
        trial = cell.run(exam.most_atoms)
    except ValueError as error:
        raise ValueError(f"task {cell.label}: {error}") from error
    row = {**trial.row, "processor_seconds": trial.processor_seconds}
    if "warning" in row:
        row["warning"] = f"task {cell.label}, {row['warning']}"
    row |= exam_row(exam, cell.label, cell.warm_task(), cell.seed, trial.evaluation)
    return row, stored_prediction(cell.task, trial.evaluation)
