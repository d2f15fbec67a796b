"""`distlqr train`: learn a controller, scored as it learns, in a run that can be stopped and resumed."""

import math
import signal
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from pathlib import Path
from threading import Event
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from distlqr.agents.online import saved_settings
from distlqr.analytic import Problem, as_problem, validation
from distlqr.analytic.files import problem_table
from distlqr.experiments.output import figures
from distlqr.experiments.output.files import atomic, fingerprint
from distlqr.experiments.output.run_folder import Run, locked, read_results
from distlqr.experiments.output.terminal import progress_bars, say, show_table
from distlqr.experiments.registry import ALGORITHMS
from distlqr.experiments.settings import CVAR_LEVEL, TrainSettings
from distlqr.experiments.tasks import LinearTask
from distlqr.experiments.threads import one_thread

from .agent_scores import checked_optimum
from .algorithms import Trainer
from .callback import ExactScoreCallback
from .saving_callback import CVaRSavingCallback

_MODEL = "model.zip"
_BUFFER = "replay_buffer.pkl"
_SCORINGS = 5
_SHOWN = {
    "excess_cost": "excess cost (0.01 is 1%)",
    "excess_cost_error": "  its standard error",
    "clipped_excess_cost": "  with clipping, by rollouts",
    "optimal_share": "share of states with the optimal action",
    "gain_error": "gain error",
    "saturation": "share of steps at the box's edge",
    "mean": "true mean cost",
    "cvar": "true CVaR",
    "cvar_error": "  its error",
    "neutral_cvar": "  of the mean-optimal policy",
    "optimal_cvar": "  the least of any policy",
    "saving": "share of the possible saving",
    "cvar_standard_error": "  its standard error",
    "optimal_gain_cvar": "  of the mean-optimal policy",
    "best_linear_cvar": "  of the best linear gain",
    "best_linear_excess_cost": "  that gain's excess cost",
    "value_error": "critic: relative error of the mean",
    "w1": "critic: w1",
    "w1_rel": "critic: w1_rel",
    "truth_w1_rel_error": "  error of the rollouts behind it",
    "ks": "critic: KS",
    "std_ratio": "critic: std ratio",
    "truth": "scored against",
    "seconds": "seconds",
    "scoring_seconds": "  of them for scoring",
}


def train(problem: Problem | str, label: str, settings: TrainSettings, out: Path | None) -> None:
    """Start a run, on a plant or on the table with that id.

    On LQG the agent sees the Kalman estimate, for which the optimal gain is truly optimal.
    """
    problem = _with_kalman(problem)
    settings = _checked(settings)
    if isinstance(problem, Problem):
        problem.check_endless("distlqr train")
        label += ", Kalman observer" if problem.C is not None else ""
        label += ", discrete" if ALGORITHMS[settings.algo].discrete else ""
    trainer = Trainer(problem, settings)
    model = trainer.new_model()
    settings = replace(settings, exploration=getattr(model, "exploration", None))
    config = {"command": "train", "task": label, "problem": _described(problem), **asdict(settings)}
    with _stop_request() as stop, Run.create(out, config, "choose another --out, or go on with --resume") as run:
        _Session(run, trainer, model, {}, stop).go()


