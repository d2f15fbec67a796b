"""`distlqr bench`: train critics on one task, score them and log the comparison."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

from rich.progress import Progress

from distlqr.agents import CriticSettings, TDCritic
from distlqr.analytic import validation
from distlqr.experiments.evaluation import Evaluation
from distlqr.experiments.output import figures
from distlqr.experiments.output.files import file_names
from distlqr.experiments.output.run_folder import Run, vacant
from distlqr.experiments.output.tensorboard_log import CriticLog
from distlqr.experiments.output.terminal import progress_bars, say
from distlqr.experiments.tasks import LinearTask, checked_transitions

from .bench_table import show_bench
from .exchange import stored_prediction
from .spec import CriticSpec
from .trial import Trial, assess_critic, run_trial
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
        truth = f"Truth: {task.law.method}; CDF error {task.law.error:.1g}."
        progress.advance(bar)
    config = {"command": "bench", "task": label, **task.config(), "transitions": transitions, "seeds": seeds}
    with Run.create(out, {**config, "critics": [spec.table() for spec in specs]}) as run:
        with progress_bars() as progress:
            session = _Session(run, task, transitions, progress, file_names(spec.name for spec in specs))
            bar = progress.add_task("critics", total=len(specs) * len(seeds))
            for seed, spec in product(seeds, specs):
                session.add(spec, seed)
                progress.advance(bar)
        run.save(session.rows, finished=True)
    with figures.optional():
        curves = figures.curves(session.histories, "updates", ("w1_rel", "ks", "std_ratio"))
        figures.save_all({**figures.comparisons(session.evaluations), "scores": curves}, run.folder)
    show_bench(f"{label}: means over {len(task.states)} test states, after {transitions:,} transitions", session.rows)
    say(truth)
    say(f"Results and figures are in {run.folder}. For the logs: tensorboard --logdir {run.folder}")


class _Session:
    """The trials of one run. Each score is saved before anything is drawn or derived from it."""

    def __init__(
        self, run: Run, task: LinearTask, transitions: int, progress: Progress, files: Mapping[str, str]
    ) -> None:
        self._files = files
        self._run = run
        self._task = task
        self._transitions = transitions
        self._progress = progress
        self._yardsticks = Yardsticks(task, transitions)
        self._columns = asdict(CriticSettings())
        self.rows: list[dict[str, Any]] = []
        self.evaluations: dict[str, Evaluation] = {}
        self.histories: dict[str, list[dict[str, float]]] = {}

    def add(self, spec: CriticSpec, seed: int) -> None:
        run = self._run
        name = f"{self._files[spec.name]}-{seed}"
        history = self.histories[name] = []
        total = spec.options["updates"] if spec.is_head() else 1
        with closing(CriticLog(run.folder / "tensorboard" / name, spec.name)) as log:
            trial = self._watched_trial(spec, seed, total, log, history)
            evaluation = self.evaluations[name if len(run.config["seeds"]) > 1 else spec.name] = trial.evaluation
            self.rows.append({"task": run.config["task"], **trial.row})
            run.save_predictions(name, stored_prediction(self._task, evaluation))
            run.save(self.rows, finished=False)
            history.append({"updates": total, **evaluation.means()})
            log.scores(evaluation, total, plots=True)
            settings = {**spec.options, "critic": spec.name, "seed": seed, "atoms": evaluation.values.shape[1]}
            settings |= {"gamma": self._task.gamma, "transitions": self._transitions}
            log.hparams(settings, self._columns, trial.row)
        self.rows[-1] |= self._yardsticks.of(trial)
        run.save(self.rows, finished=False)

    def _watched_trial(
        self, spec: CriticSpec, seed: int, total: int, log: CriticLog, history: list[dict[str, float]]
    ) -> Trial:
        task = self._task
        every = max(1, total // _CHECKPOINTS)
        bar = self._progress.add_task(f"{spec.name}, seed {seed}", total=total)

        def watch(critic: TDCritic, updates: int, loss: float) -> None:
            self._progress.update(bar, completed=updates)
            if updates % 50 == 0:
                log.loss(loss, updates)
            if updates % every == 0 and updates < total:
                evaluation = assess_critic(critic, critic.predict(*task.queries), task)
                log.scores(evaluation, updates, plots=len(history) % _PLOTS_EVERY == 0)
                history.append({"updates": updates, **evaluation.means()})

        trial = run_trial(task, spec, self._transitions, seed, watch)
        self._progress.update(bar, completed=total)
        return trial
