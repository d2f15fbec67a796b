"""Critics' results on the exam: a run's own, and those that the package ships."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.special import stdtrit

from distlqr.analytic.validation import Array
from distlqr.experiments.evaluation import CONTROLS
from distlqr.experiments.output.files import write_text
from distlqr.experiments.registry import CRITICS

from .definition import Exam, exam_of, load_exam

_KEPT = ("std_ratio", "mean_error", "cvar_error", "processor_seconds")

Row = Mapping[str, Any]


@dataclass(frozen=True)
class Standing:
    """One critic's rows, failed ones included. `seeds` are those that it was to sit, in this `version` of the exam."""

    name: str
    rows: Sequence[Row]
    seeds: Sequence[int]
    version: int = 1

    def on(self, task: str) -> list[Row]:
        return [row for row in self.rows if row["task"] == task and "error" not in row]

    def means(self, task: str) -> dict[str, float]:
        """Each figure's mean over the seeds, or nothing if no seed has finished."""
        rows = self.on(task)
        names = [name for name, value in rows[0].items() if isinstance(value, float | None)] if rows else []
        return {name: float(np.mean([_figure(row[name]) for row in rows])) for name in names}

    @property
    def is_whole(self) -> bool:
        return self._has(load_exam(self.version).tasks)

    @property
    def score(self) -> float | None:
        """The geometric mean of the scores over the tasks. Leaving a task out would flatter, so then there is none."""
        return self.score_on(load_exam(self.version).tasks)

    def score_on(self, tasks: Collection[str]) -> float | None:
        """The same over some of the tasks."""
        return float(np.exp(np.log(self._table(tasks).mean(axis=1)).mean())) if self._has(tasks) else None

    def worst_seed_on(self, tasks: Collection[str]) -> float | None:
        """The worst of the scores that single seeds have over those tasks."""
        return float(np.exp(self._seed_logs(tasks).max())) if self._has(tasks) else None

    @property
    def interval(self) -> tuple[float, float] | None:
        """Student's 95% interval, from the logarithm of each seed's own score."""
        return None if self.score is None else _interval(self.score, [self], load_exam(self.version).tasks)

    def ratio_to(self, other: "Standing", tasks: Collection[str]) -> tuple[float | None, tuple[float, float] | None]:
        """This score over the `other`, with Welch's 95% interval. A control has one seed, and no uncertainty."""
        own = self.score_on(tasks)
        theirs = other.score_on(tasks)
        if own is None or not theirs:
            return None, None
        return own / theirs, _interval(own / theirs, [self] if other.name in CONTROLS else [self, other], tasks)

    def _has(self, tasks: Collection[str]) -> bool:
        return all(len(self.on(task)) == len(self.seeds) for task in tasks)

    def _seed_logs(self, tasks: Collection[str]) -> Array:
        return np.asarray(np.log(self._table(tasks)).mean(axis=0))

    def _table(self, tasks: Collection[str]) -> Array:
        """The score for each task and seed."""
        score = load_exam(self.version).score
        rows = [sorted(self.on(task), key=itemgetter("seed")) for task in tasks]
        return np.array([[_figure(row[score]) for row in each] for each in rows])


def _interval(centre: float, sources: Sequence[Standing], tasks: Collection[str]) -> tuple[float, float] | None:
    """For a product or a ratio of independent scores, each of which needs two seeds or more."""
    counts = np.array([len(each.seeds) for each in sources])
    if counts.min() < 2 or not 0 < centre < np.inf:
        return None
    variances = np.array([each._seed_logs(tasks).var(ddof=1) for each in sources]) / counts  # noqa: SLF001
    if not variances.any():
        return centre, centre
    freedom = variances.sum() ** 2 / (variances**2 / (counts - 1)).sum()
    factor = float(np.exp(stdtrit(freedom, 0.975) * np.sqrt(variances.sum())))
    return centre / factor, centre * factor


def _figure(stored: float | None) -> float:
    """JSON holds an infinite figure as null."""
    return np.inf if stored is None else stored


def _by_critic(rows: Sequence[Row], planned: Sequence[tuple[str, int]], version: int) -> list[Standing]:
    """`planned` holds a name and a seed for each row that there should be."""
    return [
        Standing(
            name,
            [row for row in rows if row["critic"] == name],
            sorted({seed for each, seed in planned if each == name}),
            version,
        )
        for name in dict(planned)
    ]


def standings(document: Mapping[str, Any]) -> list[Standing]:
    """A run's critics, in the order in which they were given."""
    planned = [(cell["name"], cell["seed"]) for cell in document["config"]["cells"]]
    return _by_critic(document["results"], planned, exam_of(document).version)


def baselines(exam: Exam) -> list[Standing]:
    """Our critics and the controls, best first."""
    rows = exam.shipped()["results"]
    found = _by_critic(rows, [(row["critic"], row["seed"]) for row in rows], exam.version)
    return sorted(found, key=lambda standing: standing.score or np.inf)


def shipped_tasks(exam: Exam, critic: str) -> list[str]:
    """The tasks on which the package has results of one of our critics."""
    family = CRITICS[critic].family if critic in CRITICS else None
    return exam.families[family] if family else list(exam.tasks)


def ship(documents: Sequence[Mapping[str, Any]]) -> None:
    """Write whole sittings of one exam into the package's baselines. Critics that did not sit keep their results."""
    exam = exam_of({**documents[0], "results": [row for document in documents for row in document["results"]]})
    found = {standing.name: standing for document in documents for standing in standings(document)}
    if partial := [name for name, standing in found.items() if standing.score_on(shipped_tasks(exam, name)) is None]:
        raise ValueError(f"only whole exams are shipped, and {partial[0]} has not finished")
    rows = [row for standing in found.values() for row in standing.rows]
    exam.check_data(rows)
    digests = exam.shipped()["digests"] | {f"{row['task']}/{row['seed']}": row["digest"] for row in rows}
    rows += [row for row in exam.shipped()["results"] if row["critic"] not in found]
    kept = (exam.score, f"shape_{exam.score}", f"floor_{exam.score}", *_KEPT)
    lines = [
        json.dumps(
            {key: row[key] for key in ("critic", "task", "seed")}
            | {key: row[key] and float(f"{row[key]:.6g}") for key in kept}
        )
        for row in sorted(rows, key=itemgetter("critic"))
    ]
    heading = {"exam_version": exam.version, "versions": documents[0]["versions"], "digests": digests}
    opening = json.dumps(heading, indent=1).removesuffix("\n}")
    write_text(exam.results_file, opening + ',\n "results": [\n  ' + ",\n  ".join(lines) + "\n ]\n}\n")
