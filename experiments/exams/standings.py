"""Critics' results on the exam: a run's own, and those that the package ships."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from distlqr.analytic.validation import Array
from distlqr.experiments.output.files import write_text

from .tasks import TASKS, VERSION

SHIPPED = Path(__file__).with_name(f"baselines-{VERSION}.json")
_KEPT = ("w1_rel", "shape_w1_rel", "floor_w1_rel", "std_ratio", "mean_error", "cvar_error", "processor_seconds")

Row = Mapping[str, Any]


@dataclass(frozen=True)
class Standing:
    """One critic's rows, failed ones included. `seeds` are those that it was to sit."""

    name: str
    rows: Sequence[Row]
    seeds: Sequence[int]

    def on(self, task: str) -> list[Row]:
        return [row for row in self.rows if row["task"] == task and "error" not in row]

    def means(self, task: str) -> dict[str, float]:
        """Each figure's mean over the seeds, or nothing if no seed has finished. An infinite one is stored as None."""
        rows = self.on(task)
        names = [name for name, value in rows[0].items() if isinstance(value, float | None)] if rows else []
        return {name: float(np.mean([np.inf if row[name] is None else row[name] for row in rows])) for name in names}

    @property
    def is_whole(self) -> bool:
        return all(len(self.on(task)) == len(self.seeds) for task in TASKS)

    @property
    def score(self) -> float | None:
        """The geometric mean of `w1_rel` over the tasks. Leaving a task out would flatter, so then there is none."""
        return float(np.exp(np.log(self._table().mean(axis=1)).mean())) if self.is_whole else None

    @property
    def interval(self) -> tuple[float, float] | None:
        """Student's 95% interval, from the logarithm of each seed's own score."""
        if self.score in (None, np.inf) or len(self.seeds) < 2:
            return None
        logs = np.log(self._table()).mean(axis=0)
        factor = float(np.exp(stdtrit(len(logs) - 1, 0.975) * logs.std(ddof=1) / np.sqrt(len(logs))))
        score = self.score or 0.0
        return score / factor, score * factor

    def _table(self) -> Array:
        """`w1_rel` for each task and seed."""
        rows = [sorted(self.on(task), key=itemgetter("seed")) for task in TASKS]
        return np.array([[np.inf if row["w1_rel"] is None else row["w1_rel"] for row in each] for each in rows])


def check_version(document: Mapping[str, Any]) -> None:
    """Results of different versions of the exam are never ranked together."""
    stamps = [document["config"], *document["results"]]
    if others := sorted({str(each["exam_version"]) for each in stamps if each.get("exam_version", VERSION) != VERSION}):
        raise ValueError(
            f"this run has results of exam version {others[0]}, which cannot be ranked with version {VERSION}"
        )


def standings(document: Mapping[str, Any]) -> list[Standing]:
    """A run's critics, in the order in which they were given."""
    check_version(document)
    rows, planned = document["results"], document["config"]["cells"]
    return [
        Standing(
            name,
            [row for row in rows if row["critic"] == name],
            sorted({cell["seed"] for cell in planned if cell["name"] == name}),
        )
        for name in dict.fromkeys(cell["name"] for cell in planned)
    ]


@cache
def shipped() -> dict[str, Any]:
    document: dict[str, Any] = json.loads(SHIPPED.read_text(encoding="utf-8"))
    return document


def baselines() -> list[Standing]:
    """Our critics and the controls, best first."""
    rows = shipped()["results"]
    found = []
    for name in dict.fromkeys(row["critic"] for row in rows):
        own = [row for row in rows if row["critic"] == name]
        found.append(Standing(name, own, sorted({row["seed"] for row in own})))
    return sorted(found, key=lambda standing: standing.score or np.inf)


def check_data(row: Row) -> None:
    """Refuse a row that was not scored on the frozen data, as could happen if NumPy changed its random streams."""
    frozen = shipped()["digests"].get(f"{row['task']}/{row['seed']}")
    if frozen is not None and row.get("digest", frozen) != frozen:
        raise ValueError(
            f"task {row['task']}, seed {row['seed']}: the data are not those of exam version {VERSION}, so the scores "
            f"cannot be ranked with it; the frozen data were made with NumPy {shipped()['versions']['numpy']}"
        )


def ship(documents: Sequence[Mapping[str, Any]]) -> None:
    """Write whole exams into the package's baselines. Critics that did not sit keep their results."""
    found = {standing.name: standing for document in documents for standing in standings(document)}
    if partial := [name for name, standing in found.items() if not standing.is_whole]:
        raise ValueError(f"only whole exams are shipped, and {partial[0]} has not finished")
    rows = [row for standing in found.values() for row in standing.rows]
    for row in rows:
        check_data(row)
    digests = shipped()["digests"] | {f"{row['task']}/{row['seed']}": row["digest"] for row in rows}
    rows += [row for row in shipped()["results"] if row["critic"] not in found]
    lines = [
        json.dumps(
            {key: row[key] for key in ("critic", "task", "seed")} | {key: float(f"{row[key]:.6g}") for key in _KEPT}
        )
        for row in sorted(rows, key=itemgetter("critic"))
    ]
    heading = json.dumps({"exam_version": VERSION, "versions": documents[0]["versions"], "digests": digests}, indent=1)
    write_text(SHIPPED, heading.removesuffix("\n}") + ',\n "results": [\n  ' + ",\n  ".join(lines) + "\n ]\n}\n")
    shipped.cache_clear()
