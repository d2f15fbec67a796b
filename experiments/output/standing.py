"""A critic's score over tasks and seeds, with its interval and its worst case. Every ranking is made of these."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from distlqr.analytic.validation import Array
from distlqr.experiments.evaluation import CONTROLS

Row = Mapping[str, Any]
Interval = tuple[float, float] | None
Average = Callable[[Sequence[Array]], float]  # of the seeds' scores on each task


def geometric_mean(scores: Sequence[Array]) -> float:
    """Over the tasks, of each one's mean over the seeds."""
    return float(np.prod([each.mean() ** (1 / len(scores)) for each in scores]))


@dataclass(frozen=True)
class Standing:
    """One critic's rows, failed ones included. `planned` has the seeds that it was to sit on each task.

    The score is the `average` of the rows' `metric`. The worst case is the same average with each task's worst seed.
    The 95% interval is the jackknife's: the same average with each seed left out in turn, on a logarithmic scale,
    with Student's quantile. Whole seeds are left out, since tasks can share a seed's random numbers.
    """

    name: str
    rows: Sequence[Row]
    planned: Mapping[str, Sequence[int]]
    metric: str
    average: Average = geometric_mean

    @property
    def seeds(self) -> list[int]:
        return sorted({seed for seeds in self.planned.values() for seed in seeds})

    @property
    def score(self) -> float | None:
        return self.score_on(self.planned)

    @property
    def interval(self) -> Interval:
        return None if self.score is None else self.estimate(self.planned)[1]

    def on(self, task: str) -> list[Row]:
        """The finished rows."""
        return [row for row in self.rows if row["task"] == task and "error" not in row and self.metric in row]

    def means(self, task: str) -> dict[str, float]:
        """Each figure's mean over the seeds, or nothing if no seed has finished."""
        rows = self.on(task)
        names = [name for name, value in rows[0].items() if isinstance(value, float | None)] if rows else []
        return {name: float(_figures(rows, name).mean()) for name in names}

    def missing(self, tasks: Collection[str]) -> int:
        """The number of rows that failed or have not run. A task that was not planned counts as one."""
        return sum((len(self.planned.get(task, ())) or 1) - len(self.on(task)) for task in tasks)

    def score_on(self, tasks: Collection[str]) -> float | None:
        """Leaving a row out could flatter, so if one is missing there is no score."""
        return None if self.missing(tasks) else self.average(self._scores(tasks))

    def worst_seed_on(self, tasks: Collection[str]) -> float | None:
        worst = [np.full(len(each), each.max(initial=-np.inf)) for each in self._scores(tasks)]
        return None if self.missing(tasks) else self.average(worst)

    def estimate(self, tasks: Collection[str]) -> tuple[float, Interval]:
        """The score of whichever seeds have finished, and its interval."""
        score = self.average(self._scores(tasks))
        return score, _interval(score, [self._jackknife(tasks)])

    def ratio_to(self, other: "Standing", tasks: Collection[str]) -> tuple[float | None, Interval]:
        """This score over the `other`, with Welch's interval. A control has one seed, and no uncertainty."""
        own = self.score_on(tasks)
        theirs = other.score_on(tasks)
        if own is None or not theirs:
            return None, None
        uncertain = [each._jackknife(tasks) for each in (self, other) if each is self or each.name not in CONTROLS]  # noqa: SLF001
        return own / theirs, _interval(own / theirs, uncertain)

    def _scores(self, tasks: Collection[str], without: int | None = None) -> list[Array]:
        return [_figures([row for row in self.on(task) if row["seed"] != without], self.metric) for task in tasks]

    def _jackknife(self, tasks: Collection[str]) -> list[float]:
        """The score without each seed in turn, or nothing if a task has only one."""
        if min(map(len, self._scores(tasks))) < 2:
            return []
        seeds = sorted({row["seed"] for task in tasks for row in self.on(task)})
        return [self.average(self._scores(tasks, without=seed)) for seed in seeds]


def standings(
    document: Row, metric: str, tasks: Collection[str] | None = None, average: Average = geometric_mean
) -> list[Standing]:
    """A run's critics, in the order in which they were given. With `tasks`, each was to sit all of those."""
    rows = document["results"]
    planned: dict[str, dict[str, list[int]]] = {}
    for cell in document.get("config", {}).get("cells", rows):
        planned.setdefault(cell.get("name") or cell["critic"], {}).setdefault(cell["task"], []).append(cell["seed"])
    found = []
    for name, seeds in planned.items():
        due = seeds if tasks is None else dict.fromkeys(tasks, max(seeds.values(), key=len))
        found.append(Standing(name, [row for row in rows if row["critic"] == name], due, metric, average))
    return found


def _interval(centre: float, jackknives: Sequence[Sequence[float]]) -> Interval:
    """For a score, or a ratio of independent scores."""
    if not all(jackknives) or not all(0 < score < np.inf for each in jackknives for score in each):
        return None
    freedoms = np.array([len(each) - 1 for each in jackknives])
    variances = freedoms * np.array([np.log(each).var() for each in jackknives])
    if not variances.any():
        return centre, centre
    freedom = variances.sum() ** 2 / (variances**2 / freedoms).sum()
    factor = float(np.exp(stdtrit(freedom, 0.975) * np.sqrt(variances.sum())))
    return centre / factor, centre * factor


def _figures(rows: Sequence[Row], name: str) -> Array:
    """JSON holds an infinite figure as null."""
    return np.array([np.inf if row[name] is None else row[name] for row in rows], float)