def resume(out: Path, problem: Problem | str | None, given: Mapping[str, Any]) -> None:
    """Go on from a run's last checkpoint. Only `steps`, the total, may differ from what it was started with."""
    document = read_results(out)
    config = document["config"]
    if config.get("command") != "train":
        raise ValueError(f"{out} holds a {config.get('command')} run; --resume needs a train run")
    for key, value in given.items():
        if key != "steps" and value != config.get(key):
            raise ValueError(f"--resume cannot change {key}: the run has {config.get(key)!r}, found {value!r}")
    if problem is not None and fingerprint(_described(_with_kalman(problem))) != fingerprint(config["problem"]):
        raise ValueError(f"--resume cannot change the problem: the run is on {config['task']}")
    config = {**config, **given}
    problem = config["problem"] if isinstance(config["problem"], str) else as_problem(config["problem"])
    stored = {each.name: config[each.name] for each in fields(TrainSettings) if each.name in config}
    settings = _checked(TrainSettings(**stored))
    if (out / _MODEL).exists():
        trainer = Trainer(problem, settings, saved_settings(out / _MODEL)["n_envs"])  # as its buffer has them
        model = trainer.algorithm.load(out / _MODEL, trainer.env)
    else:
        trainer = Trainer(problem, settings)
        model = trainer.new_model()
    if document.get("finished") and model.num_timesteps >= settings.steps:
        return say(f"{out} already has {model.num_timesteps:,} steps; give a larger --steps to train it further.")
    if (out / _BUFFER).exists():
        model.load_replay_buffer(out / _BUFFER)
    if model.num_timesteps:
        model.set_random_seed((settings.seed + model.num_timesteps) % 2**32)  # or the first episodes would repeat
    with _stop_request() as stop, locked(out, "train"):
        _Session(Run(out, config), trainer, model, document, stop).go()


def _with_kalman(problem: Problem | str) -> Problem | str:
    return problem if isinstance(problem, str) or problem.C is None else problem.replace(L=problem.kalman_gain())


def _described(problem: Problem | str) -> Any:
    return problem if isinstance(problem, str) else problem_table(problem)


def _checked(settings: TrainSettings) -> TrainSettings:
    entry = ALGORITHMS[validation.choice("algorithm", settings.algo, ALGORITHMS)]
    policy = validation.choice(f"policy for {settings.algo}", settings.policy or entry.policies[0], entry.policies)
    validation.count("steps", settings.steps, 1)
    validation.count("seed", settings.seed, most=2**32 - 1)
    validation.fraction("risk_level", settings.risk_level, zero=True)
    for name in ("risk_level", "exploration", "head"):
        if getattr(settings, name) != getattr(TrainSettings, name) and name not in entry.takes:
            takers = ", ".join(algo for algo, each in ALGORITHMS.items() if name in each.takes)
            raise ValueError(f"{name} needs one of {takers} as the algorithm; found {settings.algo}")
    if "head" in entry.takes and settings.head is None:
        raise ValueError(f"{settings.algo} needs --head: a head's name, or package.module:Class")
    return replace(settings, policy=policy)


