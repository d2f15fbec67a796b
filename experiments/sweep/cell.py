"""One critic on one task with one seed, as a worker gets it."""

import threading
from dataclasses import dataclass, replace
from functools import cached_property

from distlqr.experiments.critics.spec import CriticSpec
from distlqr.experiments.critics.trial import Trial, run_trial
from distlqr.experiments.output.files import file_name, fingerprint
from distlqr.experiments.output.run_folder import versions
from distlqr.experiments.tasks import Task

_latest = threading.local()


@dataclass(frozen=True)
class Cell:
    """All that a worker needs: it reads no file. `label` is the task's name in tables."""

    label: str
    task: Task
    transitions: int
    spec: CriticSpec
    seed: int

    @cached_property
    def task_id(self) -> str:
        # A gain follows from its problem, and its last digits may differ between machines.
        return fingerprint({**self.task.config(), "gain": None})

    @cached_property
    def id(self) -> str:
        digest = fingerprint([self.label, self.task_id, self.transitions, self.spec.table(), self.seed])
        return f"{file_name(self.label)}-{file_name(self.spec.name)}-{self.seed}-{digest}"

    def warm_task(self) -> Task:
        """The task as this worker's earlier cells left it, with the laws and the data that they needed."""
        if getattr(_latest, "id", None) != (self.task_id, type(self.task)):
            _latest.task = self.task
            _latest.id = self.task_id, type(self.task)
        task: Task = _latest.task
        return task

    def run(self, most_atoms: int | None = None) -> Trial:
        digests = self.spec.digests(distrust=True)  # before the trial, since the files may be edited while it runs
        trial = run_trial(self.warm_task(), self.spec, self.transitions, self.seed, most_atoms=most_atoms)
        return replace(trial, row={**trial.row, "versions": versions(), **digests})
