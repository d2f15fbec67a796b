"""Critics' results on the exam: a run's own, and those that the package ships."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.special import stdtrit

from distlqr.analytic.validation import Array
from distlqr.experiments.output.files import write_text

from .definition import Exam, exam_of, load_exam

_KEPT = ("w1_rel", "shape_w1_rel", "floor_w1_rel", "std_ratio", "mean_error", "cvar_error", "processor_seconds")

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
        return all(len(self.on(task)) == len(self.seeds) for task in load_exam(self.version).tasks)

    @property
    def score(self) -> float | None:
        """The geometric mean of the scores over the tasks. Leaving a task out would flatter, so then there is none."""
        return float(np.exp(np.log(self._table().mean(axis=1)).mean())) if self.is_whole else None

    @property
    def interval(self) -> tuple[float, float] | None:
        """Student's 95% interval, from the logarithm of each seed's own score."""
        score = self.score
        if score is None or np.isinf(score) or len(self.seeds) < 2:
            return None
        logs = np.log(self._table()).mean(axis=0)
        factor = float(np.exp(stdtrit(len(logs) - 1, 0.975) * logs.std(ddof=1) / np.sqrt(len(logs))))
        return score / factor, score * factor

    def _table(self) -> Array:
        """The score for each task and seed."""
        exam = load_exam(self.version)
        rows = [sorted(self.on(task), key=itemgetter("seed")) for task in exam.tasks]
        return np.array([[_figure(row[exam.score]) for row in each] for each in rows])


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


def ship(documents: Sequence[Mapping[str, Any]]) -> None:
    """Write whole sittings of one exam into the package's baselines. Critics that did not sit keep their results."""
    exam = exam_of({**documents[0], "results": [row for document in documents for row in document["results"]]})
    found = {standing.name: standing for document in documents for standing in standings(document)}
    if partial := [name for name, standing in found.items() if not standing.is_whole]:
        raise ValueError(f"only whole exams are shipped, and {partial[0]} has not finished")
    rows = [row for standing in found.values() for row in standing.rows]
    exam.check_data(rows)
    digests = exam.shipped()["digests"] | {f"{row['task']}/{row['seed']}": row["digest"] for row in rows}
    rows += [row for row in exam.shipped()["results"] if row["critic"] not in found]
    lines = [
        json.dumps(
            {key: row[key] for key in ("critic", "task", "seed")} | {key: float(f"{row[key]:.6g}") for key in _KEPT}
        )
        for row in sorted(rows, key=itemgetter("critic"))
    ]
    heading = {"exam_version": exam.version, "versions": documents[0]["versions"], "digests": digests}
    opening = json.dumps(heading, indent=1).removesuffix("\n}")
    write_text(exam.results_file, opening + ',\n "results": [\n  ' + ",\n  ".join(lines) + "\n ]\n}\n")
