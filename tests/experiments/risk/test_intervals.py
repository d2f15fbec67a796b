"""The intervals against closed forms, and how often they cover."""

import numpy as np
import pytest
from scipy import stats

from distlqr.experiments import estimate_return
from distlqr.experiments.risk import intervals

NO_BOUNDS = (-np.inf, np.inf)


def test_the_figures_are_in_the_reward_sign(rng):
    report = estimate_return(rng.permutation(1000), limit=100)
    assert [each.value for each in report.figures.values()] == pytest.approx([499.5, 499, 49, 24.5, 0.1])
    assert report.chance_above(989).value == 0.01
    exact = stats.binomtest(100, 1000).proportion_ci()
    assert (report.chance_below(100).low, report.chance_below(100).high) == pytest.approx(exact)
    peer = stats.quantile_test(report.returns, p=0.05).confidence_interval()
    assert (report.quantile(0.05).low, report.quantile(0.05).high) == tuple(peer)


def test_the_mean_of_coin_tosses_has_clopper_and_pearsons_interval():
    mean = estimate_return(np.arange(500) % 5 == 0).mean()
    assert (mean.low, mean.high) == pytest.approx(stats.binomtest(100, 500).proportion_ci(), abs=0.003)


@pytest.mark.parametrize("law", [stats.norm(), stats.lognorm(1), stats.pareto(2.5)], ids=lambda law: law.dist.name)
@pytest.mark.parametrize(("count", "level"), [(200, 0), (400, 0.95), (2000, 0.95)])
def test_coverage_and_width(rng, law, count, level):
    truth = law.expect(lb=law.ppf(level), conditional=True)
    samples = np.sort(law.rvs((1000, count), random_state=rng))
    found = [intervals.cvar(draws, level, NO_BOUNDS) for draws in samples]
    assert np.mean([each.low <= truth <= each.high for each in found]) >= 0.93
    if count == 2000:
        normal = 3.92 * np.maximum(samples - samples[:, [1900]], 0).std(axis=1) / 0.05 / np.sqrt(count)
        assert np.mean([each.high - each.low for each in found]) < 1.5 * normal.mean()


def test_bounds_cover_a_catastrophe_that_was_never_seen():
    cvar = estimate_return(np.zeros(1000), bounds=(-100, 0)).cvar(0.9)
    assert (cvar.low, cvar.high) == (pytest.approx(-100 * np.sqrt(np.log(40) / 2000) / 0.1), 0)
    with pytest.raises(ValueError, match="the returns run from 0 to 0"):
        estimate_return(np.zeros(10), bounds=(1, 2))


def test_too_few_episodes_and_how_many_are_needed(rng):
    report = estimate_return(rng.normal(size=60))
    assert (report.cvar().too_few, report.quantile(0.05).too_few, report.mean().too_few) == (True, True, False)
    assert "too few" in str(report)
    assert report.cvar().episodes_needed(0.1) == 400
    needed = estimate_return(rng.normal(size=2000)).cvar().episodes_needed(0.05)
    cvar = estimate_return(rng.normal(size=needed)).cvar()
    assert 0.03 < (cvar.high - cvar.low) / 2 < 0.06


def test_equal_policies_are_seldom_told_apart_and_different_ones_are(rng):
    def report(scale):
        return estimate_return(-scale * rng.exponential(size=1000))

    assert sum(report(1).safer_than(report(1)) for _ in range(60)) <= 3
    assert all(report(1).safer_than(report(1.6)) for _ in range(10))


def test_episodes_that_are_not_independent_get_a_note(rng):
    noise = rng.normal(size=1000)
    for returns, drifts in ((noise, False), (noise + np.linspace(0, 1, 1000), True), (noise + np.roll(noise, 1), True)):
        assert any("not independent" in note for note in estimate_return(returns).notes) == drifts
