"""One critic, one task, one seed: the unit of work of `bench`, `sweep` and `exam`."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from distlqr.agents import TDCritic
from distlqr.experiments.evaluation import CONTROLS, Evaluation, assess, check_takes_queries
from distlqr.experiments.output.files import file_name, fingerprint
from distlqr.experiments.output.run_folder import versions
from distlqr.experiments.predictors import Learner
from distlqr.experiments.tasks import Task
from distlqr.experiments.threads import one_thread

from .spec import CriticSpec

Watch = Callable[[TDCritic, int, float], None]
_latest = threading.local()


@dataclass(frozen=True)
class Trial:
    row: dict[str, Any]
    evaluation: Evaluation
    critic: Any
    arrays: dict[str, Any]  # what a run keeps of the prediction
    processor_seconds: float


@dataclass(frozen=True)
class Cell:
    """All that a worker needs: it reads no file. `label` is the task's name in tables, and `name` replaces the `id`."""

    label: str
    task: Task
    transitions: int
    spec: CriticSpec
    seed: int
    name: str | None = None

    @cached_property
    def task_id(self) -> str:
        # A gain follows from its problem, and its last digits may differ between machines.
        return fingerprint({**self.task.config(), "gain": None})

    @cached_property
    def id(self) -> str:
        digest = fingerprint([self.label, self.task_id, self.transitions, self.spec.table(), self.seed])
        return self.name or f"{file_name(self.label)}-{file_name(self.spec.name)}-{self.seed}-{digest}"

    def run(self, watch: Watch | None = None, most_atoms: int | None = None) -> Trial:
        if "law" not in vars(self.task):  # this worker's last cell may have computed it
            if getattr(_latest, "id", None) != self.task_id:
                _latest.law = self.task.law
                _latest.id = self.task_id
            self.task.law = _latest.law
        digests = self.spec.digests(distrust=True)  # before the trial, since the files may be edited while it runs
        trial = run_trial(self.task, self.spec, self.transitions, self.seed, watch, most_atoms)
        trial.row.update(versions=versions(), **digests)
        return trial


@contextmanager
def blaming(spec: CriticSpec) -> Iterator[None]:
    """A `ValueError` in a user's own code is a bug that needs its traceback, and not bad input."""
    try:
        yield
    except (ValueError, OSError) as error:
        if not spec.is_users or spec.is_head():
            raise
        raise RuntimeError(f"critic {spec.critic!r} raised {type(error).__name__}: {error}") from error


def assess_critic(critic: Any, prediction: Any, task: Task, most_atoms: int | None = None) -> Evaluation:
    learner = Learner(critic)
    atoms = learner.read(prediction, len(task.states))
    return assess(atoms, task.states, task.law, learner.rewards, actions=task.actions, most_atoms=most_atoms)


def run_trial(
    task: Task, spec: CriticSpec, transitions: int, seed: int, watch: Watch | None = None, most_atoms: int | None = None
) -> Trial:
    """Train and score. `watch(critic, updates, loss)` follows a TD critic's training."""
    if spec.critic in CONTROLS:
        critic: Any = CONTROLS[spec.critic]
        times = np.zeros(2)
        prediction = critic.predict(task.law)
    else:
        critic = spec.build(task.gamma, seed)
        check_takes_queries(critic.predict, task, f"the predict of {spec.name!r}")
        data = task.transitions(transitions, seed)
        callback = [partial(watch, critic)] if watch and isinstance(critic, TDCritic) else []
        start = np.array([time.perf_counter(), time.process_time()])
        with one_thread(), blaming(spec):
            critic.fit(data, *callback)
            prediction = critic.predict(*task.queries)
        times = [time.perf_counter(), time.process_time()] - start
    task.law.forget()
    evaluation = assess_critic(critic, prediction, task, most_atoms)
    row = {"critic": spec.name, "seed": seed, "seconds": times[0], **evaluation.summary()}
    if getattr(critic, "fixed_support", False):
        row["edge_mass"] = float(np.mean(evaluation.weights[:, 0] + evaluation.weights[:, -1]))
    if isinstance(critic, TDCritic) and critic.warning:
        row["warning"] = f"{spec.name}, seed {seed}: {critic.warning}"
    arrays = evaluation.arrays()
    if not np.array_equal(task.observed(task.states), task.states):
        arrays["observations"] = task.observed(task.states)
    return Trial(row, evaluation, critic, arrays, times[1])
