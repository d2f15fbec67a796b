"""One critic, one task, one seed: the unit of work of `bench` and `sweep`."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from distlqr.agents import TDCritic, Transitions
from distlqr.analytic.validation import Array
from distlqr.experiments.evaluation import CONTROLS, Evaluation, assess, check_takes_queries, control
from distlqr.experiments.tasks import Task
from distlqr.experiments.threads import one_thread

from .spec import CriticSpec

Watch = Callable[[TDCritic, int, float], None]


@dataclass(frozen=True)
class Trial:
    row: dict[str, Any]
    evaluation: Evaluation
    critic: Any
    processor_seconds: float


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
    """Score a learner's prediction, with what the learner says of its sign and of its atoms."""
    fixed = getattr(critic, "fixed_support", None)
    rewards = bool(getattr(critic, "rewards", False))
    movable = None if fixed is None else not fixed
    return assess(
        prediction, task.states, task.law, rewards, movable=movable, actions=task.actions, most_atoms=most_atoms
    )


def run_trial(
    task: Task, spec: CriticSpec, transitions: int, seed: int, watch: Watch | None = None, most_atoms: int | None = None
) -> Trial:
    """Train and score. `watch(critic, updates, loss)` follows a TD critic's training; its time is not counted."""
    if spec.critic in CONTROLS:
        critic = None
        prediction = control(spec.critic, task.law)
        times = np.zeros(2)
    else:
        critic = spec.build(task.gamma, seed)
        check_takes_queries(critic.predict, task, f"the predict of {spec.name!r}")
        data = task.transitions(transitions, seed)
        with one_thread(), blaming(spec):
            prediction, times = _timed_answer(critic, data, task, watch)
    task.law.forget()
    evaluation = assess_critic(critic, prediction, task, most_atoms)
    row = {
        "critic": spec.name,
        "seed": seed,
        "seconds": times[0],
        **evaluation.summary(),
    }
    if getattr(critic, "fixed_support", False):
        row["edge_mass"] = float(np.mean(evaluation.weights[:, 0] + evaluation.weights[:, -1]))
    if isinstance(critic, TDCritic) and critic.warning:
        row["warning"] = f"{spec.name}, seed {seed}: {critic.warning}"
    return Trial(row, evaluation, critic, times[1])


def _timed_answer(critic: Any, data: Transitions, task: Task, watch: Watch | None) -> tuple[Any, Array]:
    """The trained critic's prediction, and what it took by both `_clocks`."""
    start = _clocks()

    def callback(updates: int, loss: float) -> None:
        nonlocal start
        if watch is not None:
            began = _clocks()
            watch(critic, updates, loss)
            start = start + _clocks() - began

    if isinstance(critic, TDCritic) and watch is not None:
        critic.fit(data, callback)
    else:
        critic.fit(data)
    return critic.predict(*task.queries), _clocks() - start


def _clocks() -> Array:
    return np.array([time.perf_counter(), time.process_time()])
