"""`distlqr bench`: train critics on one task in this process, watch them learn, and log the comparison."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rich.progress import Progress

from distlqr.agents import CriticSettings, TDCritic
from distlqr.analytic import validation
from distlqr.experiments.output import figures
from distlqr.experiments.output.files import file_names
from distlqr.experiments.output.run_folder import Run, vacant
from distlqr.experiments.output.tensorboard_log import CriticLog
from distlqr.experiments.output.terminal import progress_bars, say
from distlqr.experiments.tasks import LinearTask, checked_transitions

from .bench_table import show_bench
from .runner import record
from .spec import CriticSpec
from .trial import Cell, Trial, assess_critic
from .yardsticks import Yardsticks

_CHECKPOINTS = 12
_PLOTS_EVERY = 4


def bench(
    task: LinearTask, label: str, specs: Sequence[CriticSpec], seeds: Sequence[int], transitions: int, out: Path | None
) -> None:
    seeds = [validation.count("seed", seed, most=2**32 - 1) for seed in dict.fromkeys(seeds)]
    for spec in specs:
        spec.check(task)
    checked_transitions(transitions)
    vacant(out, "bench")
    with progress_bars() as progress:  # before the folder is made, since a law past the limits is bad input
        bar = progress.add_task("exact laws", total=1)
        law = task.law
        progress.advance(bar)
    files = file_names(spec.name for spec in specs)
    cells = [
        Cell(label, task, transitions, spec, seed, f"{files[spec.name]}-{seed}") for seed in seeds for spec in specs
    ]
    yardsticks = Yardsticks(task, transitions)
    evaluations: dict[str, Any] = {}
    histories: dict[str, Any] = {}

    def outcomes() -> Iterator[tuple[Cell, Any]]:
        """Each cell comes twice, so that its score is saved before anything is drawn or derived from it."""
        for cell in cells:
            with CriticLog(run.folder / "tensorboard" / cell.id, cell.spec.name) as log:
                trial, histories[cell.id] = _watched(cell, log, progress)
                evaluation = evaluations[cell.id if len(seeds) > 1 else cell.spec.name] = trial.evaluation
                yield cell, (trial.row, trial.arrays)
                log.scores(evaluation, histories[cell.id][-1]["updates"], plots=True)
                settings = {**cell.spec.options, "critic": cell.spec.name, "seed": cell.seed, "gamma": task.gamma}
                settings |= {"atoms": evaluation.values.shape[1], "transitions": transitions}
                log.hparams(settings, asdict(CriticSettings()), trial.row)
            yield cell, (trial.row | yardsticks.of(trial), trial.arrays)

    config = {"command": "bench", "task": label, **task.config(), "transitions": transitions, "seeds": seeds}
    with Run.create(out, {**config, "critics": [spec.table() for spec in specs]}) as run, progress_bars() as progress:
        rows = record(run, cells, {}, outcomes(), progress)
        run.save(rows, finished=True)
    with figures.optional():
        curves = figures.curves(histories, "updates", ("w1_rel", "ks", "std_ratio"))
        figures.save_all({**figures.comparisons(evaluations), "scores": curves}, run.folder)
    show_bench(f"{label}: means over {len(task.states)} test states, after {transitions:,} transitions", rows)
    say(f"Truth: {law.method}; CDF error {law.error:.1g}.")
    say(f"Results and figures are in {run.folder}. For the logs: tensorboard --logdir {run.folder}")


def _watched(cell: Cell, log: CriticLog, progress: Progress) -> tuple[Trial, list[dict[str, Any]]]:
    """The trial, and its scores over the training. The time that those take is not counted."""
    total = cell.spec.options["updates"] if cell.spec.is_head() else 1
    bar = progress.add_task(f"{cell.spec.name}, seed {cell.seed}", total=total)
    history: list[dict[str, Any]] = []
    pauses = []

    def watch(critic: TDCritic, updates: int, loss: float) -> None:
        began = time.perf_counter()
        progress.update(bar, completed=updates)
        if updates % 50 == 0:
            log.add_scalar("train/loss", loss, updates)
        if updates % max(1, total // _CHECKPOINTS) == 0 and updates < total:
            evaluation = assess_critic(critic, critic.predict(*cell.task.queries), cell.task)
            log.scores(evaluation, updates, plots=len(history) % _PLOTS_EVERY == 0)
            history.append({"updates": updates, **evaluation.means()})
        pauses.append(time.perf_counter() - began)

    trial = cell.run(watch)
    trial.row["seconds"] -= sum(pauses)
    progress.update(bar, completed=total)
    return trial, [*history, {"updates": total, **trial.evaluation.means()}]