@contextmanager
def _stop_request() -> Iterator[Event]:
    """Turn Ctrl-C and SIGTERM into a flag, so that training stops between steps and never inside an update."""
    stop = Event()
    previous = {number: signal.signal(number, lambda *_: stop.set()) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _scorer(trainer: Trainer) -> CVaRSavingCallback | ExactScoreCallback:
    settings = trainer.settings
    every = max(1000, settings.steps // _SCORINGS)
    if trainer.entry.budgeted or isinstance(trainer.problem, str):
        return CVaRSavingCallback(trainer.task, settings.risk_level or CVAR_LEVEL, every)
    return ExactScoreCallback(trainer.problem, every, reward_scale=trainer.reward_scale, last_pictures_only=True)


class _Session(BaseCallback):
    """Trains from the model's present step, with a progress bar and a checkpoint after each scoring."""

    def __init__(self, run: Run, trainer: Trainer, model: Any, earlier: Mapping[str, Any], stop: Event) -> None:
        super().__init__()
        self.model = model
        self._run = run
        self._settings = settings = trainer.settings
        self._stop = stop
        if trainer.reward_scale != 1:  # it is saved with the model, for whoever reads its critic
            model.distlqr_reward_scale = trainer.reward_scale
        self._scorer = _scorer(trainer)
        self._scorer.history = list(earlier.get("history", []))
        self._scorer.seconds = sum(row.get("scoring_seconds", 0.0) for row in earlier.get("results", []))
        self._saved = len(self._scorer.history)
        self._began = time.perf_counter() - sum(row["seconds"] for row in earlier.get("results", []))
        self._progress = progress_bars()
        self._bar = self._progress.add_task(settings.name, total=settings.steps, completed=model.num_timesteps)

    def go(self) -> None:
        model = self.model
        settings = self._settings
        folder = self._run.folder
        name = f"{settings.name}-{settings.seed}"
        model.set_logger(configure(str(folder / "tensorboard" / name), ["tensorboard"]))
        with self._progress, one_thread():
            remaining = max(settings.steps - model.num_timesteps, 0)
            model.learn(remaining, [self._scorer, self], reset_num_timesteps=False)
        model.logger.close()
        row = self._checkpoint()
        if model.num_timesteps < settings.steps:
            say(f"Stopped at step {model.num_timesteps:,}. To go on: distlqr train --resume --out {folder}")
            raise KeyboardInterrupt
        scorer = self._scorer
        evaluation = getattr(scorer, "evaluation", None)
        if evaluation is not None:
            self._run.save_predictions(name, evaluation.arrays())
        if settings.risk_level and not isinstance(scorer, CVaRSavingCallback):
            row |= _linear_references(scorer.problem, settings.risk_level, row)
        self._run.save([row], history=scorer.history, finished=True)
        with figures.optional():
            distance = "w1_rel" if math.isfinite(row.get("w1_rel", math.inf)) else "w1"
            metrics = ("cvar", "mean") if "mean" in row else ("excess_cost", distance if evaluation else "value_error")
            drawn = {"scores": figures.curves({name: scorer.history}, "steps", metrics), **scorer.pictures}
            figures.save_all(drawn | (figures.comparisons({name: evaluation}) if evaluation else {}), folder)
        title = f"{settings.name} on {row['task']}, {row['steps']:,} steps, CVaR at {row['cvar_level']:g}"
        rows = [(label, row[key]) for key, label in _SHOWN.items() if key in row]
        show_table(title, ("figure", "value"), rows)
        if "caveat" in row:
            say(f"Note: {row['caveat']}.")
        say(f"The model and results are in {folder}. For the logs: tensorboard --logdir {folder}")

    def _on_step(self) -> bool:
        self._progress.update(self._bar, completed=self.num_timesteps)
        if len(self._scorer.history) > self._saved:
            self._checkpoint()
        return not self._stop.is_set()

    def _checkpoint(self) -> dict[str, Any]:
        settings = self._settings
        history = self._scorer.history
        if isinstance(self.model, OffPolicyAlgorithm):
            with atomic(self._run.folder / _BUFFER) as scratch:
                self.model.save_replay_buffer(scratch)
        with atomic(self._run.folder / _MODEL) as scratch:
            self.model.save(scratch)
        row = {
            "task": self._run.config["task"],
            "critic": settings.name,
            "policy": settings.policy,
            "seed": settings.seed,
        }
        row |= {"seconds": time.perf_counter() - self._began, "scoring_seconds": self._scorer.seconds, **history[-1]}
        self._run.save([row], history=history, finished=False)
        self._saved = len(history)
        return row


def _linear_references(problem: Problem, level: float, row: Mapping[str, Any]) -> dict[str, Any]:
    """The CVaRs to compare. They differ by little, so a linear agent's is computed again, as finely as the rest."""
    task = LinearTask(problem, states=1)
    K = problem.risk_optimal_gain(task.start, level)
    optimal = problem.closed_loop(task.gain, offset=problem.optimal_offset()).cost(task.start)
    best = problem.closed_loop(K).cost(task.start)
    own = {}
    if "gain" in row and "cvar" in row:
        own["cvar"] = problem.closed_loop(row["gain"]).cost(task.start).cvar(level)
    return own | {
        "optimal_gain_cvar": optimal.cvar(level),
        "best_linear_gain": K,
        "best_linear_cvar": best.cvar(level),
        "best_linear_excess_cost": best.mean() / checked_optimum(task) - 1,
    }
