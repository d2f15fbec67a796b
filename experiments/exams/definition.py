"""An exam as a value.

Under `versions/`, version `N` has its tasks in `N.toml`, our results in `baselines-N.json`, and any shipped true laws
in `truths-N/`.
"""

import json
import tomllib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from distlqr.analytic import Gaussian, preset, validation
from distlqr.envs.simulators import NONLINEAR, frozen_table
from distlqr.experiments.output.files import fingerprint
from distlqr.experiments.settings import Conditions
from distlqr.experiments.tasks import FiniteTask, LinearTask, SimulatedTask, Task

from .tabled import TabledTask

VERSIONS = Path(__file__).with_name("versions")


@dataclass(frozen=True, kw_only=True)
class ExamTask(ABC):
    """A task's entry in an exam. `in_smaller_units` names another that differs only in the size of its costs."""

    family: str
    asks_for: str
    transitions: int
    queries: int
    in_smaller_units: str | None = None

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        return cls(**table)

    @abstractmethod
    def build(self) -> Task: ...


@dataclass(frozen=True, kw_only=True)
class LinearExamTask(ExamTask):
    """The optimal gain of a preset. `size` multiplies the noise and the first state."""

    preset: str
    conditions: Conditions
    noise: str | None = None
    size: float = 1.0

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        conditions = {each.name: table[each.name] for each in fields(Conditions) if each.name in table}
        return cls(conditions=Conditions(**conditions), **{key: table[key] for key in table.keys() - conditions})

    def build(self) -> LinearTask:
        problem = preset(self.preset, noise=self.noise)
        if self.size != 1:
            noise, initial = (Gaussian(self.size**2 * each.cov) for each in (problem.noise, problem.initial))
            problem = problem.replace(noise=noise, initial=initial)
        return LinearTask(problem, states=self.queries, conditions=self.conditions)


@dataclass(frozen=True, kw_only=True)
class FiniteExamTask(ExamTask):
    simulator: str

    def build(self) -> FiniteTask:
        return FiniteTask(self.simulator, frozen_table(self.simulator), self.queries)


@dataclass(frozen=True, kw_only=True)
class NonlinearExamTask(ExamTask):
    simulator: str

    def build(self) -> SimulatedTask:
        return SimulatedTask(self.simulator, NONLINEAR[self.simulator], self.queries)


FAMILIES: dict[str, type[ExamTask]] = {
    "linear": LinearExamTask,
    "finite": FiniteExamTask,
    "nonlinear": NonlinearExamTask,
}


@dataclass(frozen=True)
class Exam:
    """Frozen tasks, and the `score` by which critics are ranked on them.

    A prediction has at most `most_atoms`. A head gets `head_atoms`, unless it chooses its own. The `quick` tasks
    make a first, unofficial card. `tuned` holds the `CriticSettings` with which each of our baselines sits.
    """

    version: int
    tasks: Mapping[str, ExamTask]
    score: str
    seeds: Sequence[int]
    most_atoms: int
    head_atoms: int
    quick: Sequence[str]
    tuned: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def build(self, name: str) -> Task:
        task = self.tasks[name].build()
        return TabledTask(task, self.truth_file(name)) if self.truth_file(name).parent.exists() else task

    def truth_file(self, name: str) -> Path:
        return VERSIONS / f"truths-{self.version}" / f"{name}.npz"

    @property
    def families(self) -> dict[str, list[str]]:
        """The names of the tasks in each family."""
        names: dict[str, list[str]] = {}
        for name, entry in self.tasks.items():
            names.setdefault(entry.family, []).append(name)
        return names

    @property
    def results_file(self) -> Path:
        return VERSIONS / f"baselines-{self.version}.json"

    def shipped(self) -> dict[str, Any]:
        """Our critics' `results`, the `digests` of the frozen data, and the `versions` that made both."""
        document: dict[str, Any] = json.loads(self.results_file.read_text(encoding="utf-8"))
        return document

    def chosen(
        self, tasks: Iterable[str] | str | None, seeds: Iterable[int] | int | None
    ) -> tuple[list[str], list[int]]:
        """Checked names in the exam's order, and checked seeds. By default all of each."""

        def listed(given: Any, default: Iterable[Any]) -> Iterable[Any]:
            if given is None:
                return default
            return given if np.iterable(given) and not isinstance(given, str) else [given]

        names = {validation.choice("exam task", name, self.tasks) for name in listed(tasks, self.tasks)}
        numbers = {validation.count("seed", seed, most=2**32 - 1) for seed in listed(seeds, self.seeds)}
        if not names or not numbers:
            raise ValueError("the exam needs at least one task and one seed; leave them out for all")
        return [name for name in self.tasks if name in names], sorted(numbers)

    def check_data(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Refuse rows that were not scored on the frozen data, as could happen if NumPy changed its random streams."""
        shipped = self.shipped()
        for row in rows:
            frozen = shipped["digests"].get(f"{row['task']}/{row['seed']}")
            if frozen is not None and row.get("digest", frozen) != frozen:
                raise ValueError(
                    f"task {row['task']}, seed {row['seed']}: the data are not those of exam version {self.version}, "
                    "so the scores cannot be ranked with it; the frozen data were made with NumPy "
                    + shipped["versions"]["numpy"]
                )


@cache
def load_exam(version: int) -> Exam:
    path = VERSIONS / f"{validation.count('the exam version', version, 1)}.toml"
    if not path.is_file():
        known = ", ".join(sorted(each.stem for each in VERSIONS.glob("*.toml")))
        raise ValueError(f"this release has exam version {known}, and not {version}; upgrade distlqr")
    table = tomllib.loads(path.read_text(encoding="utf-8"))
    defaults = table.pop("defaults")
    tasks = {
        name: FAMILIES[entry["family"]].from_table(defaults[entry["family"]] | entry)
        for name, entry in table.pop("tasks").items()
    }
    return Exam(version, tasks, **table)


def exam_of(document: Mapping[str, Any]) -> Exam:
    """The exam that a stored run sat. Results of different versions are never ranked together."""
    version = document["config"].get("exam_version", 1)
    for row in document["results"]:
        if (other := row.get("exam_version", version)) != version:
            raise ValueError(f"this run has results of exam version {other}, which cannot be ranked with {version}")
    return load_exam(version)


def digest(task: Task, transitions: int, seed: int) -> str:
    """A fingerprint of the data, the queries and their true means and variances.

    The last digits of these differ between processors, so it hashes a rounded sum of each array and not its bytes.
    """
    summaries = []
    for array in (*task.transitions(transitions, seed).arrays().values(), *task.queries, *task.moments()):
        places = np.flatnonzero(array)  # one-hot rows are nearly all zeros
        flat = array.ravel()[places].astype(float)
        size = np.linalg.norm(flat)
        mixed = flat @ np.cos(places**2.0) / (size or 1)
        summaries.append(f"{array.shape} {size:.6e} {mixed:.6f}")
    return fingerprint(summaries)
