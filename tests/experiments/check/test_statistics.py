import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from distlqr.analytic.atoms import Atoms
from distlqr.experiments.check.statistics.predicted import levels_of
from distlqr.experiments.check.statistics.wasserstein import point_w1, w1_bounds

BENCHMARKS = Path(__file__).parents[3] / "benchmarks" / "check"


@pytest.fixture(params=["equal", "uneven"])
def law(request, rng):
    """Atoms with ties, and perhaps weights of zero."""
    values = rng.integers(0, 6, 9) ** 2 - 7.0
    weights = np.ones(9) if request.param == "equal" else rng.random(9) * (np.arange(9) % 4 > 0)
    return values, weights / weights.sum()


def repeated(law, count):
    return Atoms(law[0][None], law[1][None])[np.zeros(count, int)]


def test_summaries_match_a_plain_sample(law, rng):
    sample = np.sort(rng.choice(law[0], 400_000, p=law[1]))
    laws = repeated(law, 1)
    expected = [sample.mean(), sample[100_000:300_000].mean(), np.abs(sample - np.median(sample)).mean()]
    assert [laws.mean[0], laws.centre[0], laws.spread[0]] == pytest.approx(expected, abs=0.06)
    assert laws.cvar(0.95)[0] == pytest.approx(sample[380_000:].mean(), abs=0.2)


def test_levels_are_uniform_at_point_masses(law, rng):
    levels = levels_of(repeated(law, 5000), rng.choice(law[0], (5000, 1), p=law[1]), 1e-6, rng)
    assert stats.kstest(levels[:, 0], "uniform").pvalue > 0.01


@pytest.mark.parametrize("count", [2, 7, 32])
@pytest.mark.parametrize("shift", [0, 1, 100])
def test_the_bounds_enclose_w1(law, rng, count, shift):
    draws = np.sort(shift + rng.choice(law[0], (4000, count), p=law[1]), axis=1)
    below, above = w1_bounds(repeated(law, 4000), draws)
    assert above[0] == pytest.approx(stats.wasserstein_distance(law[0], draws[0], law[1]))
    error = 4 * below.std() / np.sqrt(4000)
    assert below.mean() - error <= shift <= above.mean() + error
    if shift != 1:
        assert below.mean() == pytest.approx(shift, abs=error)


@pytest.mark.parametrize("count", [8, 9])
def test_the_w1_of_a_point_is_nearly_unbiased(rng, count):
    draws = np.sort(rng.normal(size=(20_000, count)), axis=1)
    assert point_w1(draws).mean() == pytest.approx(np.sqrt(2 / np.pi), rel=0.02)


def test_error_rates_on_a_part_of_the_benchmark(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    benchmark = runpy.run_path(BENCHMARKS / "error_rates.py")
    words = {"spread x 0.7": "too narrow", "mean + 0.3 sd": "mean too high", "pooled": "mean unsteady"}
    covered = []
    for name, spoiled in (("linear, Gaussian", words | {"no worst 5%": "tail cut off"}), ("FrozenLake", words)):
        case = benchmark["CASES"][name]()
        exact = benchmark["exact_w1_vs_point"](case, ["exact", *spoiled], 2000)
        for method in ("fast", "300"):
            for critic, report in benchmark["repeat"](case, method, 0, exact).items():
                assert report.passed if critic == "exact" else spoiled[critic] in report.findings
                if method == "fast":
                    covered.append(report.interval[0] <= exact[critic] <= report.interval[1])
        for seed in range(1, 6):
            for method in ("fast", "30"):
                assert benchmark["repeat"](case, method, seed, ["exact"])["exact"].findings == ()
    assert covered.count(False) <= 2  # of 9. At a coverage of 90%, there are more misses once in 20 runs
