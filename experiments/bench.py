"""`distlqr bench`: train critics on one task, score them and log the comparison."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rich.progress import Progress

from distlqr.agents import TDCritic
from distlqr.analytic import validation

from . import figures
from .bench_table import show_bench
from .critics import CriticSpec
from .data import checked_transitions
from .evaluation import assess
from .run_folder import Run, file_name, vacant
from .task import Task
from .tensorboard_log import CriticLog
from .terminal import progress_bars, say
from .trial import Trial, run_trial
from .yardsticks import Yardsticks

_CHECKPOINTS, _PLOTS_EVERY = 12, 4


def bench(
    task: Task, label: str, specs: Sequence[CriticSpec], seeds: Sequence[int], transitions: int, out: Path | None
) -> None:
    seeds = [validation.count("seed", seed, most=2**32 - 1) for seed in dict.fromkeys(seeds)]
    for spec in specs:
        spec.build(task.problem.gamma, 0)
    checked_transitions(transitions)
    vacant(out, "bench")
    config = {"command": "bench", "task": label, **task.config(), "transitions": transitions, "seeds": seeds}
    rows: list[dict[str, Any]] = []
    evaluations, histories = {}, {}
    with progress_bars() as progress:
        bar = progress.add_task("exact laws", total=1)
        yardsticks = Yardsticks(task, transitions)
        progress.advance(bar)
        run = Run.create(out, {**config, "critics": [asdict(spec) for spec in specs]})
        bar = progress.add_task("theorems", total=len(specs) * len(seeds))
        for seed in seeds:
            for spec in specs:
                name = f"{file_name(spec.name)}-{seed}"
                trial, history = _logged_trial(
                    task, spec, transitions, seed, run.folder / "tensorboard" / name, progress
                )
                evaluation = evaluations[name if len(seeds) > 1 else spec.name] = trial.evaluation
                histories[name] = history
                rows.append({"task": label, **trial.row})
                run.save_predictions(name, task.states, evaluation.values, evaluation.weights)
                run.save(rows)
                rows[-1] |= yardsticks.of(trial)
                run.save(rows)
                progress.advance(bar)
    drawn = figures.comparisons(evaluations)
    drawn["scores"] = figures.curves(histories, "updates", ("w1_rel", "ks", "std_ratio"))
    for name, figure in drawn.items():
        figures.save(figure, run.folder / "figures" / f"{name}.png")
    show_bench(f"{label}: means over {len(task.states)} test states, after {transitions:,} transitions", rows)
    say(f"Truth: {task.law.method}; CDF error {task.law.error:.1g}.")
    say(f"Results and figures are in {run.folder}. For the logs: tensorboard --logdir {run.folder}")


def _logged_trial(
    task: Task, spec: CriticSpec, transitions: int, seed: int, folder: Path, progress: Progress
) -> tuple[Trial, list[dict[str, float]]]:
    total = spec.options.get("updates", 1) if ":" not in spec.critic else 1
    bar = progress.add_task(f"{spec.name}, seed {seed}", total=total)
    history: list[dict[str, float]] = []
    every = max(1, total // _CHECKPOINTS)
    with closing(CriticLog(folder, spec.name)) as log:

        def watch(critic: TDCritic, updates: int, loss: float) -> None:
            progress.update(bar, completed=updates)
            if updates % 50 == 0:
                log.loss(loss, updates)
            if updates % every == 0 and updates < total:
                evaluation = assess(critic.predict(task.states), task.states, task.law)
                log.scores(evaluation, updates, plots=len(history) % _PLOTS_EVERY == 0)
                history.append({"updates": updates, **evaluation.means()})

        trial = run_trial(task, spec, transitions, seed, watch)
        log.scores(trial.evaluation, total, plots=True)
        history.append({"updates": total, **trial.evaluation.means()})
        shared = {"critic": spec.name, "seed": seed, "gamma": task.problem.gamma, "transitions": transitions}
        log.hparams({**spec.options, **shared, "atoms": trial.evaluation.values.shape[1]}, trial.row)
    progress.update(bar, completed=total)
    return trial, history
