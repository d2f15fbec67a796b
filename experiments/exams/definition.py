"""An exam as a value.

Under `versions/`, version `N` has its tasks in `N.toml`, our results in `baselines-N.json`, and any shipped true laws
in `truths-N/`.
"""

import json
import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from distlqr.analytic import CostDistribution, Gaussian, as_problem, validation
from distlqr.analytic.law import Table, TabulatedCost
from distlqr.analytic.validation import Array
from distlqr.envs.simulators import NONLINEAR, frozen_table
from distlqr.experiments.critics.spec import CriticSpec
from distlqr.experiments.critics.trial import Cell
from distlqr.experiments.output.files import fingerprint
from distlqr.experiments.output.standing import Standing, standings
from distlqr.experiments.settings import Conditions
from distlqr.experiments.tasks import FiniteTask, LinearTask, SimulatedTask, Task

from .entry import ExamTask
from .fresh import QUICK, fresh_tasks

VERSIONS = Path(__file__).with_name("versions")


def _linear(preset: str, queries: int, noise: str | None = None, size: float = 1.0, **conditions: Any) -> Task:
    """The optimal gain of a preset. `size` multiplies the noise and the first state."""
    problem = as_problem(preset, noise=noise)
    if size != 1:
        scaled, initial = (Gaussian(size**2 * each.cov) for each in (problem.noise, problem.initial))
        problem = problem.replace(noise=scaled, initial=initial)
    return LinearTask(problem, states=queries, conditions=Conditions(**conditions))


def _finite(simulator: str, queries: int) -> Task:
    return FiniteTask(simulator, frozen_table(simulator), queries)


def _nonlinear(simulator: str, queries: int) -> Task:
    return SimulatedTask(simulator, NONLINEAR[simulator], queries)


FAMILIES: dict[str, Callable[..., Task]] = {"linear": _linear, "finite": _finite, "nonlinear": _nonlinear}


@dataclass(frozen=True)
class Exam:
    """Frozen tasks, and the `score` by which critics are ranked on them.

    A prediction has at most `most_atoms`. A head gets `head_atoms`, unless it chooses its own. The `quick` tasks
    make a first, unofficial card. `tuned` holds the `CriticSettings` with which each of our baselines sits.
    `fresh` is the seed from which the tasks were drawn, if they are not the version's own.
    """

    version: int
    tasks: Mapping[str, ExamTask]
    score: str
    seeds: Sequence[int]
    most_atoms: int
    head_atoms: int
    quick: Sequence[str]
    tuned: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    fresh: int | None = None

    @property
    def heading(self) -> dict[str, Any]:
        """What names it in a run's config."""
        return {"command": "exam", "exam_version": self.version, "fresh": self.fresh}

    @property
    def title(self) -> str:
        return f"distlqr exam, version {self.version}" + ("" if self.fresh is None else f", fresh tasks {self.fresh}")

    def build(self, name: str) -> Task:
        """With any true laws that are shipped, so that nobody who sits the exam has to compute them."""
        task = self.tasks[name].build()
        if self.truth_file(name).exists():
            with np.load(self.truth_file(name)) as arrays:
                task.law = tabled_law(**arrays)
        return task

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

    def baselines(self, rows: Iterable[Mapping[str, Any]] = ()) -> list[Standing]:
        """Our critics and the controls, best first. Fresh tasks have only the controls, which a run's `rows` hold."""
        controls = {(name, row["task"]): found for row in rows for name, found in row.get("controls", {}).items()}
        listed = [
            {"critic": name, "task": task, "seed": 0, "atoms": atoms, self.score: score}
            for (name, task), (atoms, score) in controls.items()
        ]
        found = standings(self.shipped() if self.fresh is None else {"results": listed}, self.score, self.tasks)
        return sorted(found, key=lambda each: each.score or np.inf)

    def cells(
        self, specs: Sequence[CriticSpec], tasks: Iterable[str] | str | None, seeds: Iterable[int] | int | None
    ) -> list[Cell]:
        """In the exam's order. By default with all its tasks and seeds."""
        names = {validation.choice("exam task", name, self.tasks) for name in _listed(tasks, self.tasks)}
        numbers = sorted({validation.count("seed", seed, most=2**32 - 1) for seed in _listed(seeds, self.seeds)})
        if not names or not numbers:
            raise ValueError("the exam needs at least one task and one seed; leave them out for all")
        built = {name: self.build(name) for name in self.tasks if name in names}
        return [
            Cell(name, built[name], self.tasks[name].transitions, spec, seed)
            for name, spec, seed in product(built, specs, numbers)
        ]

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


@lru_cache(maxsize=8, typed=True)
def load_exam(version: int, fresh: int | None = None) -> Exam:
    if fresh is not None:
        if version != 2:
            raise ValueError(f"fresh tasks need version 2 of the exam (version=2, --exam-version 2), found {version}")
        seed = validation.count("fresh", fresh, most=2**32 - 1)
        return replace(load_exam(2), tasks=fresh_tasks(seed), quick=QUICK, fresh=seed)
    path = VERSIONS / f"{validation.count('the exam version', version, 1)}.toml"
    if not path.is_file():
        known = ", ".join(sorted(each.stem for each in VERSIONS.glob("*.toml")))
        raise ValueError(f"this release has exam version {known}, and not {version}; upgrade distlqr")
    table = tomllib.loads(path.read_text(encoding="utf-8"))
    defaults = table.pop("defaults")
    tasks = {name: _entry(**defaults[entry["family"]] | entry) for name, entry in table.pop("tasks").items()}
    return Exam(int(version), tasks, **table)


def exam_of(document: Mapping[str, Any]) -> Exam:
    """The exam that a stored run sat. Results of different versions are never ranked together."""
    version = document["config"].get("exam_version", 1)
    fresh = document["config"].get("fresh")
    for row in document["results"]:
        if (other := row.get("exam_version", version)) != version:
            raise ValueError(f"this run has results of exam version {other}, which cannot be ranked with {version}")
        if row.get("fresh", fresh) != fresh:
            raise ValueError(f"this run has results of the fresh tasks {row['fresh']}, which are not its own")
    return load_exam(version, fresh)


def digest(cell: Cell) -> str:
    """A fingerprint of the data, the queries and their true means and variances.

    The last digits of these differ between processors, so it hashes a rounded sum of each array and not its bytes.
    """
    task = cell.task
    summaries = []
    for array in (*task.transitions(cell.transitions, cell.seed).arrays().values(), *task.queries, *task.moments()):
        places = np.flatnonzero(array)  # one-hot rows are nearly all zeros
        flat = array.ravel()[places].astype(float)
        size = np.linalg.norm(flat)
        mixed = flat @ np.cos(places**2.0) / (size or 1)
        summaries.append(f"{array.shape} {size:.6e} {mixed:.6f}")
    return fingerprint(summaries)


def tabled_law(costs: Array, levels: Array, mean: Array, var: Array, error: float = 0.0) -> CostDistribution:
    """Each query's CDF is a line through `(costs, levels)`. `error` is their mean W1 from an independent truth."""
    tables = [Table(z, p) for z, p in zip(costs.astype(float), levels.astype(float), strict=True)]
    return TabulatedCost(tables, mean, var, float(error), "a shipped table")


def _entry(family: str, asks_for: str, transitions: int, in_smaller_units: str | None = None, **task: Any) -> ExamTask:
    return ExamTask(family, asks_for, transitions, partial(FAMILIES[family], **task), in_smaller_units)


def _listed(given: Any, default: Iterable[Any]) -> Iterable[Any]:
    if given is None:
        return default
    return given if np.iterable(given) and not isinstance(given, str) else [given]
