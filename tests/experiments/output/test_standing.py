"""The score, its interval and its worst case."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from distlqr.experiments.output.leaderboard import interquartile_mean, report
from distlqr.experiments.output.run_folder import Run
from distlqr.experiments.output.standing import geometric_mean, standings


def rows_of(name, table):
    """From a score for each task and seed."""
    return [
        {"critic": name, "task": f"t{task}", "seed": seed, "w1_rel": float(value)}
        for (task, seed), value in np.ndenumerate(table)
    ]


def standing(table, name="a", average=geometric_mean):
    return standings({"results": rows_of(name, table)}, "w1_rel", average=average)[0]


def test_the_score_and_the_worst_case_are_geometric_means():
    table = np.random.default_rng(0).lognormal(size=(12, 3))
    whole = standing(table)
    assert whole.score == pytest.approx(stats.gmean(table.mean(axis=1)))
    assert whole.worst_seed_on(whole.planned) == pytest.approx(stats.gmean(table.max(axis=1)))
    assert whole.interval[0] < whole.score < whole.interval[1]
    assert standing(table[:, :1]).interval is None
    (partial,) = standings({"results": rows_of("a", table)[1:]}, "w1_rel", whole.planned)
    assert (partial.score, partial.interval, partial.worst_seed_on(["t0"]), partial.missing(["t0"])) == (*[None] * 3, 1)


def test_for_a_small_spread_the_intervals_are_student_s_and_welch_s():
    first, second = 1 + 1e-3 * np.array([0, 2, 5]), 3 + 1e-3 * np.array([3, 4, -9, 14])
    student = stats.ttest_1samp(np.log(first), 0).confidence_interval()
    assert np.log(standing([first]).interval) == pytest.approx(student, rel=0.01)
    ratio, (low, high) = standing([first]).ratio_to(standing([second]), ["t0"])
    welch = stats.ttest_ind(np.log(first), np.log(second), equal_var=False).confidence_interval()
    assert ratio == pytest.approx(first.mean() / second.mean())
    assert np.log(high / low) == pytest.approx(welch.high - welch.low, rel=0.01)
    assert standing([first]).ratio_to(standing([[3]]), ["t0"])[1] is None
    assert standing([first]).ratio_to(standing([[3]], "normal"), ["t0"])[1] is not None


@pytest.mark.parametrize("average", [geometric_mean, interquartile_mean])
def test_the_interval_covers_even_if_tasks_share_their_luck(average):
    rng = np.random.default_rng(1)

    def table(seeds):
        return np.arange(1, 5)[:, None] * np.exp(0.2 * rng.normal(size=(4, seeds)) + 0.2 * rng.normal(size=seeds))

    truth = average(list(table(100_000)))
    intervals = [standing(table(3), average=average).interval for _ in range(400)]
    assert 0.91 < np.mean([low < truth < high for low, high in intervals]) < 0.99


def leaderboard(folder, rows, metric):
    Run(folder, {}).save(rows)
    report(folder, metric)
    return list(csv.DictReader(Path(folder, "leaderboard.csv").read_text().splitlines()))


def test_a_report_has_interquartile_means(tmp_path):
    rows = rows_of("a", [[1, 2, 3, 4, 5, 6, 7, 1000]]) + rows_of("b", [[2] * 8])
    best, worst, *_ = leaderboard(tmp_path, rows, None)
    assert [best[key] for key in ("critic", "low", "iqm", "high")] == ["b", "2.0", "2.0", "2.0"]
    assert 1 < float(worst["low"]) < float(worst["iqm"]) == 4.5 < float(worst["high"])


def test_a_row_from_before_the_shape_score_counts_as_missing(tmp_path):
    rows = rows_of("a", [[1, 1]])
    rows[1]["shape_w1_rel"] = 0.5
    overall, task = leaderboard(tmp_path, rows, "shape_w1_rel")
    assert (overall["iqm"], task["iqm"], task["low"], task["missing"]) == ("", "0.5", "", "1")
